//! Fits a cell model to a slow test and drive logs.

mod parameters;
mod slow;
mod solve;

pub use slow::SlowTest;

use super::log::{Row, reference, with_steps};
use crate::soc::{CellModel, History, ModelError, coldness};
use crate::units::Celsius;
use parameters::{ERROR_PARAMETERS, MODEL_PARAMETERS, QUIRK_PARAMETERS, Quirks};
use solve::least_squares;

/// The rows of each log that are fitted, picked at random so as not to beat with a drive cycle.
const POINTS_PER_LOG: usize = 700;
/// Errors persist, so a log is worth only so many independent readings.
const READINGS_PER_LOG: f64 = 150.0;
/// The model and the size of its error each depend on the other.
const ROUNDS: usize = 3;

pub struct Fit {
    pub model: CellModel,
    /// The RMS voltage error on each drive log.
    pub errors_v: Vec<f64>,
}

/// One row, with what the rows before it left in the cell.
struct Point {
    log: usize,
    soc: f64,
    rate: f64,
    history: History,
    branch: f64,
    coldness: f64,
    temperature: Celsius,
    volts: f64,
}

impl Point {
    fn predicted(&self, model: &CellModel, quirks: Quirks, soc_shift: f64) -> f64 {
        let mut load = model.polarisation(self.rate, &self.history, self.coldness);
        load.fast_v *= 1.0 + quirks.resistance;
        let stretch = model.stretch.at(self.coldness) + quirks.stretch;
        let surface = CellModel::surface(self.soc, load.lag, stretch);
        quirks.offset_v
            + model.voltage(
                surface + soc_shift,
                self.branch * model.hysteresis.at(self.coldness),
                &load,
            )
    }

    fn miss(&self, model: &CellModel, quirks: Quirks) -> f64 {
        self.volts - self.predicted(model, quirks, 0.0)
    }

    /// The standard deviation of `miss`, as a function of the model's error.
    fn sigma(&self, model: &CellModel) -> impl Fn(&ModelError) -> f64 + use<> {
        let load = model.polarisation(self.rate, &self.history, self.coldness);
        let shifted = |by| self.predicted(model, Quirks::default(), by);
        let slope = (shifted(0.01) - shifted(-0.01)) / 0.02;
        let (per_soc, coldness) = (slope * ModelError::depth_factor(self.soc), self.coldness);
        move |error| error.volts(coldness, &load).hypot(per_soc * error.soc.at(coldness))
    }
}

fn points(log: usize, rows: &[Row], model: &CellModel) -> Vec<Point> {
    let socs = reference(rows, model.capacity);
    let mut before = socs.first().copied().unwrap_or(1.0);
    let mut branch = if before > 0.95 { 1.0 } else { 0.0 };
    let mut history = History::default();
    let all = with_steps(rows).zip(socs).map(|((row, seconds), soc)| {
        let rate = row.current.0 / model.capacity.0;
        history.advance(model, rate, seconds);
        branch = model.branch_after(branch, soc - before).clamp(-1.0, 1.0);
        before = soc;
        let (temperature, volts) = (row.temperature, row.voltage.0);
        Point {
            log,
            soc,
            rate,
            history,
            branch,
            coldness: coldness(temperature),
            temperature,
            volts,
        }
    });
    let stride = rows.len().div_ceil(POINTS_PER_LOG).max(1);
    let (mut random, mut pick) = (fastrand::Rng::with_seed(1), 0);
    let picked = all.enumerate().filter(|(index, _)| {
        if index % stride == 0 {
            pick = random.u32(0..stride as u32) as usize;
        }
        index % stride == pick
    });
    picked.map(|(_, point)| point).collect()
}

/// A residual whose square grows only logarithmically beyond a few standard deviations.
fn softened(deviations: f64) -> f64 {
    (5.0 * (deviations * deviations / 4.0).ln_1p()).sqrt().copysign(deviations)
}

pub fn fit(slow: &SlowTest, drives: &[&[Row]]) -> Fit {
    let mut numbers = vec![0.0; MODEL_PARAMETERS + QUIRK_PARAMETERS * drives.len()];
    let mut model = parameters::model(slow, &numbers);
    let logs: Vec<Vec<Point>> =
        drives.iter().enumerate().map(|(log, rows)| points(log, rows, &model)).collect();
    let weighted: Vec<(&Point, f64)> = (logs.iter())
        .flat_map(|log| {
            let weight = (READINGS_PER_LOG / log.len() as f64).min(1.0).sqrt();
            log.iter().map(move |point| (point, weight))
        })
        .collect();

    let mut error = ModelError { under_load: 0.3, ..parameters::error(&[]) };
    for _ in 0..ROUNDS {
        let sigmas: Vec<f64> =
            weighted.iter().map(|(point, _)| point.sigma(&model)(&error)).collect();
        numbers = least_squares(numbers, |numbers| {
            let model = parameters::model(slow, numbers);
            let quirks: Vec<Quirks> =
                (0..logs.len()).map(|log| parameters::quirks(numbers, log)).collect();
            let each = weighted.iter().zip(&sigmas);
            each.map(|((point, weight), sigma)| {
                weight * softened(point.miss(&model, quirks[point.log]) / sigma)
            })
            .collect()
        });
        model = parameters::model(slow, &numbers);
        error = fit_error(&model, &weighted, &numbers);
    }

    let temperatures = || weighted.iter().map(|(point, _)| point.temperature.0);
    error.coldest = Celsius(temperatures().fold(f64::MAX, f64::min));
    error.warmest = Celsius(temperatures().fold(f64::MIN, f64::max));
    let rms = |log: &Vec<Point>| {
        (log.iter().map(|point| point.miss(&model, Quirks::default()).powi(2)).sum::<f64>()
            / log.len() as f64)
            .sqrt()
    };
    Fit { errors_v: logs.iter().map(rms).collect(), model: CellModel { error, ..model } }
}

/// The error sizes under which the misses are likeliest.
fn fit_error(model: &CellModel, weighted: &[(&Point, f64)], numbers: &[f64]) -> ModelError {
    /// No cycler reads better than this.
    const LEAST_V: f64 = 5e-4;
    // The estimator learns the resistance within seconds, but not the other quirks.
    let learned = |log| Quirks {
        resistance: parameters::quirks(numbers, log).resistance,
        ..Quirks::default()
    };
    let misses: Vec<_> = weighted
        .iter()
        .map(|(point, weight)| (point.miss(model, learned(point.log)), point.sigma(model), weight))
        .collect();
    let cost = |numbers: &[f64]| {
        let error = parameters::error(numbers);
        let each = misses.iter().map(|(miss, sigma, weight)| {
            let sigma = sigma(&error).hypot(LEAST_V);
            weight.powi(2) * ((miss / sigma).powi(2).min(25.0) + 2.0 * sigma.ln())
        });
        each.sum::<f64>() + 10.0 * numbers.iter().map(|number| number * number).sum::<f64>()
    };
    parameters::error(&solve::pattern_search(vec![0.0; ERROR_PARAMETERS], cost))
}
