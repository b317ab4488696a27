//! The range of SOC that a voltage leaves open, whatever the count says. The ranges are wide enough
//! for another make of cell, so that an SOC outside one is wrong.

use super::averages::Averages;
use super::{AfeProperties, Health};
use crate::soc::{CellModel, RcCurrents, inverse_temperature};
use crate::units::{AmpHours, Amps, Celsius, Quantity, Volts};

/// The least and the greatest SOC.
pub type SocRange = (f64, f64);

/// The error of a voltage and of the model's curves: for the mean cell, whose range only finds a
/// grossly wrong count, and for the lowest.
const MEAN_ERROR: Volts = Volts(0.04);
const LOWEST_ERROR: Volts = Volts(0.015);
/// The factor on the model's resistance that covers all of a cell's polarisation, and its links.
const POLARISATION_FACTOR: f64 = 4.0;
/// The time constant, in seconds, with which a load's polarisation fades.
const RELAXATION_S: f64 = 200.0;
/// The share of a cell's measured resistance, or else of the model's, that a load surely meets.
const MIN_MEASURED_SHARE: f64 = 0.5;
const MIN_MODELLED_SHARE: f64 = 0.15;
/// The factor on the model's slow polarisation and lag, which outlast `RELAXATION_S`.
const SLOW_FACTOR: f64 = 1.5;
/// The lowest temperature at which a voltage tells SOC.
const MIN_TEMPERATURE: Celsius = Celsius(5.0);

#[derive(Clone, Copy, Debug)]
pub struct SocRanges {
    pub mean: SocRange,
    pub lowest: SocRange,
}

/// The recent load, which a voltage still shows.
#[derive(Debug)]
pub struct LoadHistory {
    /// The greatest recent charge (negative) and discharge, fading.
    peaks: (Amps, Amps),
    rc_currents: RcCurrents,
    /// How surely the cells have left the charge branch, from 0 to 1.
    discharged: f64,
}

impl LoadHistory {
    /// The load before the start is unknown: take it for 1 C either way, after a drive at C/2.
    pub fn new(model: &CellModel, rated: AmpHours) -> Self {
        let mut rc_currents = RcCurrents::default();
        rc_currents.step(model, 0.5, 1800.0);
        Self { peaks: (Amps(-rated.0), Amps(rated.0)), rc_currents, discharged: 0.0 }
    }

    /// Once a second. `None` in the cold, and while a bypass disturbs the voltages.
    pub fn step(
        &mut self,
        model: &CellModel,
        afe: &AfeProperties,
        averages: &Averages,
        health: &Health,
    ) -> Option<SocRanges> {
        let (current, seconds, rated) = (averages.current, averages.seconds, health.rated);
        let (c_rate, kept) = (current.0 / rated.0, RELAXATION_S / (RELAXATION_S + seconds));
        self.peaks = ((self.peaks.0 * kept).min(current), (self.peaks.1 * kept).max(current));
        self.rc_currents.step(model, c_rate, seconds);
        let crossed = c_rate * seconds / 3600.0 / model.hysteresis_span;
        self.discharged = (self.discharged + crossed).clamp(0.0, 1.0);
        let temperature = averages.coldest();
        if !averages.clean || temperature < MIN_TEMPERATURE {
            return None;
        }

        let (charge, discharge) = self.peaks;
        let modelled = model.resistance(rated, temperature);
        let ample = modelled * POLARISATION_FACTOR;
        let volts =
            averages.voltages.iter().copied().sum::<Volts>() / averages.voltages.len() as f64;
        let mean = (
            model.charged.inverse((volts + charge * ample - MEAN_ERROR).0),
            model.discharged.inverse((volts + discharge * ample + MEAN_ERROR).0),
        );

        let cells = averages.voltages.iter().copied().enumerate();
        let (cell, volts) = cells.min_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
        let measured = health
            .cell_resistance(cell)
            .map(|at_25c| at_25c * (modelled / model.resistance(rated, Celsius(25.0))));
        let least_ohms =
            measured.map_or(modelled * MIN_MODELLED_SHARE, |it| it * MIN_MEASURED_SHARE);
        let ample = measured.unwrap_or_default().max(modelled) * POLARISATION_FACTOR;
        let load = model.polarisation(c_rate, &self.rc_currents, inverse_temperature(temperature));
        let (slow, lag) = (Volts(load.slow_v * SLOW_FACTOR), load.lag * SLOW_FACTOR);
        let (error, drawn) = (LOWEST_ERROR + afe.step / 2.0, current.max(Amps(0.0)));

        let low = volts + drawn * least_ohms + (charge * ample).min(slow).min(Volts(0.0)) - error;
        // The present load counts twice, for a loose connection that no load step has shown yet.
        let high = volts + ((discharge + drawn) * ample).max(slow).max(Volts(0.0)) + error;
        // Another make may have no hysteresis, so a discharge only takes it to the middle.
        let least = model.charged.inverse(low.0);
        let least = model.charged.inverse(low.0 + self.discharged * model.branches(least).1);
        let most = model.discharged.inverse(high.0);
        let lowest = ((least + lag.min(0.0)).max(0.0), (most + lag.max(0.0)).min(1.0));
        Some(SocRanges { mean, lowest })
    }
}
