//! What the estimator stores, so that it survives a power cut.

use std::array::from_fn;

use nalgebra::SMatrix;
use serde::{Deserialize, Serialize};

use super::hypothesis::{Hypothesis, SOC, STATES, Vector};
use super::model::History;

/// Each state is stored as a whole number of these, to keep the record short.
const STEPS: Vector = [1e-5, 1e-6, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3];
const RATE_STEP: f64 = 1e-3;

/// Only `soc` is needed. If the rest is absent or of another shape, SOC is taken as of unknown age.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct GaugeState {
    pub soc: f64,
    pub(super) display: Option<f64>,
    /// The chance that `soc` is wrong altogether.
    pub(super) doubt: f32,
    pub(super) idle_rate: Option<f32>,
    recent_load: Vec<i32>,
    mean: Vec<i32>,
    /// The lower Cholesky factor of the covariance, by rows: rounding cannot make it invalid.
    spread: Vec<i32>,
}

impl GaugeState {
    /// A stored SOC of unknown age: usually right, sometimes far off.
    pub fn at(soc: f64) -> Self {
        Self { soc, ..Self::default() }
    }

    pub(super) fn of(summary: &Hypothesis) -> Self {
        let scaled = SMatrix::<f64, STATES, STATES>::from_fn(|i, j| {
            summary.covariance[i][j] / (STEPS[i] * STEPS[j]) + f64::from(i == j)
        });
        let spread = scaled.cholesky().map(|factor| {
            let lower = factor.unpack();
            lower_triangle().map(|at| lower[at].round() as i32).collect()
        });
        Self {
            mean: summary
                .mean
                .iter()
                .zip(STEPS)
                .map(|(x, step)| (x / step).round() as i32)
                .collect(),
            spread: spread.unwrap_or_default(),
            ..Self::default()
        }
    }

    pub(super) fn with_history(self, history: &History) -> Self {
        Self { recent_load: history.0.map(|rate| (rate / RATE_STEP).round() as i32).into(), ..self }
    }

    pub(super) fn history(&self) -> History {
        let rate = |i| self.recent_load.get(i).map_or(0.0, |steps| f64::from(*steps) * RATE_STEP);
        History(from_fn(rate))
    }

    pub(super) fn summary(&self) -> Option<Hypothesis> {
        if self.mean.len() != STATES || self.spread.len() != lower_triangle().count() {
            return None;
        }
        let mut lower = SMatrix::<f64, STATES, STATES>::zeros();
        for ((i, j), steps) in lower_triangle().zip(&self.spread) {
            lower[(i, j)] = f64::from(*steps) * STEPS[i];
        }
        let covariance = lower * lower.transpose();
        let mut mean: Vector = from_fn(|i| f64::from(self.mean[i]) * STEPS[i]);
        mean[SOC] = self.soc;
        let covariance = from_fn(|i| from_fn(|j| covariance[(i, j)]));
        Some(Hypothesis { weight: 1.0, rival: false, mean, covariance })
    }
}

fn lower_triangle() -> impl Iterator<Item = (usize, usize)> {
    (0..STATES).flat_map(|i| (0..=i).map(move |j| (i, j)))
}
