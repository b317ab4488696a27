//! `packctl calibrate x3100`: the offset and the gain of each current range, as Xicor's note finds them.

use toml_edit::Value;

use super::super::session::{Session, Step};
use super::{Keys, channel, conduct, refusal};
use crate::channel::{Channel, PACK_CURRENT, SHUNT_CURRENT};
use crate::chips::x3100::ranges::{
    GAINS, GAINS_KEY, MAX_GAIN_ERROR, MAX_OFFSET, OFFSETS_KEY, output_channel,
};
use crate::cli::Outcome;
use crate::ctl::accuracy::format::{figure, round_to};
use crate::ctl::accuracy::guide::operator::{Operator, Terminal};
use crate::ctl::accuracy::live::LivePack;
use crate::ctl::link::{Link, Target};
use crate::units::{Amps, Ohms, Volts};

/// Across the sense resistor: the most that the highest gain is sure to show, and the least that is of use.
const SUGGESTED: Volts = Volts(0.008);
const MIN_SENSE_VOLTAGE: Volts = Volts(0.002);
/// The noise, at the amplifier's input, that a steady reading may have.
const NOISE: Volts = Volts(20e-6);

/// Measure the offset and gain of each current range of a live X3100 or X3101.
///
/// It takes one reading with no current, and one with a current from a bench supply that your meter
/// measures. The result goes in the chip's entry in packd.toml. The relay is held open.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo packctl calibrate x3100")]
pub struct Arguments {}

impl Arguments {
    pub fn run(self, target: &Target) -> Outcome {
        guide(target.connect()?.as_mut(), &mut Terminal::open()?)
    }
}

pub(super) fn guide(link: &mut dyn Link, operator: &mut dyn Operator) -> Outcome {
    let pack = LivePack::ask(link)?;
    let output = |gain: &f64| {
        let channel = channel(&pack, &output_channel(*gain), "X3100")?;
        Ok(Channel { step: NOISE.0 * gain, ..channel })
    };
    let outputs = GAINS.iter().map(output).collect::<Outcome<Vec<_>>>()?;
    for name in [SHUNT_CURRENT, PACK_CURRENT] {
        if pack.calibration.apply(pack.find(name)?, 1.0) != 1.0 {
            operator.say(&format!(
                "warning: calibration.toml also corrects {name}; remove that entry afterwards"
            ));
        }
    }
    let shunt = pack.calibration.shunt.resistance;
    conduct(link, operator, &pack.setup.config_path, "x310", |session| {
        measure(session, &outputs, shunt)
    })
}

fn measure(session: &mut Session<'_>, outputs: &[Channel], shunt: Ohms) -> Step<Keys> {
    session
        .ask_text("1. Make sure that no current flows in the sense resistor, and press Enter.")?;
    let offsets: Vec<f64> = session.settle(outputs)?.iter().map(|steady| steady.value).collect();
    if offsets.iter().any(|offset| offset.abs() > MAX_OFFSET.0) {
        return Err(refusal("that is too much for an offset, so current is flowing".into()));
    }

    let suggested = figure((SUGGESTED / shunt).0, 2);
    session
        .operator
        .say(&format!("2. Pass about {suggested} A through the sense resistor, either way."));
    let input = loop {
        let input = Amps(session.ask_number("Your meter's reading", "A")?.abs()) * shunt;
        if input >= MIN_SENSE_VOLTAGE {
            break input;
        }
        session.operator.say("  That is too little to measure a gain with.");
    };
    let loaded = session.settle(outputs)?;
    let gain = |(output, offset): (f64, &f64)| (output - offset).abs() / input.0;
    let gains: Vec<f64> =
        loaded.iter().map(|steady| steady.value).zip(&offsets).map(gain).collect();
    let is_off = |(gain, nominal): &(&f64, f64)| (*gain / nominal - 1.0).abs() > MAX_GAIN_ERROR;
    if let Some((gain, nominal)) = gains.iter().zip(GAINS).find(is_off) {
        let gain = figure(*gain, 4);
        return Err(refusal(format!(
            "gain {nominal} comes out as {gain}; check the meter's reading and the resistance under [shunt]"
        )));
    }
    let list = |values: &[f64], digits| {
        values.iter().map(|value| round_to(*value, digits)).collect::<Value>()
    };
    Ok(vec![(OFFSETS_KEY, list(&offsets, 4)), (GAINS_KEY, list(&gains, 5))])
}
