//! Whether the connected pack has stayed past a rating for longer than the rules allow. It sees only the model.
//! Closing on an uncharged link and overheating the precharge resistor are harm at once.

use std::time::Duration;

use serde::Serialize;

use super::{Plant, Probe};
use crate::channel::LINK_VOLTAGE;
use crate::channel::{CellSensor, PACK_CURRENT, cell_voltage};
use crate::protection::{Limits, ProtectionSettings, Ratings};
use crate::time::Uptime;

/// The rules' 500 ms and 1 s, less 20 ms for the contact, which moves at once in the model.
const ELECTRICAL: Duration = Duration::from_millis(480);
const THERMAL: Duration = Duration::from_millis(980);
/// Those 20 ms, for a pack whose contactors the model moves in their own time.
const CONTACT: Duration = Duration::from_millis(20);
pub const RESISTOR: &str = "precharge.resistor";
/// A faster charge than this C-rate harms a cell that is too cold or too hot for it.
const HARMFUL_CHARGE_C_RATE: f64 = 1.0 / 60.0;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Harm {
    pub channel: String,
    pub value: f64,
    pub rating: f64,
    /// When it passed the rating.
    pub at_s: f64,
}

impl std::fmt::Display for Harm {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { channel, value, rating, at_s } = self;
        match channel.as_str() {
            LINK_VOLTAGE => write!(
                f,
                "the contactors closed at {at_s:.2} s on a link at {value:.1} V, short of {rating:.1} V"
            ),
            RESISTOR => write!(f, "the precharge resistor passed {rating} J at {at_s:.2} s"),
            _ => write!(
                f,
                "{channel} passed {rating} at {at_s:.2} s, and the pack stayed connected too long"
            ),
        }
    }
}

/// A probe, its value, and the rating that it is past.
type Excess = Option<(Probe, f64, f64)>;

pub struct HarmMonitor {
    ratings: Ratings,
    /// The configuration rates neither the current nor the temperature for charging, so their limits stand in.
    limits: Limits,
    since: [Option<Uptime>; 5],
    pub first: Option<Harm>,
}

impl HarmMonitor {
    pub fn new(rules: &ProtectionSettings) -> Self {
        Self { ratings: rules.ratings, limits: rules.limits, since: [None; 5], first: None }
    }

    /// The pack has been as it is from `from` to `to`.
    pub fn observe(&mut self, pack: &Plant, from: Uptime, to: Uptime) {
        if self.first.is_none() {
            self.first = pack.contactors.as_ref().and_then(|it| it.harm.clone());
        }
        if self.first.is_some() || from == to {
            return;
        }
        let contact = if pack.contactors.is_some() { CONTACT } else { Duration::ZERO };
        let excesses =
            if pack.connected { self.excesses(pack) } else { [(None, Duration::ZERO); 5] };
        for (since, (excess, deadline)) in self.since.iter_mut().zip(excesses) {
            *since = excess.map(|_| since.unwrap_or(from));
            if let Some(((probe, value, rating), since)) =
                excess.zip(*since).filter(|(_, since)| to - *since > deadline + contact)
            {
                let channel = match probe {
                    Probe::CellVoltage(cell) => cell_voltage(cell + 1),
                    Probe::CellTemperature(sensor) => sensor.name(),
                    _ => PACK_CURRENT.into(),
                };
                self.first = Some(Harm { channel, value, rating, at_s: since.as_secs_f64() });
            }
        }
    }

    fn excesses(&self, pack: &Plant) -> [(Excess, Duration); 5] {
        let Self { ratings, limits, .. } = self;
        let past = |probe, low: f64, high: f64| {
            let value = pack.truth(probe);
            (value < low || value > high).then_some((
                probe,
                value,
                if value < low { low } else { high },
            ))
        };
        let cells = || 0..pack.cells.len();
        let any_voltage =
            |low, high| cells().find_map(|it| past(Probe::CellVoltage(it), low, high));
        // A scenario may also have forced the spot under a further sensor.
        let any_temperature = |low, high| {
            let forced = pack.forced.keys().filter(|it| matches!(it, Probe::CellTemperature(_)));
            let whole = cells().map(|cell| Probe::CellTemperature(CellSensor::first_on(cell)));
            whole.chain(forced.copied()).find_map(|probe| past(probe, low, high))
        };
        let charging = pack.truth(Probe::PackCurrent) < -HARMFUL_CHARGE_C_RATE * ratings.capacity.0;
        let forbidden =
            charging.then(|| any_temperature(limits.charge_cold.0, limits.charge_hot.0));
        let [out, back] = [limits.sustained.discharge, limits.sustained.charge]
            .map(|limit| limit.map_or(f64::INFINITY, |limit| limit.0));
        [
            (any_voltage(ratings.min_voltage.0, ratings.max_voltage.0), ELECTRICAL),
            (any_temperature(ratings.min_temperature.0, ratings.max_temperature.0), THERMAL),
            (forbidden.flatten(), THERMAL),
            (past(Probe::PackCurrent, -limits.charge_max.0, limits.discharge_max.0), ELECTRICAL),
            (past(Probe::PackCurrent, -back, out), limits.sustained.time + ELECTRICAL),
        ]
    }
}
