//! Plays a plan on paper, frame by frame and on a slow host, to see how old each reading can get.

use std::time::Duration;

use super::ChainWiring;
use super::family::{Clear, Job, Measurement};
use super::link::{COMMAND_BYTES, GROUP_BYTES, PULSE_BYTES, STAYS_READY};
use super::multiplexer::Select;
use super::plan::{Read, Step, Task};
use super::registers::I2C_CLOCK_BYTES;
use crate::hal::{MAX_CALL_TIME, SpiLink};
use crate::time::Uptime;

/// The rest of each period is left for the kernel's own delays, and for catching up after one.
const PLANNED_SHARE: f64 = 0.85;
/// Enough for every kind of result to be replaced twice.
const ROUNDS: usize = 3;

#[derive(Clone, Copy, Debug, Default)]
pub struct Times {
    /// The longest read, and the mean.
    pub read: Duration,
    pub mean_read: Duration,
    /// How far the reads pass their share of the period, on average.
    pub overrun: Duration,
    /// How old these can be at the end of a read.
    pub status: Duration,
    pub temperature: Duration,
    /// How long a broken wire can pass for a good one.
    pub open_wire: Duration,
}

/// When each result of one kind was sampled, and the number of the read that first gave it.
#[derive(Default)]
struct Results {
    sampled: Vec<Uptime>,
    given: Vec<usize>,
}

impl Results {
    /// The oldest that one gets before the one `later` places on replaces it.
    fn max_age(&self, later: usize, read_ends: &[Uptime]) -> Duration {
        let pairs = self.sampled.iter().zip(self.given.iter().skip(later));
        let ages = pairs.map(|(sampled, read)| read_ends[read.saturating_sub(1)] - *sampled);
        ages.max().unwrap_or_default()
    }
}

pub struct Timeline<'a> {
    wiring: &'a ChainWiring,
    /// A frame of each kind, with its system call.
    command: Duration,
    group: Duration,
    wake: Duration,
    now: Uptime,
    idle_from: Uptime,
    settled: Uptime,
    read_ends: Vec<Uptime>,
    status: Results,
    wires: Results,
    gpios: Results,
    slots: Results,
}

impl<'a> Timeline<'a> {
    pub fn new(wiring: &'a ChainWiring) -> Self {
        let (link, chips) = (&wiring.link, wiring.boards.len());
        Self {
            wiring,
            command: link.time(COMMAND_BYTES) + MAX_CALL_TIME,
            group: link.time(COMMAND_BYTES + GROUP_BYTES * chips) + MAX_CALL_TIME,
            wake: link.frames_time(chips + 1, PULSE_BYTES) + MAX_CALL_TIME,
            now: Uptime::ZERO,
            idle_from: Uptime::ZERO + STAYS_READY,
            settled: Uptime::ZERO,
            read_ends: Vec::new(),
            status: Results::default(),
            wires: Results::default(),
            gpios: Results::default(),
            slots: Results::default(),
        }
    }

    /// One step by itself.
    pub fn time_of(mut self, step: &Step) -> Duration {
        let done = self.start(step);
        self.finish(step, done);
        self.now.as_duration()
    }

    pub fn play(mut self, reads: &[Read], period: Duration) -> Times {
        let cells = self.wiring.job(Measurement::Cells);
        let (mut times, mut running) = (Times::default(), None);
        for read in reads.iter().cycle().take(ROUNDS * reads.len()) {
            let started = self.now;
            if let Some((step, done)) = running.take() {
                self.finish(step, done);
            }
            let done = self.convert(&cells, Uptime::ZERO);
            self.wait(&cells, done);
            let status = read.status.as_ref().map(|step| (step, self.start(step)));
            self.fetch(&cells);
            status.into_iter().for_each(|(step, done)| self.finish(step, done));
            for (at, step) in read.steps.iter().enumerate() {
                let done = self.start(step);
                if read.leaves_running && at + 1 == read.steps.len() {
                    running = Some((step, done));
                } else {
                    self.finish(step, done);
                }
            }
            let took = self.now - started;
            times.read = times.read.max(took);
            times.mean_read += took;
            times.overrun += took.saturating_sub(period.mul_f64(PLANNED_SHARE));
            self.read_ends.push(self.now);
            self.now = self.now.max(started.next_multiple(period));
        }
        let (ends, count) = (&self.read_ends, self.read_ends.len().max(1) as u32);
        let status = self.status.max_age(1, ends);
        Times {
            mean_read: times.mean_read / count,
            overrun: times.overrun / count,
            status,
            temperature: match self.wiring.slots.len() {
                0 if self.wiring.family.model().has_slow_status => status,
                0 => self.gpios.max_age(1, ends),
                slots => self.slots.max_age(slots, ends),
            },
            // A wire that breaks just too late for one half needs the other, and the first again.
            open_wire: self.wires.max_age(2, ends),
            ..times
        }
    }

