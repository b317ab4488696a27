//! The first board repeats itself while the other six cells move. The plateau is 3.2 to 3.4 V.

use crate::acquire::poll::Change;
use crate::acquire::stuck_value::StuckValueMonitor;
use crate::channel::{Quality, Reading};
use crate::protection::CellSet;
use crate::protection::cross_checks::GapVerdict::{self, Explained, Unexplained};
use crate::time::Uptime;
use crate::units::Volts;

/// The times, in ms, at which it counts as frozen. `answers_at` is a moment
/// at which the board's answer does change.
fn frozen_at(
    start: f64,
    moved: fn(f64) -> f64,
    gap: GapVerdict,
    answers_at: Option<u64>,
) -> Vec<u64> {
    let pack = crate::config::reference();
    let layout = &pack.rules.layout;
    let mut watch =
        StuckValueMonitor::new(&pack.channels, &pack.sources, &pack.rules, Volts(3.2)..=Volts(3.4));
    let good = |value| Reading { quality: Quality::Good, value, raw: value, ..Reading::default() };
    let mut readings = vec![good(start); pack.channels.len()];
    let is_frozen = |millis: &u64| {
        let moved = moved(*millis as f64 / 1000.0);
        layout.cell_voltages[1..].iter().for_each(|id| readings[id.0] = good(start + moved));
        readings[layout.pack_voltage.unwrap().0] = good(7.0 * start + 6.0 * moved);
        let change = if answers_at == Some(*millis) { Change::Slight } else { Change::None };
        watch.polled(0, Some(change), Uptime::from_millis(*millis));
        watch.update(&readings, CellSet::EMPTY, gap);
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
fn a_drift_counts_from_30_mv_if_the_pack_voltage_disagrees_and_from_100_mv_on_the_plateau() {
    let found_at = |start, moved, gap| frozen_at(start, moved, gap, None).first().copied();
    // At 6 mV a second, whole windows are 27 mV apart after 5 s and 100 mV after 17.5 s; one more confirms it.
    assert_eq!(found_at(3.39, falling, Explained), Some(18_500));
    for (start, moved) in [(3.21, falling as fn(f64) -> f64), (3.39, rising)] {
        assert_eq!(found_at(start, moved, Explained), None, "{start} V");
        assert!(
            found_at(start, moved, Unexplained).is_some_and(|at| (5500..=6500).contains(&at)),
            "{start} V"
        );
    }
}

#[test]
fn a_load_step_is_never_excused_and_the_board_gets_one_more_window_to_follow() {
    // A window is 256 ms of sample age and 210 ms of `lost_after_ms`, so 500 ms of whole periods.
    for start in [3.3, 3.0] {
        assert_eq!(frozen_at(start, load_step, Explained, None).first(), Some(&6000));
    }
}

#[test]
fn a_board_that_answers_again_starts_afresh() {
    let times = frozen_at(3.3, load_step, Explained, Some(6100));
    assert_eq!(times, [6000, 6050]);
}
