//! What waits for the latch file. It is kept apart from the backlog, so that it never waits for SQLite.

use super::recorder::{RETRY_AFTER, STALLED_AFTER};
use super::{LatchRecord, State, StoreError};
use crate::time::Uptime;

#[derive(Default)]
pub struct LatchQueue {
    newest: Option<LatchRecord>,
    /// When `newest` is to be written. `None` once it has been.
    due: Option<Uptime>,
    writing_since: Option<Uptime>,
    failure: Option<String>,
}

impl LatchQueue {
    pub fn set(&mut self, state: &State) {
        (self.newest, self.due) = (Some(LatchRecord::of(state)), Some(Uptime::ZERO));
    }

    /// The record to write, if one is due and the last has been reported to `finished`.
    pub fn next(&mut self, now: Uptime) -> Option<LatchRecord> {
        self.due.take_if(|due| *due <= now && self.writing_since.is_none())?;
        self.writing_since = Some(now);
        self.newest.clone()
    }

    pub fn finished(&mut self, result: Result<(), StoreError>, now: Uptime) {
        self.writing_since = None;
        self.failure = result.err().map(|error| error.to_string());
        self.due = self.due.or(self.failure.as_ref().map(|_| now + RETRY_AFTER));
    }

    pub fn is_writing(&self) -> bool {
        self.writing_since.is_some()
    }

    pub(super) fn is_stalled(&self, now: Uptime) -> bool {
        self.writing_since.is_some_and(|since| now - since > STALLED_AFTER)
    }

    pub(super) fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }
}
