//! Decides what to store and when. The disk is an SD card, so state is written when it has changed
//! enough to matter, not on a timer.

use std::time::Duration;

use super::backlog::Backlog;
use super::fault_record::FaultRecorder;
use super::history::History;
use super::latch_queue::LatchQueue;
use super::rows::{Batch, EventRow, FaultRow, Learned, Stamp, State};
use super::{StoreError, blob};
use crate::api::{FaultEntry, View};
use crate::protection::{self, LeftOut};
use crate::time::Uptime;
use crate::units::Amps;

/// A power cut may lose 0.1 point of SOC or one second of current, whichever is more. These leave the
/// rest of that for the period and the commit.
const SOC_STEP: f64 = 0.0007;
const CURRENT_FOR: Duration = Duration::from_millis(700);
/// For what changes without moving SOC.
const SLOW_INTERVAL: Duration = Duration::from_secs(600);
pub(super) const RETRY_AFTER: Duration = Duration::from_secs(2);
pub(super) const STALLED_AFTER: Duration = Duration::from_secs(3);

pub struct Recorder {
    pub latch: LatchQueue,
    backlog: Backlog,
    history: History,
    records: FaultRecorder,
    saved: State,
    saved_at: Uptime,
    /// Faults with a lower serial number have their row.
    next_fault: u32,
    /// The sensors that this run has recorded as left out.
    left_out: Vec<LeftOut>,
    writing_since: Option<Uptime>,
    failure: Option<Failure>,
    stopping: bool,
}

struct Failure {
    message: String,
    at: Uptime,
    /// Bulk failed, so a small write that succeeds does not show that the disk has room.
    with_bulk: bool,
    retry_now: bool,
}

impl Recorder {
    /// `saved` is the state at the start. Its first `known_faults` faults have rows from an earlier run.
    pub fn new(saved: State, known_faults: u32) -> Self {
        Self {
            latch: LatchQueue::default(),
            backlog: Backlog::default(),
            history: History::default(),
            records: FaultRecorder::default(),
            saved,
            saved_at: Uptime::ZERO,
            next_fault: known_faults,
            left_out: Vec::new(),
            writing_since: None,
            failure: None,
            stopping: false,
        }
    }

    pub fn observe(&mut self, view: &View, learned: impl FnOnce() -> Learned) {
        if let Some(row) = self.history.add(view) {
            self.backlog.add_history(row);
        }
        if let Some(record) = self.records.add(view) {
            self.backlog.add_record(record);
        }
        let known = self.next_fault;
        for fault in view.faults.iter().filter(|fault| fault.serial >= known) {
            self.add_fault(view, fault);
        }
        self.follow_left_out(view);
        self.stopping = view.snapshot.state == protection::State::Stopped;
        if self.stopping {
            self.history.finish().into_iter().for_each(|row| self.backlog.add_history(row));
            self.records.finish().into_iter().for_each(|record| self.backlog.add_record(record));
        }

        let waited = view.snapshot.at - self.saved_at;
        let soc_moved = match (view.soc, self.saved.learned.soc()) {
            (Some(soc), Some(saved)) => (soc.best - saved).abs() >= soc_step(view),
            (now, _) => now.is_some(),
        };
        if soc_moved || self.stopping || view.faults != self.saved.latch || waited >= SLOW_INTERVAL
        {
            self.save(view, learned());
        }
    }

    /// Stores the state now, if it has changed at all.
    pub fn save(&mut self, view: &View, learned: Learned) {
        let mut state = State {
            learned,
            latch: view.faults.clone(),
            boot_id: self.saved.boot_id.clone(),
            running: !self.stopping,
            revision: self.saved.revision,
        };
        if state.latch != self.saved.latch || state.running != self.saved.running {
            state.revise();
            self.latch.set(&state);
        }
        self.saved_at = view.snapshot.at;
        if state != self.saved {
            self.saved = state.clone();
            self.backlog.set_state(state);
        }
    }