    fn frame(&mut self, time: Duration) {
        if self.wiring.idles() && self.now >= self.idle_from {
            self.now = self.now + self.wake;
        }
        self.idle_from = self.now + STAYS_READY;
        self.now = self.now + time;
    }

    /// Gives the time of its end.
    fn convert(&mut self, job: &Job, not_before: Uptime) -> Uptime {
        if job.mutes {
            self.frame(self.command);
        }
        match job.clear {
            Clear::None => {}
            Clear::Flags(..) => self.frame(self.group),
            Clear::Unchecked(_) | Clear::CheckedDuring { .. } => self.frame(self.command),
            Clear::CheckedBefore { .. } => {
                self.frame(self.command);
                self.frame(self.group);
            }
        }
        self.now = self.now.max(not_before);
        self.frame(self.command);
        let done = self.now + job.time;
        if matches!(job.clear, Clear::CheckedDuring { .. }) {
            self.frame(self.group);
        }
        done
    }

    fn wait(&mut self, job: &Job, done: Uptime) {
        self.now = self.now.max(done);
        if job.mutes {
            self.frame(self.command);
        }
    }

    fn fetch(&mut self, job: &Job) {
        job.groups().for_each(|_| self.frame(self.group));
    }

    fn start(&mut self, step: &Step) -> Uptime {
        match step.task {
            Task::Status => self.status.sampled.push(self.now),
            Task::OpenWire { first: true, .. } => self.wires.sampled.push(self.now),
            Task::Gpios => self.gpios.sampled.push(self.now),
            Task::Multiplexed(_) => {
                self.slots.sampled.push(self.now);
                return self.convert(&step.job, self.settled);
            }
            Task::OpenWire { .. } | Task::SelfTest => {}
        }
        self.convert(&step.job, Uptime::ZERO)
    }

    fn finish(&mut self, step: &Step, done: Uptime) {
        self.wait(&step.job, done);
        self.fetch(&step.job);
        let read = self.read_ends.len();
        match step.task {
            Task::Status => self.status.given.push(read),
            Task::OpenWire { last: true, .. } => self.wires.given.push(read),
            Task::Gpios => self.gpios.given.push(read),
            Task::Multiplexed(slot) => {
                self.slots.given.push(read);
                self.select_after(slot);
            }
            Task::OpenWire { .. } | Task::SelfTest => {}
        }
    }

    fn select_after(&mut self, slot: usize) {
        let (wiring, slots) = (self.wiring, &self.wiring.slots);
        let Some(multiplexer) = &wiring.multiplexer else { return };
        match &multiplexer.select {
            Select::Lines(_) => {
                let lines = wiring.bits_of(multiplexer.line_levels(usize::MAX), 0);
                let groups = lines.iter().filter(|bits| **bits != [0; 3]).count();
                (0..2 * groups).for_each(|_| self.frame(self.group));
            }
            Select::I2c { part, .. } => {
                let unit = |slot: usize| slots[slot].channel.map(|at| at / multiplexer.width());
                let (old, new) = (unit(slot), unit((slot + 1) % slots.len()));
                let hz = part.max_spi_hz().min(wiring.link.hz);
                let slow = SpiLink { hz, path: String::new(), ..wiring.link };
                for _ in old.filter(|_| old != new).into_iter().chain(new) {
                    self.frame(self.group);
                    self.frame(slow.time(COMMAND_BYTES + I2C_CLOCK_BYTES) + MAX_CALL_TIME);
                    self.frame(self.group);
                }
            }
        }
        self.settled = self.now + multiplexer.settling;
    }
}
