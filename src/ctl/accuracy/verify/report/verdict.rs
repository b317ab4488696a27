//! Whether each quantity is shown to meet its target.

use std::collections::BTreeMap;

use crate::calibration::check::{Check, Comparison, Kind};
use crate::calibration::statistics::{MeanInterval, is_within};
use crate::calibration::status::Estimate;
use crate::channel::{self, Channel, ChannelId};
use crate::ctl::accuracy::live::{LivePack, is_cell_temperature, is_cell_voltage};
use crate::ctl::accuracy::pack::CURRENT_CHIPS;
use crate::ctl::accuracy::verify::checks::constants;
use crate::time::WallTime;
use crate::units::Celsius;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Pass,
    Fail,
    NotTested,
}

/// Channels that share a target.
pub struct Quantity<'a> {
    pub name: &'a str,
    pub unit: &'a str,
    pub target: Option<f64>,
    /// The worst of its channels.
    pub calibration: Estimate,
    /// The newest of each kind for each channel, of those made with today's constants.
    pub results: Vec<&'a Comparison>,
    channels: Vec<&'a str>,
}

impl Quantity<'_> {
    pub fn interval(&self) -> Option<MeanInterval> {
        MeanInterval::of(&self.results.iter().map(|result| result.error()).collect::<Vec<_>>())
    }

    /// Either the calibration or the checks can show a pass, and either can show a failure.
    pub fn verdict(&self) -> Verdict {
        let by_calibration = self
            .calibration
            .uncertainty()
            .zip(self.target)
            .map(|(found, target)| is_within(found, target));
        // A check may have been given a wider tolerance than the target.
        let misses =
            |result: &&Comparison| !is_within(result.error(), self.target.unwrap_or(result.target));
        let is_covered = |name: &&str| self.results.iter().any(|result| result.channel == *name);
        let by_checks = self.channels.iter().all(is_covered)
            && self
                .interval()
                .zip(self.target)
                .is_some_and(|(interval, target)| interval.passes(target));
        if by_calibration == Some(false) || self.results.iter().any(misses) {
            Verdict::Fail
        } else if by_calibration == Some(true) || by_checks {
            Verdict::Pass
        } else {
            Verdict::NotTested
        }
    }
}

pub fn quantities<'a>(pack: &'a LivePack, checks: &'a [Check], now: WallTime) -> Vec<Quantity<'a>> {
    let mut newest: BTreeMap<(&str, Kind), &Comparison> = BTreeMap::new();
    for check in checks {
        let current = check.results.iter().filter(|result| is_current(pack, check, result));
        newest.extend(current.map(|result| ((result.channel.as_str(), check.kind), result)));
    }
    let mut found: Vec<(usize, Quantity<'a>)> = Vec::new();
    for (id, channel) in
        pack.in_use().filter(|(_, channel)| !CURRENT_CHIPS.contains(&channel.name.as_str()))
    {
        let (rank, name) = quantity_of(channel);
        let own =
            newest.iter().filter(|((name, _), _)| *name == channel.name).map(|(_, result)| *result);
        let calibration = estimate(pack, id, now);
        match found.iter_mut().find(|(_, quantity)| quantity.name == name) {
            Some((_, quantity)) => {
                quantity.calibration = worse(quantity.calibration, calibration);
                quantity.results.extend(own);
                quantity.channels.push(&channel.name);
            }
            None => {
                let (unit, target, channels) =
                    (&channel.unit, channel.target, vec![channel.name.as_str()]);
                found.push((
                    rank,
                    Quantity { name, unit, target, calibration, results: own.collect(), channels },
                ));
            }
        }
    }
    found.sort_by_key(|(rank, _)| *rank);
    found.into_iter().map(|(_, quantity)| quantity).collect()
}

/// Whether it was made with the constants that are in force.
pub fn is_current(pack: &LivePack, check: &Check, result: &Comparison) -> bool {
    result.constants == constants(pack, &result.channel, check.kind)
}

/// For the current, at either limit with the shunt at its hottest.
fn estimate(pack: &LivePack, id: ChannelId, now: WallTime) -> Estimate {
    let (accuracy, setup) = (pack.accuracy(now), &pack.setup);
    if pack.channels[id].name != channel::PACK_CURRENT {
        return accuracy.of(id, None, None);
    }
    let at = |amps| accuracy.of(id, Some(amps), setup.shunt_max_c.map(Celsius));
    let reads_charge = [channel::SHUNT_CHARGE, channel::SHUNT_CURRENT]
        .iter()
        .any(|chip| pack.channels.find(chip).is_some());
    worse(at(setup.discharge_max_a), at(if reads_charge { -setup.charge_max_a } else { 0.0 }))
}

fn worse(a: Estimate, b: Estimate) -> Estimate {
    Estimate {
        status: a.status.max(b.status),
        recorded: a.recorded.zip(b.recorded).map(|(a, b)| a.max(b)),
    }
}

/// With its place in the table.
fn quantity_of(channel: &Channel) -> (usize, &str) {
    match channel.name.as_str() {
        name if is_cell_voltage(name) => (0, "Cell voltage"),
        channel::PACK_VOLTAGE => (1, "Pack voltage"),
        channel::PACK_CURRENT => (2, "Pack current"),
        name if is_cell_temperature(name) => (3, "Cell temperature"),
        channel::SHUNT_TEMPERATURE => (4, "Shunt temperature"),
        channel::FUSE_TEMPERATURE => (5, "Fuse temperature"),
        channel::AIR_TEMPERATURE => (6, "Relay temperature"),
        name => (7, name),
    }
}
