//! `packctl calibrate self-heating`: the factor n of Dallas's note, for a DS276x.

use super::super::session::{Session, Step};
use super::{Keys, channel, conduct, refusal};
use crate::channel::{Channel, SHUNT_CURRENT};
use crate::chips::ds276x::{DIE_TEMPERATURE, FACTOR_KEY, INTERNAL, MAX_FACTOR};
use crate::cli::{Failure, Outcome, positive};
use crate::ctl::accuracy::format::{figure, round_to};
use crate::ctl::accuracy::guide::operator::{Operator, Terminal};
use crate::ctl::accuracy::live::LivePack;
use crate::ctl::link::{Link, Target};
use crate::units::Amps;

/// The least test current. Less warms the chip by too few of its steps.
const MIN_CURRENT: Amps = Amps(0.8);
/// The temperature has settled when it moves less than one step over three steady spells.
const SETTLED_K: f64 = 0.1;
const SPELLS: usize = 3;
/// Half an hour.
const MAX_SPELLS: usize = 180;
/// The noise that a steady current may have.
const CURRENT_NOISE: Amps = Amps(0.01);

/// Measure how much the internal sense resistor of a live DS2760, DS2761 or DS2762 warms its thermometer.
///
/// It reads the temperature at rest, and again under a current from a bench supply, in the assembled
/// pack. The result goes in the chip's entry in packd.toml. The relay is held open.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo packctl calibrate self-heating\n  sudo packctl calibrate self-heating --average-with 58,62"
)]
pub struct Arguments {
    /// Factors found on other packs of the same build, in K/W, separated by commas
    #[arg(long, value_name = "FACTORS", value_parser = positive, value_delimiter = ',')]
    pub(super) average_with: Vec<f64>,
}

impl Arguments {
    pub fn run(self, target: &Target) -> Outcome {
        self.guide(target.connect()?.as_mut(), &mut Terminal::open()?)
    }

    pub(super) fn guide(self, link: &mut dyn Link, operator: &mut dyn Operator) -> Outcome {
        if self.average_with.iter().any(|factor| *factor > MAX_FACTOR) {
            return Err(Failure::Input(format!(
                "no factor is above {MAX_FACTOR} K/W; correct --average-with"
            )));
        }
        let pack = LivePack::ask(link)?;
        let temperature = channel(&pack, DIE_TEMPERATURE, "DS276x")?;
        let current = Channel { step: CURRENT_NOISE.0, ..channel(&pack, SHUNT_CURRENT, "DS276x")? };
        if pack.setup.shunt().resistance != INTERNAL {
            return Err(Failure::Input(
                "an external sense resistor does not warm the chip, so there is nothing to measure"
                    .into(),
            ));
        }
        let channels = [temperature, current];
        conduct(link, operator, &pack.setup.config_path, "ds276", |session| {
            self.measure(session, &channels)
        })
    }

    fn measure(&self, session: &mut Session<'_>, channels: &[Channel; 2]) -> Step<Keys> {
        session.ask_text("1. With the pack at rest and out of any draught, press Enter.")?;
        let (cold, resting) = settled(session, channels)?;
        session.ask_text(
            "2. Pass about 1.5 A through the sense resistor, either way, and press Enter.",
        )?;
        let (warm, loaded) = settled(session, channels)?;

        let watts = |current: Amps| current.0 * (current * INTERNAL).0;
        let added = watts(loaded) - watts(resting);
        if added < watts(MIN_CURRENT) {
            let current = figure(loaded.0, 3);
            return Err(refusal(format!(
                "{current} A is too little to measure with; use {MIN_CURRENT} or more"
            )));
        }
        let factor = (warm - cold) / added;
        session.operator.say(&format!(
            "  It rose {} K for {} W: {} K/W on this pack.",
            figure(warm - cold, 3),
            figure(added, 3),
            figure(factor, 3)
        ));
        if !(0.0..=MAX_FACTOR).contains(&factor) {
            return Err(refusal("that cannot be, so the air around the pack has changed".into()));
        }
        let mean =
            (factor + self.average_with.iter().sum::<f64>()) / (1 + self.average_with.len()) as f64;
        Ok(vec![(FACTOR_KEY, round_to(mean, 3).into())])
    }
}

/// The temperature once it has stopped creeping, and the current.
fn settled(session: &mut Session<'_>, channels: &[Channel; 2]) -> Step<(f64, Amps)> {
    session.operator.say("  Waiting for the temperature to settle, which takes a minute or more.");
    let mut earlier: Vec<f64> = Vec::new();
    while earlier.len() < MAX_SPELLS
        && let [temperature, current] = session.settle(channels)?[..]
    {
        if earlier
            .iter()
            .nth_back(SPELLS - 1)
            .is_some_and(|then| (temperature.value - then).abs() < SETTLED_K)
        {
            return Ok((temperature.value, Amps(current.value)));
        }
        earlier.push(temperature.value);
    }
    Err(refusal("the temperature did not settle in half an hour".into()))
}
