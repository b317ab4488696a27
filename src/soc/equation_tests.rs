//! One filter against the equations of docs/estimator.md, whose numbers are typed here afresh.

use std::array::from_fn;

use nalgebra::{SMatrix, SVector};

use super::hypothesis::{
    BIAS, CURVE_SOC, CURVE_V, EARLIER_LOAD, GAIN, GAP, HYSTERESIS, Hypothesis, OFFSET, RESISTANCE,
    SLOW_RESISTANCE, SOC, STATES, Vector,
};
use super::measurement::Measurement;
use super::model::Polarisation;
use super::observation::Observation;
use super::process::Interval;
use super::tuning::TUNING;
use super::{Arrhenius, CellModel, Curve, Depletion, ModelError};
use crate::units::AmpHours;

type Matrix = SMatrix<f64, STATES, STATES>;

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
}

/// A cell with the OCV `points`, and branches 20 mV to either side.
fn cell(points: &[(f64, f64)]) -> CellModel {
    let branch = |by: f64| Curve::new(points.iter().map(|(soc, v)| (*soc, v + by)).collect());
    CellModel {
        capacity: AmpHours(1.0),
        discharged: branch(-0.02),
        charged: branch(0.02),
        hysteresis_span: 0.1,
        hysteresis: Arrhenius::default(),
        stretch: Arrhenius::default(),
        ohmic: Arrhenius::default(),
        relaxations: Default::default(),
        fast_factor: Curve::new(vec![(0.0, 1.4), (1.0, 1.0)]),
        slow_factor: Curve::new(vec![(0.0, 1.1), (1.0, 0.9)]),
        depletion: Depletion { span: 0.2, ..Depletion::default() },
        error: ModelError::default(),
    }
}

fn straight_cell() -> CellModel {
    cell(&[(0.0, 3.0), (1.0, 4.0)])
}

fn at_rest(volts: f64) -> Observation {
    Observation {
        volts,
        load: Polarisation::default(),
        earlier_load: Polarisation::default(),
        soc_above_end: 0.0,
        stretch: 0.0,
        hysteresis_factor: 1.0,
        error_v: 0.0,
        error_soc: 0.0,
        extrapolation: 1.0,
    }
}

/// Updates SOC 0.5 ± 0.006, midway between the branches, on a rested voltage. With 1 V per unit of
/// SOC, h(x) = 3.5 V. H is 1 for SOC and 0.003 for `OFFSET`, and R = 0.002². So
/// S = (36 + 9 + 4)e-6 = 0.007², and PHᵀ is 36e-6 for SOC and 0.003 for `OFFSET`.
fn updated_on(volts: f64) -> (Hypothesis, f64) {
    let mut filter = Hypothesis::new(0.5, 0.006).with(HYSTERESIS, 0.0, 0.0);
    let measurement =
        Measurement::new(&filter, &straight_cell(), &TUNING.fitted_cell, &at_rest(volts));
    let sigmas = filter.update(&measurement);
    (filter, sigmas)
}

#[test]
fn one_update_agrees_with_hand_arithmetic() {
    // y = 0.007, one sigma. K is 36/49 for SOC and 3000/49 for the offset.
    let (filter, sigmas) = updated_on(3.507);
    assert_near(sigmas, 1.0, 1e-9);
    assert_near(filter.mean[SOC], 0.5 + 0.036 / 7.0, 1e-12);
    assert_near(filter.mean[OFFSET], 3.0 / 7.0, 1e-9);
    assert_near(filter.covariance[SOC][SOC], 36e-6 * 13.0 / 49.0, 1e-15);
    assert_near(filter.covariance[OFFSET][OFFSET], 40.0 / 49.0, 1e-9);
    assert_near(filter.covariance[SOC][OFFSET], -0.108 / 49.0, 1e-12);
    assert_near(filter.covariance[OFFSET][SOC], -0.108 / 49.0, 1e-12);
    // 1.1^-5.5 / 0.007.
    assert_near(filter.weight, 84.575, 1e-3);
}

#[test]
fn a_large_innovation_has_less_gain_and_one_outside_the_gate_has_none() {
    // y = -0.028, four sigmas: S is inflated by (10 + 16) / (10 + 4) to 91e-6.
    let (filter, sigmas) = updated_on(3.472);
    assert_near(sigmas, 4.0, 1e-9);
    assert_near(filter.mean[SOC], 0.5 - 0.028 * 36.0 / 91.0, 1e-12);
    assert_near(filter.covariance[SOC][SOC], 36e-6 * 55.0 / 91.0, 1e-15);
    // 2.6^-5.5 / 0.007: the weight uses S as it was.
    assert_near(filter.weight, 0.7457, 1e-4);

    // Just inside the gate, SOC moves by 0.0413 · 36/49 · 14/44.81.
    assert_near(updated_on(3.5 + 5.9 * 0.007).0.mean[SOC], 0.50948, 1e-5);
    let (filter, sigmas) = updated_on(3.5 + 6.1 * 0.007);
    assert_near(sigmas, 6.1, 1e-9);
    assert_eq!((filter.mean[SOC], filter.covariance[SOC][SOC]), (0.5, 0.006 * 0.006));
    // 4.721^-5.5 / 0.007.
    assert_near(filter.weight, 0.02804, 1e-5);
}

