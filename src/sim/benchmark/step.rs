//! The time of one control step: calibrate, judge, set the pins and publish.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::stage::{self, Stage};
use super::{Row, percentile};
use crate::acquire::Progress;
use crate::cli::Outcome;
use crate::config::Settings;
use crate::daemon::{self, CONTROL_CLOCK, Control, Parts};
use crate::hal::Hardware;
use crate::sim::board::SimBoard;
use crate::time::{Uptime, WallTime};

const STEPS: usize = 20_000;

pub fn measure(stage: &Stage) -> Outcome<Vec<Row>> {
    let median = |settings: Arc<Settings>| {
        let mut times = Vec::with_capacity(STEPS);
        let view = each_step(&settings, stage::GENTLE_LOAD, STEPS, |control, now| {
            let began = Instant::now();
            control.wake(now);
            times.push(began.elapsed());
        })?;
        stage::still_closed(&view).map(|()| 1e6 * percentile(&mut times, 0.5))
    };
    let (small, large) = (median(stage.reference("small")?)?, median(stage.large("large")?)?);
    Ok(vec![
        Row::new("One control step, 7 cells, median", small, "µs").under(10.0),
        Row::new("One control step, 144 cells, median", large, "µs").under(100.0),
        Row::new("The same for each of the 144 cells", 1e3 * large / 144.0, "ns").within(
            1.0,
            "each of 7",
            1e3 * small / 7.0,
        ),
    ])
}

/// Scans every bus on the virtual clock, then has `wake` wake the control loop, `steps` times over.
fn each_step(
    settings: &Arc<Settings>,
    scenario: &str,
    steps: usize,
    mut wake: impl FnMut(&mut Control, Uptime),
) -> Outcome<crate::api::View> {
    let world = stage::world(settings, scenario)?;
    let board = Arc::new(SimBoard::new(&world, &settings.relay, false));
    let Parts { mut control, mut scanners, mut hub, .. } = crate::cli::runtime()?
        .block_on(daemon::assemble(settings.clone(), &(board.clone() as _)))?;
    let mut tick = Uptime::ZERO;
    for _ in 0..steps {
        let mut now = tick;
        for (bus, scanner) in &mut scanners {
            board.virtual_clock(bus).advance_to(tick);
            while scanner.step() != Progress::Scanned {}
            now = now.max(board.clock(bus).now() + Duration::from_micros(1));
            while !matches!(scanner.step(), Progress::IdleUntil(_)) {}
        }
        // The model's own work is not the control loop's.
        board.virtual_clock(CONTROL_CLOCK).advance_to(now);
        world.lock().advance_to(now);
        wake(&mut control, now);
        hub.catch_up(WallTime(0));
        tick = now.next_multiple(settings.rules.timing.period);
    }
    Ok(hub.view().clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_control_step_never_allocates_even_as_warnings_come_and_faults_latch() {
        let stage = Stage::new(&std::env::temp_dir()).unwrap();
        let error = "[[event]]\nat_s = 0.5\nload_a = 380\n[[event]]\nat_s = 1\nset = 'cell.1.voltage'\nvalue = 4.2\n\
                       [[event]]\nat_s = 2\nfail = 'cell.2.voltage'\nmode = 'ones'";
        for settings in [stage.reference("small").unwrap(), stage.large("large").unwrap()] {
            let mut allocations = 0;
            let count = |control: &mut Control, now| {
                allocations += allocation_counter::measure(|| _ = control.wake(now)).count_total
            };
            let view = each_step(&settings, error, 300, count).unwrap();
            assert!(view.faults.len() >= 3);
            // The simulator's own note of the relay's first move.
            assert_eq!(allocations, 1);
        }
    }
}
