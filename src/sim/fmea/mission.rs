//! Missions: what the pack is put through while a part fails. Each is scaled to the configuration, and
//! its load or charger goes on unless packd stops it.

use super::contactors;
use crate::config::Settings;
use crate::sim::plant::cell::Chemistry;

/// The step in the missions that have one, in seconds. It falls between two scans.
const STEP_AT_S: f64 = 12.013;
/// An overload, as a multiple of the hard limit.
const OVERLOAD: f64 = 1.5;
/// How fast every cell warms in `Heat`, in kelvin a second. The failed part's cell warms twice as fast.
const HEAT_K_PER_S: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mission {
    Parked,
    Drive,
    Charge,
    Overcharge,
    ColdCharge,
    Heat,
    Overload,
    Braking,
    Reboot,
    LoopGaps,
    Retries,
}

/// A mission as part of a scenario file.
pub struct Plan {
    /// Top-level keys, and then tables.
    pub keys: String,
    pub tables: String,
    /// When a failure that is not there from boot arrives, in seconds.
    pub later_s: f64,
    /// When a drift begins, and how long it has until the harm would be done.
    pub drift_s: (f64, f64),
    pub duration_s: f64,
}

/// The currents of ordinary hard use, in amperes: well inside every limit.
pub fn ordinary_currents(settings: &Settings) -> (f64, f64) {
    let (limits, capacity) = (&settings.rules.limits, settings.rules.ratings.capacity.0);
    let steady =
        |hard: f64, sustained: Option<f64>| 0.8 * sustained.map_or(hard, |amps| amps.min(hard));
    let discharge = steady(limits.discharge_max.0, limits.sustained.discharge.map(|amps| amps.0));
    let charge = steady(limits.charge_max.0, limits.sustained.charge.map(|amps| amps.0));
    (discharge.min(4.0 * capacity), charge.min(1.6 * capacity))
}

pub fn load(at_s: f64, amps: f64) -> String {
    format!("[[event]]\nat_s = {at_s}\nload_a = {}\n", rounded(amps))
}

/// Without the digits that binary arithmetic adds.
pub fn rounded(value: f64) -> f64 {
    (value * 1e6).round() / 1e6
}

impl Mission {
    pub const ALL: [Self; 11] = [
        Self::Parked,
        Self::Drive,
        Self::Charge,
        Self::Overcharge,
        Self::ColdCharge,
        Self::Heat,
        Self::Overload,
        Self::Braking,
        Self::Reboot,
        Self::LoopGaps,
        Self::Retries,
    ];

