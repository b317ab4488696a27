//! Capacity and the two voltage branches, from a slow discharge and charge.

use crate::ctl::soc::log::{Row, with_steps};
use crate::soc::Curve;
use crate::units::{AmpHours, Celsius};

/// The shortest discharge accepted. A faster one shows resistance more than it shows the OCV.
const MIN_HOURS: f64 = 3.0;
/// Half the gap between the branches, where the test has no charge.
const PRESUMED_HALF_GAP_V: f64 = 0.01;

pub struct SlowTest {
    pub capacity: AmpHours,
    pub discharged: Curve,
    pub charged: Curve,
    pub has_charge: bool,
    pub temperature: Celsius,
}

/// Every point, and every quarter point at the ends, where the voltage turns sharply.
fn soc_grid() -> impl Iterator<Item = f64> {
    (0..=400).filter(|i| i % 4 == 0 || !(8..=392).contains(i)).map(|i| f64::from(i) / 400.0)
}

/// The stretch of a log over which the most charge moves one way.
struct Sweep {
    amp_hours: f64,
    hours: f64,
    /// Voltage by the share of the sweep done.
    voltage: Curve,
    temperature: Celsius,
}

/// `sign` is 1 for a discharge and -1 for a charge.
fn sweep(rows: &[Row], sign: f64) -> Option<Sweep> {
    let (mut moved, mut min, mut best) = (0.0, (0.0, 0), (0.0, 0, 0));
    for (index, (row, seconds)) in with_steps(rows).enumerate() {
        moved += sign * row.current.0 * seconds;
        if moved <= min.0 {
            min = (moved, index);
        } else if moved - min.0 > best.0 {
            best = (moved - min.0, min.1, index);
        }
    }
    let span = rows.get(best.1..=best.2)?;
    // The test's own current is the one that moves the median ampere-hour. Rests, and holds at a
    // voltage limit, carry less.
    let mut flows: Vec<(f64, f64)> =
        with_steps(span).map(|(row, seconds)| (sign * row.current.0, seconds)).collect();
    flows.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut sum = 0.0;
    let (steady, _) = flows.into_iter().find(|(amps, seconds)| {
        sum += amps * seconds;
        sum > best.0 / 2.0
    })?;

    let (mut points, mut amp_hours, mut hours, mut degree_hours) = (Vec::new(), 0.0, 0.0, 0.0);
    for (row, seconds) in with_steps(span) {
        let amps = sign * row.current.0;
        if seconds > 0.0 && amps > steady / 2.0 {
            amp_hours += amps * seconds / 3600.0;
            hours += seconds / 3600.0;
            degree_hours += row.temperature.0 * seconds / 3600.0;
            points.push((amp_hours, row.voltage.0));
        } else if amps.abs() < steady / 2.0 && amp_hours * 3600.0 > 0.95 * best.0 {
            break;
        }
    }
    (points.len() >= 20).then(|| Sweep {
        amp_hours,
        hours,
        voltage: Curve::new(points.iter().map(|(at, volts)| (at / amp_hours, *volts)).collect()),
        temperature: Celsius(degree_hours / hours),
    })
}

impl SlowTest {
    /// The error says what is wrong with the log.
    pub fn from_rows(rows: &[Row]) -> Result<Self, String> {
        let out = sweep(rows, 1.0).ok_or("has no discharge of 20 rows or more")?;
        if out.hours < MIN_HOURS {
            return Err(format!("its discharge takes only {:.1} h", out.hours));
        }
        if out.voltage.at(0.0) - out.voltage.at(1.0) < 0.3 {
            return Err("its voltage falls by less than 0.3 V in the discharge".into());
        }
        if !(0.001..=10_000.0).contains(&out.amp_hours) {
            return Err(format!("its discharge gives {:.3e} Ah", out.amp_hours));
        }
        let back = sweep(rows, -1.0).filter(|back| back.amp_hours > 0.8 * out.amp_hours);
        let low = |soc: f64| out.voltage.at(1.0 - soc);
        let high = |soc| match &back {
            Some(back) => back.voltage.at(soc).max(low(soc)),
            None => low(soc) + 2.0 * PRESUMED_HALF_GAP_V,
        };
        Ok(Self {
            capacity: AmpHours(out.amp_hours),
            discharged: monotonic(soc_grid().map(|soc| (soc, low(soc))).collect()),
            charged: monotonic(soc_grid().map(|soc| (soc, high(soc))).collect()),
            has_charge: back.is_some(),
            temperature: out.temperature,
        })
    }
}

/// Levels out any dip: the mean of the running maximum from below and minimum from above.
pub fn monotonic(mut points: Vec<(f64, f64)>) -> Curve {
    let running_max = |max: &mut f64, point: &(f64, f64)| {
        *max = max.max(point.1);
        Some(*max)
    };
    let upper: Vec<f64> = points.iter().scan(f64::MIN, running_max).collect();
    let mut min = f64::MAX;
    for (point, max) in points.iter_mut().zip(upper).rev() {
        min = min.min(point.1);
        point.1 = (min + max) / 2.0;
    }
    Curve::new(points)
}
