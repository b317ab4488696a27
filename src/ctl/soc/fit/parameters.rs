//! Turns the solver's numbers into a model. Each is a count of standard deviations from what is
//! usual in a lithium cell, so whatever the logs cannot tell keeps a sensible value.

use super::slow::{SlowTest, rising};
use crate::soc::{
    CellModel, Curve, Depletion, ModelError, RELAXATIONS, Relaxation, Thermal, coldness,
};
use crate::units::Volts;

const TIMES_S: [f64; RELAXATIONS] = [1.0, 10.0, 80.0, 600.0, 4000.0];
const HYSTERESIS_SPAN: f64 = 0.1;
const FACTOR_KNOTS: [f64; 8] = [0.0, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1.0];
const VOLTAGE_KNOTS: [f64; 11] = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0];

pub const MODEL_PARAMETERS: usize =
    10 + 5 * RELAXATIONS + 2 * FACTOR_KNOTS.len() + VOLTAGE_KNOTS.len();
pub const QUIRK_PARAMETERS: usize = 3;
pub const ERROR_PARAMETERS: usize = 5;

struct Draw<'a>(std::slice::Iter<'a, f64>);

impl Draw<'_> {
    fn around(&mut self, usual: f64, sigma: f64) -> f64 {
        usual + sigma * self.0.next().map_or(0.0, |deviations| deviations.clamp(-5.0, 5.0))
    }

    fn positive(&mut self, usual: f64, log_sigma: f64) -> f64 {
        usual * self.around(0.0, log_sigma).exp()
    }

    fn thermal(&mut self, usual: f64, log_sigma: f64, activation_k: f64) -> Thermal {
        Thermal {
            at_25c: self.positive(usual, log_sigma),
            activation_k: self.around(activation_k, 800.0),
        }
    }

    fn factor(&mut self) -> Curve {
        Curve::new(
            FACTOR_KNOTS.map(|soc| (soc, self.positive(1.0, 0.3 - 0.4 * soc.min(0.5)))).into(),
        )
    }
}

pub fn model(slow: &SlowTest, numbers: &[f64]) -> CellModel {
    let mut draw = Draw(numbers.iter());
    let ohms = 0.02 / slow.capacity.0;
    let shift = Curve::new(VOLTAGE_KNOTS.map(|soc| (soc, draw.around(0.0, 0.004))).into());
    let shifted = slow.discharged.points().iter().map(|&(soc, volts)| (soc, volts + shift.at(soc)));
    let activation_k = draw.around(500.0, 300.0);
    CellModel {
        capacity: slow.capacity,
        discharged: rising(shifted.collect()),
        charged: slow.charged.clone(),
        hysteresis_span: HYSTERESIS_SPAN,
        hysteresis: Thermal {
            at_25c: (-activation_k * coldness(slow.temperature)).exp(),
            activation_k,
        },
        stretch: draw.thermal(0.01, 0.7, 1500.0),
        ohmic: draw.thermal(ohms, 1.0, 1500.0),
        relaxations: TIMES_S.map(|time_s| Relaxation {
            time_s,
            resistance: draw.thermal(ohms / 2.0, 1.0, 3500.0),
            saturation: Volts(draw.positive(0.06, 0.5)),
            lag: draw.thermal(0.001 * time_s.sqrt(), 1.0, 3500.0),
        }),
        fast_factor: draw.factor(),
        slow_factor: draw.factor(),
        depletion: Depletion {
            fast: draw.thermal(0.5, 1.0, 4000.0),
            slow: draw.thermal(0.5, 1.0, 4000.0),
            span: draw.positive(0.12, 0.3),
        },
        error: ModelError::default(),
    }
}

/// How one log differs from the rest: it may be of another cell, fixture or age. Without these,
/// the fit would put such differences down to temperature.
#[derive(Clone, Copy, Default)]
pub struct Quirks {
    /// A share of the fast resistance.
    pub resistance: f64,
    pub stretch: f64,
    pub offset_v: f64,
}

/// The quirks of log `index`, whose numbers follow the model's.
pub fn quirks(numbers: &[f64], index: usize) -> Quirks {
    let own = numbers.get(MODEL_PARAMETERS + index * QUIRK_PARAMETERS..).unwrap_or_default();
    let mut draw = Draw(own.iter());
    Quirks {
        resistance: draw.positive(1.0, 0.1) - 1.0,
        stretch: draw.around(0.0, 0.01),
        offset_v: draw.around(0.0, 0.001),
    }
}

/// The temperature range is left for the caller.
pub fn error(numbers: &[f64]) -> ModelError {
    let mut draw = Draw(numbers.iter());
    ModelError {
        at_rest: draw.thermal(0.005, 0.5, 2000.0),
        under_load: draw.positive(0.05, 0.5),
        soc: draw.thermal(0.01, 0.4, 1000.0),
        ..ModelError::default()
    }
}
