//! Charge counted against the cells' movement. The count moves a range of possible SOC along, and the
//! voltage narrows it. When the two no longer overlap, the current sensor or `capacity_ah` is wrong.

use super::Inputs;
use super::averages::Averages;
use crate::soc::CellModel;
use crate::units::{Amps, Celsius, Quantity, Volts};

/// The factor by which the count may be off, from ageing and gain together.
const COUNT_FACTOR: f64 = 1.8;
/// The error of the mean cell voltage and of the model's curves, in volts.
const VOLTAGE_ERROR_V: f64 = 0.04;
/// The factor on the model's resistance that covers all of a cell's polarisation, and its links.
const POLARISATION_FACTOR: f64 = 4.0;
/// The time constant, in seconds, with which a load's polarisation fades.
const RELAXATION_S: f64 = 200.0;
/// The lowest temperature at which a voltage tells SOC.
const MIN_TEMPERATURE: Celsius = Celsius(5.0);
/// How far apart in SOC the two ranges must be, and for how many seconds.
const MIN_DISAGREEMENT: f64 = 0.03;
const CONFIRMING_S: f64 = 10.0;
/// How long the warning stands after the last disagreement, in seconds.
const SHOWN_S: f64 = 3600.0;

#[derive(Debug, Default)]
pub struct CountCheck {
    /// The least and greatest SOC that the mean cell can have.
    range: Option<(f64, f64)>,
    /// The greatest recent charge (negative) and discharge, fading.
    loads: Option<(Amps, Amps)>,
    disagreed_s: f64,
    shown_s: f64,
}

impl CountCheck {
    pub fn disagrees(&self) -> bool {
        self.shown_s > 0.0
    }

    pub fn interrupt(&mut self) {
        (self.range, self.disagreed_s) = (None, 0.0);
    }

    /// Once a second.
    pub fn step(&mut self, inputs: &Inputs<'_>, model: &CellModel, averages: &Averages) {
        let (capacity, limits) = (inputs.rules.ratings.capacity, &inputs.rules.limits);
        let (current, seconds) = (averages.current, averages.seconds);
        self.shown_s -= seconds;
        // The load before the start is unknown: take it for 1 C either way.
        let (charge, discharge) = self.loads.unwrap_or((Amps(-capacity.0), Amps(capacity.0)));
        let kept = RELAXATION_S / (RELAXATION_S + seconds);
        let (charge, discharge) = ((charge * kept).min(current), (discharge * kept).max(current));
        self.loads = Some((charge, discharge));
        // The shunt does not see what a bypass takes.
        if !averages.clean || averages.coldest() < MIN_TEMPERATURE {
            return self.interrupt();
        }

        let volts =
            averages.voltages.iter().copied().sum::<Volts>().0 / averages.voltages.len() as f64;
        let resistance = model.resistance(capacity, averages.coldest()) * POLARISATION_FACTOR;
        let least = model.charged.inverse(volts + (charge * resistance).0 - VOLTAGE_ERROR_V);
        let most = model.discharged.inverse(volts + (discharge * resistance).0 + VOLTAGE_ERROR_V);

        let share = |amps: Amps| amps.0 * seconds / 3600.0 / capacity.0;
        let (gained, drift) = (share(-current), share(limits.idle_current));
        let (small, large) = (gained / COUNT_FACTOR, gained * COUNT_FACTOR);
        let (low, high) = self.range.unwrap_or((least, most));
        let (low, high) = (low + small.min(large) - drift, high + small.max(large) + drift);
        let apart = (low - most).max(least - high);
        self.disagreed_s = if apart > MIN_DISAGREEMENT { self.disagreed_s + seconds } else { 0.0 };
        self.range = Some(if apart > 0.0 { (low, high) } else { (low.max(least), high.min(most)) });
        if self.disagreed_s >= CONFIRMING_S {
            self.shown_s = SHOWN_S;
            self.interrupt();
        }
    }
}
