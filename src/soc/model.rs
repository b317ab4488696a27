//! What voltage a cell shows, given its charge, its recent load and its temperature.

use super::Curve;
use crate::units::{AmpHours, Celsius, Ohms, Volts};

pub const RELAXATIONS: usize = 5;

/// Relaxations up to this long count as the fast part of the resistance.
const FAST_S: f64 = 30.0;

/// Resistances and lags are those of a cell of `capacity`.
#[derive(Clone, Debug, PartialEq)]
pub struct CellModel {
    pub capacity: AmpHours,
    /// The rested voltage after a discharge, by SOC.
    pub discharged: Curve,
    /// The rested voltage after a charge, by SOC.
    pub charged: Curve,
    /// The change of SOC that takes the cell from one branch to the other.
    pub hysteresis_span: f64,
    /// Multiplies the gap between the branches.
    pub hysteresis: Thermal,
    /// The share of the charge drawn by which the voltage runs ahead of the count.
    pub stretch: Thermal,
    /// In ohms.
    pub ohmic: Thermal,
    pub relaxations: [Relaxation; RELAXATIONS],
    /// Multiply the fast and the slow resistances, by surface SOC.
    pub fast_factor: Curve,
    pub slow_factor: Curve,
    pub depletion: Depletion,
    pub error: ModelError,
}

/// The resistance that a cold cell gains as it empties.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Depletion {
    /// Added to the fast and the slow factor at empty.
    pub fast: Thermal,
    pub slow: Thermal,
    /// The rise of SOC over which it falls by a factor of e.
    pub span: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Relaxation {
    pub time_s: f64,
    /// In ohms.
    pub resistance: Thermal,
    /// Above about this, its voltage grows only with the logarithm of the current.
    pub saturation: Volts,
    /// How far the surface SOC falls behind the bulk at a steady 1C.
    pub lag: Thermal,
}

/// One standard deviation of the model's own error.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ModelError {
    /// In volts.
    pub at_rest: Thermal,
    /// As a share of the voltage that the load takes.
    pub under_load: f64,
    /// Along the SOC axis, which matters where the curve is steep.
    pub soc: Thermal,
    /// The temperatures of the fitted logs. The error grows outside them.
    pub coldest: Celsius,
    pub warmest: Celsius,
}

/// A quantity that follows Arrhenius's law.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Thermal {
    pub at_25c: f64,
    pub activation_k: f64,
}

impl Thermal {
    pub fn at(self, coldness: f64) -> f64 {
        self.at_25c * (self.activation_k * coldness).exp()
    }
}

/// Reciprocal temperature, less that of 25 °C.
pub fn coldness(temperature: Celsius) -> f64 {
    1.0 / (temperature.0.clamp(-45.0, 80.0) + 273.15) - 1.0 / 298.15
}

/// The rate, averaged over each relaxation's time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct History(pub [f64; RELAXATIONS]);

impl History {
    pub fn advance(&mut self, model: &CellModel, rate: f64, seconds: f64) {
        for (average, relaxation) in self.0.iter_mut().zip(&model.relaxations) {
            *average = rate + (*average - rate) * (-seconds / relaxation.time_s).exp();
        }
    }
}

/// What a load does to the cell, as far as that is the same at every SOC.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Polarisation {
    pub fast_v: f64,
    pub slow_v: f64,
    /// What depletion would add at empty.
    pub depleted_v: f64,
    pub lag: f64,
}

impl Polarisation {
    pub fn plus(self, other: Self, times: f64) -> Self {
        Self {
            fast_v: self.fast_v + other.fast_v * times,
            slow_v: self.slow_v + other.slow_v * times,
            depleted_v: self.depleted_v + other.depleted_v * times,
            lag: self.lag + other.lag * times,
        }
    }
}

impl CellModel {
    /// The rested voltage, midway between the charge and discharge branches.
    pub fn ocv(&self, soc: f64) -> Volts {
        Volts(self.branches(soc).0)
    }

    /// What a 10 s pulse of 1C sees at half charge, in a cell of this kind and the given capacity.
    pub fn resistance(&self, capacity: AmpHours, temperature: Celsius) -> Ohms {
        let mut history = History::default();
        history.advance(self, 1.0, 10.0);
        let load = self.polarisation(1.0, &history, coldness(temperature));
        let sag = self.ocv(0.5).0 - self.ocv(0.5 - load.lag).0 + self.drop_v(0.5, &load);
        Ohms(sag / capacity.0)
    }

    /// The middle of the two branches, and half the gap between them.
    pub fn branches(&self, soc: f64) -> (f64, f64) {
        let (low, high) = (self.discharged.at(soc), self.charged.at(soc));
        ((high + low) / 2.0, (high - low) / 2.0)
    }

    /// Where the cell stands after SOC has risen by `change`: below -1 or above 1 is on a branch.
    pub fn branch_after(&self, branch: f64, change: f64) -> f64 {
        branch + 2.0 * change / self.hysteresis_span
    }

    pub fn polarisation(&self, rate: f64, history: &History, coldness: f64) -> Polarisation {
        let ohmic_v = self.ohmic.at(coldness) * rate * self.capacity.0;
        let mut sum = Polarisation { fast_v: ohmic_v, ..Polarisation::default() };
        for (relaxation, average) in self.relaxations.iter().zip(history.0) {
            let linear = relaxation.resistance.at(coldness) * average * self.capacity.0;
            let volts = relaxation.saturation.0 * (linear / relaxation.saturation.0).asinh();
            *if relaxation.time_s <= FAST_S { &mut sum.fast_v } else { &mut sum.slow_v } += volts;
            sum.lag += relaxation.lag.at(coldness) * average;
        }
        sum.depleted_v = sum.fast_v * self.depletion.fast.at(coldness)
            + sum.slow_v * self.depletion.slow.at(coldness);
        sum
    }

    /// The SOC that the voltage answers to. `stretch` is `self.stretch` at the cell's temperature.
    pub fn surface(soc: f64, lag: f64, stretch: f64) -> f64 {
        soc - lag - stretch * (1.0 - soc)
    }

    pub fn drop_v(&self, surface: f64, load: &Polarisation) -> f64 {
        load.fast_v * self.fast_factor.at(surface)
            + load.slow_v * self.slow_factor.at(surface)
            + self.depletion_v(surface, load)
    }

    pub fn depletion_v(&self, surface: f64, load: &Polarisation) -> f64 {
        load.depleted_v * (-surface.max(0.0) / self.depletion.span).exp()
    }

    /// The terminal voltage. `branch` is already multiplied by `self.hysteresis`.
    pub fn voltage(&self, surface: f64, branch: f64, load: &Polarisation) -> f64 {
        let (middle, half_gap) = self.branches(surface);
        middle + branch * half_gap - self.drop_v(surface, load)
    }
}

impl ModelError {
    pub fn volts(&self, coldness: f64, load: &Polarisation) -> f64 {
        self.at_rest.at(coldness).hypot(self.under_load * (load.fast_v.abs() + load.slow_v.abs()))
    }

    /// Multiplies `self.soc`: tests start full, so the SOC axis is best known there.
    pub fn depth_factor(soc: f64) -> f64 {
        1.2 - soc
    }

    /// How many degrees `temperature` lies outside the fitted logs. Warm degrees count for less: a
    /// warm cell is nearer to equilibrium, so there is less to get wrong.
    pub fn degrees_outside(&self, temperature: Celsius) -> f64 {
        (self.coldest.0 - temperature.0).max((temperature.0 - self.warmest.0) / 4.0).max(0.0)
    }
}
