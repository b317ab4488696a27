//! The ways in which one sensor can be wrong while its chip answers properly.

use super::mission::rounded;
use super::parts::{Failure, Onset};
use crate::channel::Channel;

/// How late a late sensor is, in seconds: past every deadline.
const DELAY_S: f64 = 2.0;

/// How large a kind of sensor's errors are, and what they can hide.
pub struct Scale {
    /// Small and large, in the channel's unit.
    pub offsets: [f64; 2],
    /// Small and large, as shares.
    pub gains: [f64; 2],
    /// Each a limit, and the true value by which it must have tripped.
    pub guards: Vec<(f64, f64)>,
}

pub fn of(channel: &Channel, scale: &Scale) -> Vec<Failure> {
    let name = &channel.name;
    let error = |keys: String| format!("[[error]]\nchannel = \"{name}\"\nat_s = {{at}}\n{keys}\n");
    let linear = |words: String, gain: f64, offset: f64, drifts: bool| {
        let hides = |(limit, by): &(f64, f64)| (gain * by + offset - limit) * (by - limit) <= 0.0;
        let ramp = if drifts { "\nramp_s = {ramp}" } else { "" };
        Failure {
            name: if drifts { words + ", drifting" } else { words },
            tables: error(format!("gain = {}\noffset = {}{ramp}", rounded(gain), rounded(offset))),
            onset: if drifts { Onset::Drift } else { Onset::Either },
            defeats_protection: scale.guards.iter().any(hides),
            ..Failure::default()
        }
    };
    let other = |words: &str, keys: String, defeats_protection| Failure {
        name: words.into(),
        tables: error(keys),
        defeats_protection,
        ..Failure::default()
    };
    let mut all = vec![
        other("frozen", "frozen = true".into(), true),
        other("late", format!("delay_s = {DELAY_S}"), true),
        other("noisy", format!("noise = {}", rounded(scale.offsets[0])), false),
        linear("at the high rail".into(), 0.0, channel.range.1, false),
        linear("zero".into(), 0.0, 0.0, false),
        linear("reversed".into(), -1.0, 0.0, false),
    ];
    if channel.range.0 != 0.0 {
        all.push(linear("at the low rail".into(), 0.0, channel.range.0, false));
    }
    for drifts in [false, true] {
        for sign in [1.0, -1.0] {
            for (offset, gain) in scale.offsets.into_iter().zip(scale.gains) {
                let (offset, gain) = (rounded(sign * offset), sign * gain);
                all.push(linear(
                    format!("offset {offset:+} {}", channel.unit),
                    1.0,
                    offset,
                    drifts,
                ));
                all.push(linear(
                    format!("gain {:+} %", rounded(100.0 * gain)),
                    1.0 + gain,
                    0.0,
                    drifts,
                ));
            }
        }
    }
    all
}
