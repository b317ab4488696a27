//! One account of the pack: a Kalman filter over SOC and over everything else that could explain
//! the voltage. An error that persists is a state here, so seeing it again is not new evidence.

use std::array::from_fn;

use super::model::{CellModel, ModelError, Polarisation};
use super::observation::Observation;
use super::tuning::{ModelUncertainty, TUNING};

pub const SOC: usize = 0;
/// What the current sensor reads at no current, as a rate.
pub const BIAS: usize = 1;
/// From -1 on the discharge branch to 1 on the charge branch.
pub const HYSTERESIS: usize = 2;
// The next seven are in units of their own prior standard deviation.
pub const GAIN: usize = 3;
const OFFSET: usize = 4;
const GAP: usize = 5;
const RESISTANCE: usize = 6;
const SLOW_RESISTANCE: usize = 7;
const CURVE_V: usize = 8;
const CURVE_SOC: usize = 9;
/// The load before the boot, as a multiple of the presumed one.
pub const EARLIER_LOAD: usize = 10;
pub const STATES: usize = 11;

pub type Vector = [f64; STATES];

/// How fast the bias wanders, and how fast counting errs otherwise, per root hour.
const BIAS_WALK: f64 = 1e-4;
const COUNT_WALK: f64 = 3e-4;
/// Hours over which what was learned of the model's error, and of the cell, goes stale.
const ERROR_CORRELATION_H: f64 = 48.0;
const CELL_CORRELATION_H: f64 = 2000.0;
/// SOC cannot be less well known than this.
const MAX_SOC_SIGMA: f64 = 0.4;
/// Degrees of freedom of the Student's t likelihood.
const STUDENT_T_DOF: f64 = 10.0;
/// A voltage further off than this many standard deviations moves no state.
pub const GATE_SIGMAS: f64 = 6.0;

/// What happened between two observations.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interval {
    pub hours: f64,
    /// The SOC drawn, as counted.
    pub soc_used: f64,
    /// Hours in which the current was not known.
    pub no_current_hours: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Hypothesis {
    pub weight: f64,
    /// Whether it holds that the SOC carried so far is wrong.
    pub alternative: bool,
    pub mean: Vector,
    pub covariance: [Vector; STATES],
}

impl Hypothesis {
    /// Knows SOC, and nothing about the sensors or the cell.
    pub fn new(soc: f64, sigma: f64) -> Self {
        let covariance = from_fn(|row| from_fn(|column| f64::from(row == column)));
        Self { weight: 1.0, alternative: false, mean: [0.0; STATES], covariance }
            .with(SOC, soc, sigma)
            .with(BIAS, 0.0, TUNING.poor_bias)
            .with(HYSTERESIS, 0.0, 0.7)
            .with(EARLIER_LOAD, 0.0, 0.0)
    }

    /// Replaces all that is known about one state.
    pub fn with(mut self, state: usize, mean: f64, sigma: f64) -> Self {
        self.covariance.iter_mut().for_each(|row| row[state] = 0.0);
        self.covariance[state] = [0.0; STATES];
        self.covariance[state][state] = sigma * sigma;
        self.mean[state] = mean;
        self
    }

    pub fn with_min_sigma(mut self, sigma: f64) -> Self {
        self.covariance[SOC][SOC] = self.covariance[SOC][SOC].max(sigma * sigma);
        self
    }

    pub fn weighted(mut self, factor: f64) -> Self {
        self.weight *= factor;
        self
    }

    pub fn sigma(&self, state: usize) -> f64 {
        self.covariance[state][state].max(0.0).sqrt()
    }

