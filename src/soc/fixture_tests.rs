//! The filter's states are stored by position and in fixed steps, so those are part of the format.

use serde_json::Value;

use super::GaugeState;
use super::hypothesis::{
    BIAS, CURVE_SOC, CURVE_V, EARLIER_LOAD, GAIN, GAP, HYSTERESIS, OFFSET, RESISTANCE,
    SLOW_RESISTANCE, SOC,
};

/// Each state with its step, in the order in which version 1 stored them. Never reorder this.
const V1: [(usize, f64); 11] = [
    (SOC, 1e-5),
    (BIAS, 1e-6),
    (HYSTERESIS, 1e-3),
    (GAIN, 1e-3),
    (OFFSET, 1e-3),
    (GAP, 1e-3),
    (RESISTANCE, 1e-3),
    (SLOW_RESISTANCE, 1e-3),
    (CURVE_V, 1e-3),
    (CURVE_SOC, 1e-3),
    (EARLIER_LOAD, 1e-3),
];

#[test]
fn each_number_that_version_1_stored_reaches_its_own_state() {
    let expected: Value =
        serde_json::from_str(include_str!("../../tests/fixtures/v1/expected.json")).unwrap();
    let stored = &expected["learned"]["gauge"];
    let number = |key: &str, index: usize| stored[key][index].as_f64().unwrap();
    let state: GaugeState = serde_json::from_value(stored.clone()).unwrap();
    let filter = state.summary().unwrap();

    let mut wrong = Vec::new();
    let mut check = |what: String, found: f64, expected: f64| {
        if (found - expected).abs() > 1e-9 * expected.abs() + 1e-18 {
            wrong.push(format!("{what}: {found} for {expected}"));
        }
    };
    // `spread` is L by rows, and P = LLᵀ.
    let lower = |row: usize, column| number("spread", row * (row + 1) / 2 + column) * V1[row].1;
    for (i, (row, step)) in V1.into_iter().enumerate() {
        let mean = if i == 0 { stored["soc"].as_f64().unwrap() } else { number("mean", i) * step };
        check(format!("mean {i}"), filter.mean[row], mean);
        for (j, (column, _)) in V1.into_iter().enumerate() {
            let covariance = (0..=i.min(j)).map(|k| lower(i, k) * lower(j, k)).sum();
            check(format!("covariance {i} {j}"), filter.covariance[row][column], covariance);
        }
    }
    for (i, c_rate) in state.rc_currents().0.into_iter().enumerate() {
        check(format!("recent_load {i}"), c_rate, number("recent_load", i) * 1e-3);
    }
    assert_eq!(wrong, [""; 0]);
}
