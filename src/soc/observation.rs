//! Seconds of readings, averaged into what the hypotheses are tested against.

use super::model::{CellModel, History, Polarisation, coldness};
use super::trust::{Likeness, TRUST};
use crate::units::{Celsius, Volts};

/// About a second of readings.
#[derive(Clone, Copy, Debug)]
pub struct Second {
    pub seconds: f64,
    /// The SOC counted out.
    pub drawn: f64,
    /// For how long the current was not known.
    pub blind_s: f64,
    pub rate: f64,
    /// The lowest and the highest cell, if they and the current were read.
    pub cells: Option<(Volts, Volts)>,
    pub temperature: Celsius,
}

/// Sums over the seconds that had a voltage.
#[derive(Clone, Copy, Debug, Default)]
pub struct Block {
    seconds: f64,
    volt_seconds: f64,
    degree_seconds: f64,
    load: Polarisation,
    earlier_load: Polarisation,
    /// The SOC drawn in the block so far, and its integral.
    drawn: f64,
    drawn_seconds: f64,
}

pub struct Observation {
    pub volts: f64,
    pub load: Polarisation,
    /// What the presumed load before the boot would still add.
    pub earlier_load: Polarisation,
    /// How much higher SOC was, on average, than at the end of the block.
    pub soc_above_end: f64,
    pub stretch: f64,
    pub hysteresis: f64,
    pub error_v: f64,
    pub error_soc: f64,
    /// Multiplies the doubt about resistances.
    pub extrapolation: f64,
}

/// The last observation that was used.
#[derive(Clone, Copy, Debug, Default)]
pub struct LastSeen {
    pub volts: f64,
    pub error_soc: f64,
    pub drawn_since: f64,
}

impl LastSeen {
    /// A pack at rest shows the same voltage for weeks, and that is one observation.
    pub fn is_repeated_by(&self, seen: &Observation) -> bool {
        seen.load.fast_v.abs() + seen.load.slow_v.abs() < 0.003
            && (seen.volts - self.volts).abs() < 0.002
            && self.drawn_since.abs() < 0.01
    }
}

impl Block {
    pub fn add(
        &mut self,
        model: &CellModel,
        second: &Second,
        load: Polarisation,
        history: &History,
        earlier: &History,
    ) {
        let cold = coldness(second.temperature);
        self.drawn += second.drawn;
        let Some((lowest, _)) = second.cells else { return };
        self.seconds += second.seconds;
        self.volt_seconds += lowest.0 * second.seconds;
        self.degree_seconds += second.temperature.0 * second.seconds;
        self.drawn_seconds += self.drawn * second.seconds;
        self.load = self.load.plus(load, second.seconds);
        if earlier.0.iter().any(|rate| rate.abs() > 1e-4) {
            let mut both = *history;
            both.0.iter_mut().zip(earlier.0).for_each(|(rate, earlier)| *rate += earlier);
            let added = model.polarisation(second.rate, &both, cold).plus(load, -1.0);
            self.earlier_load = self.earlier_load.plus(added, second.seconds);
        }
    }

    /// The errors are sized at the best estimate, `soc`, for every hypothesis alike. Otherwise one
    /// could win merely by lying where the model claims to be better.
    pub fn observation(
        &self,
        model: &CellModel,
        likeness: &Likeness,
        soc: f64,
    ) -> Option<Observation> {
        if self.seconds <= 0.0 {
            return None;
        }
        let mean = |sum| Polarisation::default().plus(sum, 1.0 / self.seconds);
        let temperature = Celsius(self.degree_seconds / self.seconds);
        let cold = coldness(temperature);
        let load = mean(self.load);
        let extrapolation = 1.0 + model.error.degrees_outside(temperature) / TRUST.doubling_c;
        let widening = TRUST.unseen_logs * extrapolation;
        let depletion_v = TRUST.depletion * model.depletion_v(soc - load.lag, &load);
        let error_v = model.error.volts(cold, &load).hypot(depletion_v);
        Some(Observation {
            volts: self.volt_seconds / self.seconds,
            load,
            earlier_load: mean(self.earlier_load),
            soc_above_end: self.drawn - self.drawn_seconds / self.seconds,
            stretch: model.stretch.at(cold),
            hysteresis: model.hysteresis.at(cold),
            error_v: (widening * error_v).hypot(likeness.curve_v),
            error_soc: (widening * model.error.soc.at(cold)).hypot(likeness.curve_soc),
            extrapolation,
        })
    }
}
