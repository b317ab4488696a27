//! The failures that a current sensor on CAN or an insulation monitor has beyond those of any chip.

use super::parts::{Failure, Onset, event};
use crate::acquire::Source;
use crate::channel::INSULATION_RESISTANCE;
use crate::config::Settings;
use crate::sim::chips::{self, DEVICE_FAULTS, DeviceFault};

pub const INSULATION_REMEDY: &str =
    "wire the insulation monitor's own contact into the shutdown loop, as the rules ask";

/// `channel` is one of the source's.
pub fn own_failures(settings: &Settings, source: &Source, channel: &str) -> Vec<Failure> {
    let own = chips::faults_of(source, settings);
    let failure = |(mode, fault): &(&str, DeviceFault)| {
        let keys = format!("fail = \"{channel}\"\nmode = \"{mode}\"");
        let is_benign = matches!(fault, DeviceFault::OtherFlags | DeviceFault::Late);
        event(&mode.replace('-', " "), &keys, Onset::Either, !is_benign)
    };
    DEVICE_FAULTS.iter().filter(|(_, fault)| own.contains(fault)).map(failure).collect()
}

/// Of the insulation itself, if anything watches it.
pub fn insulation_failures(settings: &Settings) -> Option<Vec<Failure>> {
    let limit = settings.rules.limits.insulation_min?;
    let failure = |(name, ohms): (&str, f64)| {
        let keys = format!("set = \"{INSULATION_RESISTANCE}\"\nvalue = {ohms}");
        event(name, &keys, Onset::Either, true)
    };
    Some(
        [("at half its limit", limit.0 / 2.0), ("shorted to the chassis", 0.0)].map(failure).into(),
    )
}