    fn add_fault(&mut self, view: &View, fault: &FaultEntry) {
        self.next_fault = fault.serial.saturating_add(1);
        let (record, rows) = self.records.fault(view, fault.serial);
        rows.into_iter().for_each(|row| self.backlog.add_record(row));
        let mut sample = Vec::new();
        blob::push_sample(&mut sample, view);
        self.backlog.add_fault(FaultRow {
            stamp: Stamp::of(view),
            fault: fault.clone(),
            record,
            sample,
        });
        if let Some(failure) = &mut self.failure {
            failure.retry_now = true;
        }
    }

    /// An event for each sensor that is left out, in every run for as long as it is, and one when it returns.
    fn follow_left_out(&mut self, view: &View) {
        let (settings, layout) = (view.settings(), &view.settings().rules.layout);
        if layout.left_out == self.left_out {
            return;
        }
        let before = std::mem::replace(&mut self.left_out, layout.left_out.clone());
        for sensor in before.iter().filter(|sensor| !layout.is_left_out(sensor.channel)) {
            let message = format!("{} is in use again.", settings.channels[sensor.channel].name);
            self.event(view, "sensor_restored", message);
        }
        for (sensor, (_, message)) in layout.left_out.iter().zip(settings.left_out()) {
            if !before.contains(sensor) {
                self.event(view, "sensor_left_out", message);
            }
        }
    }

    pub fn event(&mut self, view: &View, kind: &'static str, detail: String) {
        self.backlog.add_event(EventRow { stamp: Stamp::of(view), kind, detail });
    }

    /// The next transaction, if one is due and the last has been reported to `finished`.
    pub fn next_batch(&mut self, now: Uptime) -> Option<Batch> {
        let resting = self
            .failure
            .as_ref()
            .is_some_and(|failure| !failure.retry_now && now - failure.at < RETRY_AFTER);
        if self.writing_since.is_some() || resting {
            return None;
        }
        let batch = self.backlog.take(now, self.failure.is_some(), self.stopping)?;
        self.writing_since = Some(now);
        Some(batch)
    }

    pub fn finished(&mut self, batch: Batch, result: Result<(), StoreError>, now: Uptime) {
        self.writing_since = None;
        let bulk = batch.record.is_some() || !batch.history.is_empty();
        match result {
            Ok(()) => drop(self.failure.take_if(|failure| bulk || !failure.with_bulk)),
            Err(error) => {
                // State that failed together with bulk gets a second chance alone.
                let retry_now = bulk && batch.state.is_some();
                self.backlog.put_back(batch);
                self.fail(&error, now);
                self.failure
                    .iter_mut()
                    .for_each(|failure| (failure.with_bulk, failure.retry_now) = (bulk, retry_now));
            }
        }
    }

    /// The database may have been replaced by the time it works again, so the state is queued anew.
    pub fn fail(&mut self, error: &StoreError, now: Uptime) {
        self.backlog.set_state(self.saved.clone());
        self.failure = Some(Failure {
            message: error.to_string(),
            at: now,
            with_bulk: false,
            retry_now: false,
        });
    }

    /// Lets the next batch go at once, even after a failure.
    pub fn retry(&mut self) {
        self.failure.iter_mut().for_each(|failure| failure.retry_now = true);
    }

    /// When current last flowed in this run.
    pub fn last_load(&self) -> Option<Uptime> {
        self.history.last_load
    }

    pub fn is_writing(&self) -> bool {
        self.writing_since.is_some()
    }

    pub fn error(&self, now: Uptime) -> Option<&str> {
        let stalled = self.writing_since.is_some_and(|since| now - since > STALLED_AFTER)
            || self.latch.is_stalled(now);
        let stall = stalled.then_some(
            "the disk has stalled, so nothing is being stored; check the card and the kernel log",
        );
        let database = self.failure.as_ref().map(|failure| failure.message.as_str());
        self.latch.failure().or(database).or(stall)
    }
}

fn soc_step(view: &View) -> f64 {
    let current = Amps(view.snapshot.pack_current().unwrap_or(0.0).abs());
    SOC_STEP.max(current * CURRENT_FOR / view.settings().rules.ratings.capacity)
}
