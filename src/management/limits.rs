//! The most current that the pack should be asked for, each way.

use std::time::Duration;

use super::Inputs;
use super::averages::Averages;
use crate::protection::{Direction, State};
use crate::units::{Amps, Celsius, Ohms, Quantity, Volts};

/// The share of a protection limit that is offered.
const OFFERED: f64 = 0.95;
/// Above this share of the sustained limit the time for a peak is being used up, and below
/// `RECOVERY_SHARE` it comes back at half that speed. In between it stands, so the limit does not hunt.
const PEAK_SHARE: f64 = 0.97;
const RECOVERY_SHARE: f64 = 0.85;
/// The shortest `sustained_s` for which a peak is offered. A shorter one would be over before a controller had followed.
const MIN_PEAK: Duration = Duration::from_secs(10);
/// Resistance is taken to be this much higher than it is known to be, which keeps the loop through the
/// controller stable up to two and a half times the known figure.
const RESISTANCE_MARGIN: f64 = 1.5;
/// The same factor before any load step, when a loose connection could be hiding behind the model's figure.
const UNMEASURED_RESISTANCE_MARGIN: f64 = 3.0;
const FALL_S: f64 = 0.5;
const RISE_S: f64 = 3.0;
/// The share of the current limit that is left at the very end of the SOC range. A wrong SOC must not strand the driver.
const LIMP_HOME_SHARE: f64 = 0.25;

/// Both are positive.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CurrentLimits {
    pub discharge: Amps,
    pub charge: Amps,
}

/// The currents that would take the first cell to each end of its voltage range.
pub fn discharge_headroom(averages: &Averages, resistances: &[Ohms], empty: Volts) -> Amps {
    minimum(averages.unloaded(resistances).map(|(volts, ohms)| (volts - empty) / ohms))
}

pub fn charge_headroom(averages: &Averages, resistances: &[Ohms], full: Volts) -> Amps {
    minimum(averages.unloaded(resistances).map(|(volts, ohms)| (full - volts) / ohms))
}

fn minimum(currents: impl Iterator<Item = Amps>) -> Amps {
    currents.reduce(Amps::min).unwrap_or_default().max(Amps(0.0))
}

/// 0 at `none`, 1 at `all`, and level beyond.
fn ramp(value: f64, none: f64, all: f64) -> f64 {
    ((value - none) / (all - none)).clamp(0.0, 1.0)
}

/// Moves `value` towards `target` as a first-order lag.
pub fn approach(value: Amps, target: Amps, seconds: f64, lag_s: f64) -> Amps {
    value + (target - value) * (seconds / (seconds + lag_s))
}

/// The shares of the current that the temperatures allow.
#[derive(Clone, Copy, Debug)]
pub struct Derating {
    pub discharge: f64,
    pub charge_by_heat: f64,
    pub charge_by_cold: f64,
}

impl Derating {
    pub fn of(inputs: &Inputs<'_>, averages: &Averages) -> Self {
        let (layout, limits) = (&inputs.rules.layout, &inputs.rules.limits);
        let below = |value: f64, limit: Celsius, span| ramp(limit.0 - value, 2.0, span);
        let parts = [
            (layout.shunt_temperature, limits.shunt_hot),
            (layout.fuse_temperature, limits.fuse_hot),
            (layout.air_temperature, limits.air_hot),
        ]
        .into_iter()
        .filter_map(|(id, limit)| Some(below(inputs.readings[id?.0].bound()?, limit?, 20.0)))
        .fold(1.0, f64::min);
        let Some((coldest, hottest)) = averages.temperatures else {
            return Self { discharge: parts, charge_by_heat: parts, charge_by_cold: 1.0 };
        };
        Self {
            discharge: parts.min(below(hottest.0, limits.cell_hot, 10.0)),
            charge_by_heat: parts.min(below(hottest.0, limits.charge_hot, 10.0)),
            charge_by_cold: ramp((coldest - limits.charge_cold).0, 1.0, 10.0),
        }
    }

    pub fn charge(&self) -> f64 {
        self.charge_by_heat.min(self.charge_by_cold)
    }
}

