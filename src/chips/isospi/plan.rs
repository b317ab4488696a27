//! What is converted in which read: the lightest plan that still meets the deadlines.

use std::time::Duration;

use super::ChainWiring;
use super::family::{Clear, Job, Measurement};
use super::timeline::{Timeline, Times};
use crate::chips::wiring::Context;

/// What the deadlines leave with the default delays, less 10 ms. The second includes one read.
const MAX_OPEN_WIRE_TIME: Duration = Duration::from_millis(260);
const MAX_TEMPERATURE_TIME: Duration = Duration::from_millis(520);
/// Between two measurements of the stack, unless the period is longer.
const STATUS_INTERVAL: Duration = Duration::from_millis(80);
/// A longer read would put the other deadlines at risk.
const MAX_READ_MS: u64 = 60;
/// Kept between the longest gap in the readings and `lost_after_ms`.
const LOST_MARGIN: Duration = Duration::from_millis(5);
/// Open-wire tests in one round of the multiplexer.
const MAX_WIRE_TESTS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Task {
    Status,
    /// One pass in one half of the test, which may be that half's first or last.
    OpenWire {
        half: usize,
        first: bool,
        last: bool,
    },
    Gpios,
    /// One of the multiplexer's slots.
    Multiplexed(usize),
    /// The tests take turns, one in each round. The step's job is the longest of them.
    SelfTest,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    pub task: Task,
    pub job: Job,
}

#[derive(Clone, Debug, Default)]
pub struct Read {
    /// Converted while the cells are fetched.
    pub status: Option<Step>,
    pub steps: Vec<Step>,
    /// The last step is left converting while the thread sleeps, and the next read fetches it.
    pub leaves_running: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// One round.
    pub reads: Vec<Read>,
    pub times: Times,
}

impl Plan {
    pub fn choose(wiring: &ChainWiring, pack: &Context) -> Self {
        let room = pack.lost_after.saturating_sub(pack.period + LOST_MARGIN);
        let max_read = room.min(Duration::from_millis(MAX_READ_MS));
        let groups = wiring.job(Measurement::Cells).groups().count();
        let max_wire_tests = if wiring.slots.is_empty() { 1 } else { MAX_WIRE_TESTS };
        let mut best: Option<(_, Self)> = None;
        for per_fetch in [groups, groups.div_ceil(2), 1] {
            for wire_tests in 1..=max_wire_tests {
                let steps = round(wiring, wire_tests, per_fetch);
                for budget in (0..=MAX_READ_MS).map(Duration::from_millis) {
                    let reads = fill_reads(wiring, &steps, budget, pack.period);
                    let times = Timeline::new(wiring).play(&reads, pack.period);
                    let (too_long, late) = (times.read.saturating_sub(max_read), lateness(&times));
                    // Scans that outlast the period are worth it only where they meet the deadlines.
                    let rank =
                        (too_long, !late.is_zero(), late + times.overrun * 4, times.mean_read);
                    if best.as_ref().is_none_or(|(best, _)| rank < *best) {
                        best = Some((rank, Self { reads, times }));
                    }
                    if late.is_zero() || !too_long.is_zero() {
                        break;
                    }
                }
            }
        }
        best.map(|(_, plan)| plan).unwrap_or_default()
    }
}

fn lateness(times: &Times) -> Duration {
    times.open_wire.saturating_sub(MAX_OPEN_WIRE_TIME)
        + (times.temperature + times.read).saturating_sub(MAX_TEMPERATURE_TIME)
}

/// The cells overwrite the open-wire results, so each `per_fetch` groups of them need a pass of their own.
fn open_wire_half(wiring: &ChainWiring, half: usize, per_fetch: usize) -> Vec<Step> {
    let job = wiring.job(Measurement::OpenWire { half });
    let groups: Vec<usize> = job.groups().collect();
    let fetches = groups.chunks(per_fetch).map(|part| job.fetching(part.iter().map(|at| 3 * at)));
    let unread = Job { clear: Clear::None, groups: 0, ..job };
    let jobs: Vec<Job> =
        std::iter::repeat_n(unread, wiring.family.open_wire_passes() - 1).chain(fetches).collect();
    let step = |(at, job): (usize, &Job)| Step {
        task: Task::OpenWire { half, first: at == 0, last: at + 1 == jobs.len() },
        job: *job,
    };
    jobs.iter().enumerate().map(step).collect()
}

/// The steps of one round, each with its time: so many open-wire tests, spread evenly among the rest.
fn round(wiring: &ChainWiring, wire_tests: usize, per_fetch: usize) -> Vec<(Step, Duration)> {
    let wires: Vec<Step> =
        (0..2 * wire_tests).flat_map(|half| open_wire_half(wiring, half % 2, per_fetch)).collect();
    let has_sensors = !wiring.slots.is_empty() || !wiring.thermistor_gpios.is_empty();
    let gpios = (has_sensors && !wiring.family.model().has_slow_status)
        .then(|| Step { task: Task::Gpios, job: wiring.job(Measurement::Gpios) });
    let slots = wiring.slots.iter().enumerate().map(|(at, slot)| Step {
        task: Task::Multiplexed(at),
        job: wiring.job(Measurement::Gpio(slot.gpio)),
    });
    let tests = wiring.family.self_tests(wiring.job(Measurement::Cells).groups);
    let longest = tests.iter().filter(|test| !test.only_at_start).max_by_key(|test| test.job.time);
    let test = longest.map(|test| Step { task: Task::SelfTest, job: test.job.fetching([0]) });
    let others: Vec<Step> = gpios.into_iter().chain(slots).chain(test).collect();

    let mut placed = Vec::new();
    for (steps, scale) in [(&wires, others.len()), (&others, wires.len())] {
        placed.extend(steps.iter().enumerate().map(|(at, step)| ((2 * at + 1) * scale, *step)));
    }
    placed.sort_by_key(|(place, _)| *place);
    placed.into_iter().map(|(_, step)| (step, Timeline::new(wiring).time_of(&step))).collect()
}

/// Gives each read as many steps as fit in `budget`, and at least one thing to do.
fn fill_reads(
    wiring: &ChainWiring,
    steps: &[(Step, Duration)],
    budget: Duration,
    period: Duration,
) -> Vec<Read> {
    let is_slow = wiring.family.model().has_slow_status;
    let status = Step { task: Task::Status, job: wiring.job(Measurement::Status) };
    let status_every = (STATUS_INTERVAL.as_micros() / period.as_micros().max(1)).max(1) as usize;
    let status_time = Timeline::new(wiring).time_of(&status);
    let (mut steps, mut reads) = (steps.iter().peekable(), Vec::new());
    while steps.peek().is_some() {
        let has_status = reads.len().is_multiple_of(status_every);
        let may_be_empty = has_status && status_every > 1;
        let mut used = if may_be_empty { status_time } else { Duration::ZERO };
        let mut read = Read::default();
        while let Some((step, time)) = steps
            .next_if(|(_, time)| used + *time <= budget || (read.steps.is_empty() && !may_be_empty))
        {
            read.steps.push(*step);
            used += *time;
        }
        read.steps.extend((has_status && is_slow).then_some(status));
        read.status = (has_status && !is_slow).then_some(status);
        read.leaves_running = if is_slow { has_status } else { !read.steps.is_empty() };
        reads.push(read);
    }
    reads
}