#[test]
fn at_a_knee_the_slope_is_a_secant_and_the_curve_s_reach_bounds_the_fit() {
    // The step is √3 sigma = 0.06, and the three voltages are 3.44, 3.5 and 3.5.
    let knee = cell(&[(0.0, 3.0), (0.5, 3.5), (1.0, 3.5)]);
    let filter = Hypothesis::new(0.5, 0.06 / f64::sqrt(3.0)).with(HYSTERESIS, 0.0, 0.0);
    let found = Measurement::new(&filter, &knee, &TUNING.fitted_cell, &at_rest(3.513));
    assert_near(found.h[SOC], 0.5, 1e-12);
    // The second-order term is -0.06 / 6.
    assert_near(found.innovation, 0.013 + 0.01, 1e-12);
    assert_near(found.r, 4e-6 + 2e-4, 1e-12);
    // No SOC gives the last 13 mV. That is left to the offset and the noise: 13² / (9 + 4).
    assert_near(found.min_nis, 13.0, 1e-6);
    assert_near(filter.clone().update(&found), f64::sqrt(13.0), 1e-6);
}

fn under_load() -> Observation {
    Observation {
        volts: 3.3,
        load: Polarisation { fast_v: 0.05, slow_v: 0.03, depleted_v: 0.04, lag: 0.02 },
        earlier_load: Polarisation { fast_v: 0.01, slow_v: 0.02, depleted_v: 0.015, lag: 0.01 },
        soc_above_end: 0.01,
        stretch: 0.03,
        hysteresis_factor: 1.2,
        error_v: 0.008,
        error_soc: 0.02,
        extrapolation: 1.5,
    }
}

/// The surface SOC of `under_load`.
fn surface(x: &Vector) -> f64 {
    let soc = x[SOC] + 0.01;
    soc - (0.02 + 0.01 * x[EARLIER_LOAD]) - 0.03 * (1.0 - soc)
        + 0.02 * (1.2 - x[SOC]) * x[CURVE_SOC]
}

/// h(x) for `straight_cell` and `under_load`, as another make of cell.
fn h(x: &Vector) -> f64 {
    let (surface, earlier) = (surface(x), x[EARLIER_LOAD]);
    let fast_scale = 1.0 + 1.5 * 0.5 * x[RESISTANCE];
    let slow_scale = 1.0 + 1.5 * (0.25 * x[RESISTANCE] + 0.7 * x[SLOW_RESISTANCE]);
    3.0 + surface + 0.02 * x[HYSTERESIS] * 1.2 * (0.6 + 0.5 * x[GAP])
        - (0.05 + 0.01 * earlier) * fast_scale * (1.4 - 0.4 * surface)
        - (0.03 + 0.02 * earlier) * slow_scale * (1.1 - 0.2 * surface)
        - (0.04 + 0.015 * earlier) * slow_scale.max(0.0) * (-surface / 0.2).exp()
        + 0.008 * x[OFFSET]
        + 0.008 * x[CURVE_V]
}

/// P is zero, so that the secant over SOC is the tangent.
fn linearised_at(mean: Vector) -> Measurement {
    let filter = Hypothesis { mean, covariance: Default::default(), ..Hypothesis::new(0.0, 0.0) };
    Measurement::new(&filter, &straight_cell(), &TUNING.other_cell, &under_load())
}

#[test]
fn h_agrees_with_finite_differences_but_for_its_stated_approximations() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut negative_scales = 0;
    for _ in 0..200 {
        let mut x: Vector = from_fn(|_| 2.0 * random.f64() - 1.0);
        x[SOC] = 0.5 + 0.4 * x[SOC];
        let found = linearised_at(x);
        assert_near(found.innovation, 3.3 - h(&x), 1e-6);

        let mut expected: Vector = from_fn(|state| {
            let shifted = |by: f64| h(&from_fn(|i| x[i] + by * f64::from(i == state)));
            (shifted(1e-6) - shifted(-1e-6)) / 2e-6
        });
        // First: H leaves out that the size of the SOC axis's error depends on SOC.
        expected[SOC] *= 1.03 / (1.03 - 0.02 * x[CURVE_SOC]);
        // Second: H leaves out that depletion is held at zero while `slow_scale` is negative.
        let slow_scale = 1.0 + 0.375 * x[RESISTANCE] + 1.05 * x[SLOW_RESISTANCE];
        if slow_scale < 0.0 {
            let depletion_v = (0.04 + 0.015 * x[EARLIER_LOAD]) * (-surface(&x) / 0.2).exp();
            expected[RESISTANCE] -= 0.375 * depletion_v;
            expected[SLOW_RESISTANCE] -= 1.05 * depletion_v;
            negative_scales += 1;
        }
        for (state, (found, expected)) in found.h.iter().zip(expected).enumerate() {
            assert!(
                (found - expected).abs() < 1e-5,
                "H[{state}] is {found}, not {expected}: {x:?}"
            );
        }
    }
    assert!(negative_scales > 0);
}

