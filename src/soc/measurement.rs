//! The measurement model: the voltage h(x) that a state predicts, its gradient H and its noise R.
//! Equations in docs/estimator.md.

use std::array::from_fn;

use super::hypothesis::{
    CURVE_SOC, CURVE_V, EARLIER_LOAD, GAP, HYSTERESIS, Hypothesis, OFFSET, RESISTANCE,
    SLOW_RESISTANCE, SOC, STATES, Vector,
};
use super::model::{CellModel, ModelError, Polarisation};
use super::observation::Observation;
use super::tuning::{ModelUncertainty, TUNING};

/// The square of the divided differences' step, in standard deviations: a Gaussian's kurtosis.
const STEP_SIGMAS_SQUARED: f64 = 3.0;
/// The square of the smallest step, in SOC.
const MIN_STEP_SQUARED: f64 = 1e-6;
/// How many steps away the curve is searched for the observed voltage: 5.2 standard deviations.
const REACH_STEPS: f64 = 3.0;
/// The share of `RESISTANCE` that the slow resistance follows. The rest may be only a connection.
const SLOW_COUPLING: f64 = 0.5;

/// One observation, linearised about one hypothesis.
#[derive(Clone, Copy, Debug)]
pub struct Measurement {
    /// y: the observed voltage less the expected one.
    pub innovation: f64,
    /// H, in volts per unit of each state.
    pub h: Vector,
    /// R with the second-order term, in V².
    pub r: f64,
    /// A floor on y²/S. At a knee, H promises voltages that the curve never reaches.
    pub min_nis: f64,
}

impl Measurement {
    pub fn new(
        prior: &Hypothesis,
        model: &CellModel,
        uncertainty: &ModelUncertainty,
        observation: &Observation,
    ) -> Self {
        let x = &prior.mean;
        let cell = OperatingPoint::new(x, model, uncertainty, observation);
        let (h_surface, h_direct) = (cell.h_surface(), cell.h_direct());

        // Divided differences across the spread of the surface SOC: a tangent would miss the knees.
        let step =
            (STEP_SIGMAS_SQUARED * prior.variance_along(&h_surface)).max(MIN_STEP_SQUARED).sqrt();
        let [below, centre, above] = [-step, 0.0, step].map(|shift| cell.voltage(shift));
        let slope = (above - below) / (2.0 * step);
        let second_order = (above + below - 2.0 * centre) / (2.0 * STEP_SIGMAS_SQUARED);

        // z - h(x).
        let residual = observation.volts
            - centre
            - uncertainty.offset_v * x[OFFSET]
            - observation.error_v * x[CURVE_V];
        let noise = cell.noise();
        let furthest = cell.voltage(REACH_STEPS * step.copysign(residual));
        let out_of_reach = (residual.abs() - (furthest - centre).abs()).max(0.0);
        Self {
            innovation: residual - second_order,
            h: from_fn(|i| h_direct[i] + slope * h_surface[i]),
            r: noise + (STEP_SIGMAS_SQUARED - 1.0) * second_order * second_order,
            min_nis: out_of_reach.powi(2) / (prior.variance_along(&h_direct) + noise),
        }
    }
}

/// The cell as the state `x` describes it during one observation.
struct OperatingPoint<'a> {
    x: &'a Vector,
    model: &'a CellModel,
    uncertainty: &'a ModelUncertainty,
    observation: &'a Observation,
    /// The model's polarisation, with that left by the load before the boot.
    load: Polarisation,
    /// The standard deviations of the two resistance errors, as shares.
    resistance_sigma: f64,
    slow_sigma: f64,
    /// The fast and the slow resistance, as multiples of the model's.
    fast_scale: f64,
    slow_scale: f64,
    /// The gap between the branches, as a multiple of the curves'.
    gap_scale: f64,
    /// The standard deviation of the curve's error along the SOC axis.
    curve_soc_sigma: f64,
    /// The surface SOC.
    surface: f64,
}

