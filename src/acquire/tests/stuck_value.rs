//! The first board repeats itself while the other six cells move. The plateau is 3.2 to 3.4 V.

use crate::acquire::poll::Change;
use crate::acquire::stuck_value::StuckValueMonitor;
use crate::channel::{Quality, Reading};
use crate::time::Uptime;
use crate::units::Volts;

/// The times, in ms, at which it counts as frozen. `shown` is the share of the movement that the pack voltage
/// has beyond the sum of the cells, and `answers_at` a moment at which the board's answer does change.
fn frozen_at(start: f64, moved: fn(f64) -> f64, shown: f64, answers_at: Option<u64>) -> Vec<u64> {
    let pack = crate::config::reference();
    let layout = &pack.rules.layout;
    let mut watch =
        StuckValueMonitor::new(&pack.channels, &pack.sources, &pack.rules, Volts(3.2)..=Volts(3.4));
    let good = |value| Reading { quality: Quality::Good, value, raw: value, ..Reading::default() };
    let mut readings = vec![good(start); pack.channels.len()];
    let is_frozen = |millis: &u64| {
        let moved = moved(*millis as f64 / 1000.0);
        layout.cell_voltages[1..].iter().for_each(|id| readings[id.0] = good(start + moved));
        // The pack's chip is also half a volt off, which says nothing about any board.
        readings[layout.pack_voltage.unwrap().0] = good(7.0 * start + (6.0 + shown) * moved + 0.5);
        let change = if answers_at == Some(*millis) { Change::Slight } else { Change::None };
        watch.polled(0, Some(change), Uptime::from_millis(*millis));
        watch.update(layout, &readings);
        watch.frozen().next().is_some()
    };
    (0..30_000).step_by(50).filter(is_frozen).collect()
}

fn falling(seconds: f64) -> f64 {
    -0.006 * seconds
}

fn rising(seconds: f64) -> f64 {
    0.006 * seconds
}

fn load_step(seconds: f64) -> f64 {
    if seconds < 5.0 { 0.0 } else { -0.03 }
}

#[test]
fn a_drift_is_excused_only_off_the_plateau_and_while_the_pack_voltage_agrees() {
    let is_found = |start, moved, shown| !frozen_at(start, moved, shown, None).is_empty();
    assert!(is_found(3.39, falling, 0.0));
    for (start, moved) in [(3.21, falling as fn(f64) -> f64), (3.39, rising)] {
        assert!(!is_found(start, moved, 0.0) && !is_found(start, moved, 0.4), "{start} V");
        assert!(is_found(start, moved, 1.0), "{start} V");
    }
}

#[test]
fn a_load_step_is_never_excused_and_the_board_gets_one_more_window_to_follow() {
    // A window is 256 ms of sample age and 210 ms of patience, so 500 ms of whole periods.
    for start in [3.3, 3.0] {
        assert_eq!(frozen_at(start, load_step, 0.0, None).first(), Some(&6000));
    }
}

#[test]
fn a_board_that_answers_again_starts_afresh() {
    let times = frozen_at(3.3, load_step, 0.0, Some(6100));
    assert_eq!(times, [6000, 6050]);
}