    /// The one Gaussian with the mean and covariance of all `parts` together.
    pub fn merge<'a>(parts: impl Iterator<Item = &'a Self> + Clone) -> Option<Self> {
        let weight = Some(parts.clone().map(|part| part.weight).sum()).filter(|sum| *sum > 0.0)?;
        let mean: Vector =
            from_fn(|i| parts.clone().map(|part| part.weight * part.mean[i]).sum::<f64>() / weight);
        let mut covariance = [[0.0; STATES]; STATES];
        for part in parts {
            let share = part.weight / weight;
            let away: Vector = from_fn(|i| part.mean[i] - mean[i]);
            for i in 0..STATES {
                for j in 0..STATES {
                    covariance[i][j] += share * (part.covariance[i][j] + away[i] * away[j]);
                }
            }
        }
        Some(Self { weight, alternative: false, mean, covariance })
    }

    pub fn predict(
        &mut self,
        model: &CellModel,
        uncertainty: &ModelUncertainty,
        interval: &Interval,
    ) {
        let Interval { hours, soc_used, no_current_hours } = *interval;
        let by_gain = -soc_used * uncertainty.gain;
        let change = -soc_used + self.mean[BIAS] * hours + self.mean[GAIN] * by_gain;
        self.mean[SOC] = (self.mean[SOC] + change).clamp(0.0, 1.0);
        let p = &mut self.covariance;
        for row in p.iter_mut() {
            row[SOC] += row[BIAS] * hours + row[GAIN] * by_gain;
        }
        p[SOC] = from_fn(|j| p[SOC][j] + p[BIAS][j] * hours + p[GAIN][j] * by_gain);
        // An unknown current is taken to be about C/2, and to last.
        let blind = (p[SOC][SOC].max(0.0).sqrt() + 0.5 * no_current_hours).powi(2) - p[SOC][SOC];
        p[SOC][SOC] += COUNT_WALK.powi(2) * hours + blind.min(0.1);
        p[BIAS][BIAS] += BIAS_WALK.powi(2) * hours;

        let free = model.hysteresis_after(self.mean[HYSTERESIS], change);
        let hysteresis = free.clamp(-1.0, 1.0);
        let crossed = (hysteresis - self.mean[HYSTERESIS]).abs();
        let mut decay = [(-hours / CELL_CORRELATION_H).exp(); STATES];
        let curve = change.abs() / TUNING.error_correlation_soc + hours / ERROR_CORRELATION_H;
        decay[CURVE_V] = (-curve).exp();
        decay[CURVE_SOC] = (-curve / 3.0).exp();
        decay[SLOW_RESISTANCE] = decay[CURVE_SOC];
        decay[RESISTANCE] = decay[CURVE_SOC];
        decay[HYSTERESIS] = (-2.0 * (free - hysteresis).abs()).exp();
        decay[SOC] = (MAX_SOC_SIGMA / p[SOC][SOC].sqrt()).min(1.0);
        (decay[BIAS], decay[EARLIER_LOAD]) = (1.0, 1.0);
        for (row, row_kept) in p.iter_mut().zip(decay) {
            for j in 0..STATES {
                row[j] *= row_kept * decay[j];
            }
        }
        for state in GAIN..=CURVE_SOC {
            self.mean[state] *= decay[state];
            p[state][state] += 1.0 - decay[state] * decay[state];
        }
        // The path from one branch to the other is only roughly known.
        self.mean[HYSTERESIS] = hysteresis;
        p[HYSTERESIS][HYSTERESIS] += 0.2 * crossed * (1.0 - p[HYSTERESIS][HYSTERESIS]).max(0.0);
    }

    /// Learns from a voltage, and returns by how many standard deviations it was off.
    pub fn update(
        &mut self,
        model: &CellModel,
        uncertainty: &ModelUncertainty,
        observation: &Observation,
    ) -> f64 {
        let x = &self.mean;
        let base = observation.load.plus(observation.earlier_load, x[EARLIER_LOAD]);
        let by_resistance = uncertainty.resistance * observation.extrapolation;
        let by_slow = uncertainty.slow_resistance * observation.extrapolation;
        // A high fast resistance may be only a connection, which leaves the slow one alone.
        let shared = by_resistance / 2.0;
        let fast_scale = 1.0 + by_resistance * x[RESISTANCE];
        let slow_scale = 1.0 + shared * x[RESISTANCE] + by_slow * x[SLOW_RESISTANCE];
        let load = Polarisation {
            fast_v: base.fast_v * fast_scale,
            slow_v: base.slow_v * slow_scale,
            depleted_v: base.depleted_v * slow_scale.max(0.0),
            lag: base.lag,
        };
        let gap =
            observation.hysteresis_factor * (uncertainty.gap + uncertainty.gap_sigma * x[GAP]);

        let mut to_surface = [0.0; STATES];
        to_surface[SOC] = 1.0 + observation.stretch;
        to_surface[CURVE_SOC] = observation.error_soc * ModelError::depth_factor(x[SOC]);
        to_surface[EARLIER_LOAD] = -observation.earlier_load.lag;
        let surface =
            CellModel::surface(x[SOC] + observation.soc_above_end, load.lag, observation.stretch)
                + to_surface[CURVE_SOC] * x[CURVE_SOC];

        // Three points across the doubt about SOC: a tangent would miss the knees of the curve.
        let reach = (3.0 * dot(&to_surface, &self.p_ht(&to_surface))).max(1e-6).sqrt();
        let [below, centre, above] = [-reach, 0.0, reach]
            .map(|step| model.voltage(surface + step, x[HYSTERESIS] * gap, &load));
        let slope = (above - below) / (2.0 * reach);
        let bend = (above + below - 2.0 * centre) / 6.0;

        let half_gap = model.branches(surface).1;
        let slow_v =
            base.slow_v * model.slow_factor.at(surface) + model.depletion_v(surface, &base);
        let earlier_v = model.drop_v(surface, &observation.earlier_load) * slow_scale;
        let mut to_volts = [0.0; STATES];
        to_volts[HYSTERESIS] = half_gap * gap;
        to_volts[OFFSET] = uncertainty.offset_v;
        to_volts[GAP] =
            half_gap * x[HYSTERESIS] * observation.hysteresis_factor * uncertainty.gap_sigma;
        to_volts[RESISTANCE] -=
            (model.drop_v(surface, &base) - slow_v) * by_resistance + slow_v * shared;
        to_volts[SLOW_RESISTANCE] -= slow_v * by_slow;
        to_volts[CURVE_V] = observation.error_v;
        to_volts[EARLIER_LOAD] -= earlier_v;

        let off_centre = observation.volts
            - centre
            - uncertainty.offset_v * x[OFFSET]
            - observation.error_v * x[CURVE_V];
        let noise = TUNING.noise_v.powi(2)
            + (TUNING.model_noise * observation.error_v).powi(2)
            + (TUNING.earlier_load_noise * earlier_v * x[EARLIER_LOAD]).powi(2)
            + (TUNING.load_noise * (observation.load.fast_v + observation.load.slow_v)).powi(2);

        // At a knee the straight line promises voltages that the curve never reaches.
        let furthest =
            model.voltage(surface + 3.0 * reach.copysign(off_centre), x[HYSTERESIS] * gap, &load);
        let out_of_reach = (off_centre.abs() - (furthest - centre).abs()).max(0.0);
        let least_squared = out_of_reach.powi(2) / (dot(&to_volts, &self.p_ht(&to_volts)) + noise);

        let h = from_fn(|i| to_volts[i] + slope * to_surface[i]);
        self.correct_robustly(&h, off_centre - bend, noise + 2.0 * bend * bend, least_squared)
    }

    /// Learns from a direct reading of one state, and returns the density of that reading.
    pub fn learn(&mut self, state: usize, reading: f64, sigma: f64) -> f64 {
        let variance = self.covariance[state][state] + sigma * sigma;
        let innovation = reading - self.mean[state];
        self.correct(self.covariance[state], innovation, variance);
        (-0.5 * innovation * innovation / variance).exp()
            / (std::f64::consts::TAU * variance).sqrt()
    }

    fn correct_robustly(
        &mut self,
        h: &Vector,
        innovation: f64,
        noise: f64,
        least_squared: f64,
    ) -> f64 {
        let p_ht = self.p_ht(h);
        let variance = dot(h, &p_ht).max(0.0) + noise;
        let squared = (innovation * innovation / variance).max(least_squared);
        if squared < GATE_SIGMAS * GATE_SIGMAS {
            self.correct(
                p_ht,
                innovation,
                variance * ((STUDENT_T_DOF + squared) / (STUDENT_T_DOF + 4.0)).max(1.0),
            );
        }
        let likelihood =
            (1.0 + squared / STUDENT_T_DOF).powf(-(STUDENT_T_DOF + 1.0) / 2.0) / variance.sqrt();
        self.weight *= likelihood;
        squared.sqrt()
    }

    fn correct(&mut self, p_ht: Vector, innovation: f64, variance: f64) {
        for i in 0..STATES {
            let gain = p_ht[i] / variance;
            self.mean[i] += gain * innovation;
            for (entry, other) in self.covariance[i].iter_mut().zip(&p_ht) {
                *entry -= gain * other;
            }
        }
        self.mean[SOC] = self.mean[SOC].clamp(0.0, 1.0);
        self.mean[HYSTERESIS] = self.mean[HYSTERESIS].clamp(-1.0, 1.0);
    }

    fn p_ht(&self, h: &Vector) -> Vector {
        from_fn(|i| dot(&self.covariance[i], h))
    }
}

fn dot(a: &Vector, b: &Vector) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