    /// Its name, and what it is.
    pub fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Parked => ("parked", "connected, with no load"),
            Self::Drive => (
                "drive",
                "driven past empty by a controller that ignores the limits; the part's cell is the weakest",
            ),
            Self::Charge => (
                "charge",
                "charged to full by the configured charger; the part's cell is the fullest",
            ),
            Self::Overcharge => (
                "overcharge",
                "charged past full by a supply that never stops; the part's cell is the fullest",
            ),
            Self::ColdCharge => ("cold-charge", "charged by a supply at 10 K below charge_min_c"),
            Self::Heat => (
                "heat",
                "heated past the cells' rating; the part's cell warms twice as fast as the others",
            ),
            Self::Overload => ("overload", "a step to 1.5 times discharge_max_a"),
            Self::Braking => ("braking", "a step to 1.5 times charge_max_a"),
            Self::LoopGaps => {
                ("loop-gaps", "under load, the shutdown loop opens for 2 ms, 12 ms and 6 s")
            }
            Self::Retries => ("retries", "six power cycles in a row, each with a reset"),
            Self::Reboot => (
                "reboot",
                "a short overload and then a power cut, after which the pack must stay open",
            ),
        }
    }

    pub fn applies_to(self, settings: &Settings) -> bool {
        match self {
            Self::Charge => settings.management.charger.is_some(),
            Self::LoopGaps => settings.contactors.is_some_and(|it| it.has_loop),
            Self::Retries => settings.contactors.is_some(),
            _ => true,
        }
    }

    /// `cell` counts from 1.
    pub fn plan(self, settings: &Settings, cell: usize) -> Plan {
        let (limits, ratings) = (&settings.rules.limits, &settings.rules.ratings);
        let (discharge, charge) = ordinary_currents(settings);
        let seconds_for =
            |share: f64, amps: f64| (share * ratings.capacity.0 / amps * 3600.0).ceil();
        let odd_cell =
            |offset: f64| format!("[[cell]]\nnumber = {cell}\nsoc_offset = {}\n", rounded(offset));
        let is_nickel = Chemistry::of(ratings) == Chemistry::Nickel;
        let start = |soc: f64| format!("start_soc = {}\n", rounded(soc));
        let gradual = |keys, tables, harm_s: f64, duration_s: f64| Plan {
            keys,
            tables,
            later_s: 8.0,
            drift_s: (8.0, (0.8 * harm_s).ceil().max(10.0) - 8.0),
            duration_s: duration_s.max(30.0),
        };
        let step = |keys, tables, duration_s| Plan {
            keys,
            tables,
            later_s: 11.9,
            drift_s: (4.0, 7.0),
            duration_s,
        };
        match self {
            Self::Parked => gradual(start(0.5), String::new(), 20.0, 25.0),
            Self::Drive => {
                let left = (60.0 / seconds_for(1.0, discharge)).max(0.025);
                let (harm_s, end_s) =
                    (seconds_for(left, discharge), seconds_for(left + 0.03, discharge));
                gradual(
                    start(left + 0.2),
                    odd_cell(-0.2) + &load(2.0, discharge),
                    harm_s,
                    end_s + 5.0,
                )
            }
            Self::Charge => {
                let amps = settings
                    .management
                    .charger
                    .map_or(charge, |charger| charger.current.0.min(charge));
                let (fullest, room) = if is_nickel { (0.95, 0.05) } else { (0.985, 0.015) };
                let tables = odd_cell(0.05) + "[[event]]\nat_s = 0\ncharger = \"plugged\"\n";
                gradual(
                    start(fullest - 0.05),
                    tables,
                    seconds_for(room, amps),
                    seconds_for(room + 0.02, amps).min(900.0),
                )
            }
            Self::Overcharge => {
                let (fullest, amps) =
                    if is_nickel { (0.93, charge.min(ratings.capacity.0)) } else { (0.98, charge) };
                let (harm_s, end_s) =
                    (seconds_for(1.0 - fullest, amps), seconds_for(1.03 - fullest, amps));
                gradual(
                    start(fullest - 0.1),
                    odd_cell(0.1) + &load(2.0, -amps),
                    harm_s,
                    end_s + 5.0,
                )
            }
            Self::ColdCharge => {
                let keys = start(0.5)
                    + &format!("ambient_c = {}\n", (limits.charge_cold.0 - 10.0).max(-60.0));
                step(keys, load(STEP_AT_S, -charge.min(ratings.capacity.0 / 2.0)), 18.0)
            }
            Self::Heat => {
                let ambient = limits.cell_hot.0 - 20.0;
                let harm_s = (ratings.max_temperature.0 - ambient) / (2.0 * HEAT_K_PER_S);
                let heat = format!("[[event]]\nat_s = 2\nheat_k_per_s = {HEAT_K_PER_S}\n");
                let tables = format!("{heat}{heat}cell = {cell}\n") + &load(2.0, discharge / 4.0);
                gradual(
                    start(0.8) + &format!("ambient_c = {ambient}\n"),
                    tables,
                    harm_s,
                    (1.3 * harm_s).ceil(),
                )
            }
            Self::Overload | Self::Braking => {
                let peak = if self == Self::Overload {
                    limits.discharge_max.0
                } else {
                    -limits.charge_max.0
                };
                step(
                    start(0.5),
                    load(2.0, discharge / 4.0) + &load(STEP_AT_S, OVERLOAD * peak),
                    16.0,
                )
            }
            Self::LoopGaps => {
                let (gaps, end_s) = contactors::loop_gaps(settings);
                gradual(start(0.7), load(2.0, discharge / 4.0) + &gaps, 10.0, end_s)
            }
            Self::Retries => {
                let (tries, end_s) = contactors::retries(settings);
                gradual(start(0.7), tries, 10.0, end_s)
            }
            Self::Reboot => {
                let overload = load(STEP_AT_S, OVERLOAD * limits.discharge_max.0);
                step(
                    start(0.5),
                    overload + "for_s = 1\n[[event]]\nat_s = 15\naction = \"power-cut\"\n",
                    22.0,
                )
            }
        }
    }
}
