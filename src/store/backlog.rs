//! What waits to be written, most urgent first. It is bounded: while the disk fails, old bulk is dropped.

use std::collections::VecDeque;
use std::time::Duration;

use super::rows::{Batch, EventRow, FaultRow, HistoryRow, RecordRow, State};
use crate::time::Uptime;

/// History waits this long for company, because each commit costs the card several kilobytes.
const HISTORY_WAIT: Duration = Duration::from_secs(10);
const HISTORY_PER_BATCH: usize = 100;
const MAX_HISTORY_BYTES: usize = 1 << 20;
const MAX_RECORDS: usize = 4;
const MAX_FAULTS: usize = 2000;
const MAX_EVENTS: usize = 500;

#[derive(Default)]
pub struct Backlog {
    state: Option<State>,
    faults: Vec<FaultRow>,
    events: Vec<EventRow>,
    records: VecDeque<RecordRow>,
    history: VecDeque<HistoryRow>,
}

impl Backlog {
    pub fn set_state(&mut self, state: State) {
        self.state = Some(state);
    }

    /// If there are too many, the first are kept: they explain the rest.
    pub fn add_fault(&mut self, row: FaultRow) {
        self.faults.push(row);
        self.faults.truncate(MAX_FAULTS);
    }

    pub fn add_event(&mut self, row: EventRow) {
        self.events.push(row);
        self.events.truncate(MAX_EVENTS);
    }

    pub fn add_record(&mut self, row: RecordRow) {
        self.records.retain(|earlier| earlier.serial != row.serial);
        self.records.push_back(row);
        self.records.truncate(MAX_RECORDS);
    }

    pub fn add_history(&mut self, row: HistoryRow) {
        let most = MAX_HISTORY_BYTES / (row.channels.len() + size_of::<HistoryRow>());
        self.history.push_back(row);
        self.history.drain(..self.history.len().saturating_sub(most));
    }

    /// The next transaction, if one is due. `lean` keeps bulk from holding up or failing the state.
    pub fn take(&mut self, now: Uptime, lean: bool, flush: bool) -> Option<Batch> {
        let urgent = self.state.is_some() || !self.faults.is_empty() || !self.events.is_empty();
        let history_due =
            self.history.front().is_some_and(|row| flush || now - row.stamp.uptime >= HISTORY_WAIT);
        if !urgent && !history_due && self.records.is_empty() {
            return None;
        }
        let mut batch = Batch {
            state: self.state.take(),
            faults: std::mem::take(&mut self.faults),
            events: std::mem::take(&mut self.events),
            ..Batch::default()
        };
        if !(urgent && (lean || !batch.faults.is_empty())) {
            batch.record = self.records.pop_front();
            if history_due || batch.record.is_some() {
                batch.history =
                    self.history.drain(..self.history.len().min(HISTORY_PER_BATCH)).collect();
            }
        }
        Some(batch)
    }

    /// Returns a batch that failed, behind nothing that is newer.
    pub fn put_back(&mut self, batch: Batch) {
        self.state = self.state.take().or(batch.state);
        self.faults.splice(..0, batch.faults);
        self.events.splice(..0, batch.events);
        if let Some(record) = batch
            .record
            .filter(|record| self.records.iter().all(|newer| newer.serial != record.serial))
        {
            self.records.push_front(record);
        }
        for row in batch.history.into_iter().rev() {
            self.history.push_front(row);
        }
    }
}