impl<'a> OperatingPoint<'a> {
    fn new(
        x: &'a Vector,
        model: &'a CellModel,
        uncertainty: &'a ModelUncertainty,
        observation: &'a Observation,
    ) -> Self {
        let load = observation.load.plus(observation.earlier_load, x[EARLIER_LOAD]);
        let resistance_sigma = uncertainty.resistance * observation.extrapolation;
        let slow_sigma = uncertainty.slow_resistance * observation.extrapolation;
        let curve_soc_sigma = observation.error_soc * ModelError::depth_factor(x[SOC]);
        let mean_soc = x[SOC] + observation.soc_above_end;
        Self {
            x,
            model,
            uncertainty,
            observation,
            load,
            resistance_sigma,
            slow_sigma,
            fast_scale: 1.0 + resistance_sigma * x[RESISTANCE],
            slow_scale: 1.0
                + SLOW_COUPLING * resistance_sigma * x[RESISTANCE]
                + slow_sigma * x[SLOW_RESISTANCE],
            gap_scale: observation.hysteresis_factor
                * (uncertainty.gap + uncertainty.gap_sigma * x[GAP]),
            curve_soc_sigma,
            surface: CellModel::surface(mean_soc, load.lag, observation.stretch)
                + curve_soc_sigma * x[CURVE_SOC],
        }
    }

    /// `load` with this state's resistances in place of the model's.
    fn scaled(&self, load: &Polarisation) -> Polarisation {
        Polarisation {
            fast_v: load.fast_v * self.fast_scale,
            slow_v: load.slow_v * self.slow_scale,
            depleted_v: load.depleted_v * self.slow_scale.max(0.0),
            lag: load.lag,
        }
    }

    /// h(x) without `OFFSET` and `CURVE_V`, with the surface SOC moved by `shift`.
    fn voltage(&self, shift: f64) -> f64 {
        let hysteresis = self.x[HYSTERESIS] * self.gap_scale;
        self.model.voltage(self.surface + shift, hysteresis, &self.scaled(&self.load))
    }

    /// The voltage that the presumed load before the boot still takes.
    fn earlier_v(&self) -> f64 {
        self.model.drop_v(self.surface, &self.scaled(&self.observation.earlier_load))
    }

    /// The gradient of the surface SOC, with `curve_soc_sigma` held constant.
    fn h_surface(&self) -> Vector {
        let mut h = [0.0; STATES];
        h[SOC] = 1.0 + self.observation.stretch;
        h[CURVE_SOC] = self.curve_soc_sigma;
        h[EARLIER_LOAD] = -self.observation.earlier_load.lag;
        h
    }

    /// The gradient of h(x), with the surface SOC held constant.
    fn h_direct(&self) -> Vector {
        let Self { x, model, uncertainty, observation, ref load, surface, .. } = *self;
        let half_gap = model.branches(surface).1;
        let slow_v = load.slow_v * model.slow_factor.at(surface) + model.depletion_v(surface, load);
        let fast_v = model.drop_v(surface, load) - slow_v;
        let mut h = [0.0; STATES];
        h[HYSTERESIS] = half_gap * self.gap_scale;
        h[OFFSET] = uncertainty.offset_v;
        h[GAP] = half_gap * x[HYSTERESIS] * observation.hysteresis_factor * uncertainty.gap_sigma;
        h[RESISTANCE] -=
            fast_v * self.resistance_sigma + slow_v * (SLOW_COUPLING * self.resistance_sigma);
        h[SLOW_RESISTANCE] -= slow_v * self.slow_sigma;
        h[CURVE_V] = observation.error_v;
        h[EARLIER_LOAD] -= self.earlier_v();
        h
    }

    /// The variance of the error that is new in each observation, in V².
    fn noise(&self) -> f64 {
        let Observation { error_v, load, .. } = self.observation;
        TUNING.noise_v.powi(2)
            + (TUNING.model_noise * error_v).powi(2)
            + (TUNING.earlier_load_noise * self.earlier_v() * self.x[EARLIER_LOAD]).powi(2)
            + (TUNING.load_noise * (load.fast_v + load.slow_v)).powi(2)
    }
}