/// The continuous current limit: the lower of the peak and sustained trip limits, times `OFFERED`.
pub fn continuous_limit(peak: Amps, sustained: Option<Amps>) -> Amps {
    sustained.map_or(peak, |sustained| sustained.min(peak)) * OFFERED
}

/// One direction.
#[derive(Clone, Copy, Debug, Default)]
struct Side {
    limit: Amps,
    by_voltage: Amps,
    share: f64,
    /// Seconds spent above the sustained limit.
    peak_s: f64,
}

impl Side {
    fn by_time(
        &mut self,
        current: Amps,
        limits: (Amps, Option<Amps>, Duration),
        step: f64,
    ) -> Amps {
        let (peak, sustained, time) = limits;
        let continuous_limit = continuous_limit(peak, sustained);
        let Some(sustained) = sustained.filter(|_| time >= MIN_PEAK) else {
            return continuous_limit;
        };
        if current > sustained * PEAK_SHARE {
            self.peak_s = (self.peak_s + step).min(time.as_secs_f64());
        } else if current < sustained * RECOVERY_SHARE {
            self.peak_s = (self.peak_s - step / 2.0).max(0.0);
        }
        continuous_limit
            + (peak * OFFERED - continuous_limit) * ramp(self.peak_s / time.as_secs_f64(), 0.6, 0.3)
    }

    fn follow(&mut self, by_time: Amps, ceiling: Amps, step: f64) -> Amps {
        let target = (by_time * self.share).min(self.by_voltage);
        let lag_s = if target < self.limit { FALL_S } else { RISE_S };
        self.limit = approach(self.limit, target, step, lag_s).min(ceiling);
        self.limit
    }
}

#[derive(Debug, Default)]
pub struct Limiter {
    discharge: Side,
    charge: Side,
}

impl Limiter {
    /// Once a second. `headroom` is what the cell voltages leave.
    pub fn plan(
        &mut self,
        headroom: CurrentLimits,
        measured: bool,
        derating: &Derating,
        soc: Option<f64>,
    ) {
        let margin = if measured { RESISTANCE_MARGIN } else { UNMEASURED_RESISTANCE_MARGIN };
        let by_soc = |none, all| {
            soc.map_or(1.0, |soc| LIMP_HOME_SHARE + (1.0 - LIMP_HOME_SHARE) * ramp(soc, none, all))
        };
        self.discharge.by_voltage = headroom.discharge / margin;
        self.discharge.share = derating.discharge.min(by_soc(0.0, 0.1));
        self.charge.by_voltage = headroom.charge / margin;
        self.charge.share = derating.charge().min(by_soc(1.0, 0.9));
    }

    /// For a second without readings.
    pub fn wind_down(&mut self) {
        (self.discharge.share, self.charge.share) = (0.0, 0.0);
    }

    /// Every period.
    pub fn follow(&mut self, inputs: &Inputs<'_>, elapsed: Duration) -> CurrentLimits {
        let (limits, step) = (&inputs.rules.limits, elapsed.as_secs_f64());
        let (current, long) = (inputs.current().unwrap_or_default(), limits.sustained);
        let (out, back) = (
            (limits.discharge_max, long.discharge, long.time),
            (limits.charge_max, long.charge, long.time),
        );
        let discharge = self.discharge.by_time(current, out, step);
        let charge = self.charge.by_time(-current, back, step);
        let [out, back] = [Direction::Discharge, Direction::Charge].map(|way| ceiling(inputs, way));
        CurrentLimits {
            discharge: self.discharge.follow(discharge, out, step),
            charge: self.charge.follow(charge, back, step),
        }
    }
}

/// What the pack's state allows, at once and without smoothing.
pub fn ceiling(inputs: &Inputs<'_>, direction: Direction) -> Amps {
    let limits = &inputs.rules.limits;
    match (inputs.state, direction) {
        (State::Ready, Direction::Discharge) => limits.discharge_max * OFFERED,
        (State::Ready, Direction::Charge) => limits.charge_max * OFFERED,
        (State::Recovery, _) if inputs.recovery == Some(direction) => limits.recovery_max * 0.8,
        _ => Amps(0.0),
    }
}