#[test]
fn r_is_the_sum_of_its_four_terms() {
    let mut x = [0.0; STATES];
    // The surface SOC is then 0.5, where the earlier load takes 12 + 20 + 15 exp(-2.5) = 33.23 mV.
    (x[SOC], x[EARLIER_LOAD]) = (0.57 / 1.03 - 0.01, 2.0);
    let millivolts: [f64; 4] = [2.0, 0.7 * 8.0, 0.3 * 2.0 * 33.231, 0.05 * 80.0];
    assert_near(linearised_at(x).r * 1e6, millivolts.iter().map(|mv| mv * mv).sum(), 0.01);
}

#[test]
fn the_prediction_is_f_p_f_transposed_plus_q() {
    let mut random = fastrand::Rng::with_seed(2);
    // Between the branches; against a branch; with the current unknown; and with both caps reached.
    for (hysteresis, soc_used, no_current_hours, soc_sigma) in [
        (0.5, 0.03, 0.0, 0.02),
        (0.8, -0.04, 0.0, 0.02),
        (0.0, 0.01, 0.1, 0.02),
        (0.0, 0.0, 0.5, 0.35),
    ] {
        let hours = 0.5;
        let mut root = Matrix::from_fn(|_, _| random.f64() - 0.5);
        for (state, sigma) in [(SOC, soc_sigma), (BIAS, 0.01), (HYSTERESIS, 0.5)] {
            root.set_row(state, &(root.row(state).normalize() * sigma));
        }
        let p = root * root.transpose();
        let mut x: Vector = from_fn(|_| random.f64() - 0.5);
        (x[SOC], x[BIAS], x[HYSTERESIS]) = (0.6, 0.004, hysteresis);

        let mut f_count = Matrix::identity();
        (f_count[(SOC, BIAS)], f_count[(SOC, GAIN)]) = (hours, -0.02 * soc_used);
        let sigma = (f_count * p * f_count.transpose())[(SOC, SOC)].sqrt();
        let unknown = f64::min((sigma + 0.5 * no_current_hours).powi(2) - sigma * sigma, 0.1);
        let mut q_count = Matrix::zeros();
        (q_count[(SOC, SOC)], q_count[(BIAS, BIAS)]) = (9e-8 * hours + unknown, 1e-8 * hours);

        let change = -soc_used * (1.0 + 0.02 * x[GAIN]) + x[BIAS] * hours;
        let unclamped = hysteresis + 20.0 * change;
        let clamped = unclamped.clamp(-1.0, 1.0);
        let lengths = change.abs() / 0.07 + hours / 48.0;
        let decay = SVector::<f64, STATES>::from_fn(|state, _| match state {
            SOC => f64::min(0.4 / (sigma * sigma + q_count[(SOC, SOC)]).sqrt(), 1.0),
            HYSTERESIS => (-2.0 * (unclamped - clamped).abs()).exp(),
            GAIN | OFFSET | GAP => f64::exp(-hours / 2000.0),
            CURVE_V => (-lengths).exp(),
            RESISTANCE | SLOW_RESISTANCE | CURVE_SOC => (-lengths / 3.0).exp(),
            _ => 1.0,
        });
        let q_decay = SVector::<f64, STATES>::from_fn(|state, _| match state {
            SOC | BIAS | EARLIER_LOAD => 0.0,
            HYSTERESIS => 0.2 * (clamped - hysteresis).abs() * (1.0 - (0.5 * decay[state]).powi(2)),
            _ => 1.0 - decay[state].powi(2),
        });
        let d = Matrix::from_diagonal(&decay);
        let (f, q) = (d * f_count, d * q_count * d + Matrix::from_diagonal(&q_decay));
        let expected = f * p * f.transpose() + q;

        let covariance = from_fn(|i| from_fn(|j| p[(i, j)]));
        let mut filter = Hypothesis { mean: x, covariance, ..Hypothesis::new(0.0, 0.0) };
        let interval = Interval { hours, soc_used, no_current_hours };
        filter.predict(&straight_cell(), &TUNING.other_cell, &interval);
        for i in 0..STATES {
            let mean = match i {
                SOC => x[SOC] + change,
                HYSTERESIS => clamped,
                _ => decay[i] * x[i],
            };
            assert_near(filter.mean[i], mean, 1e-14);
            (0..STATES).for_each(|j| assert_near(filter.covariance[i][j], expected[(i, j)], 1e-14));
        }
    }
}
