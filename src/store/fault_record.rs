//! Keeps the last seconds of every channel at full rate, to store around a fault.

use std::collections::VecDeque;
use std::time::Duration;

use super::blob;
use super::rows::RecordRow;
use crate::api::View;
use crate::time::Uptime;

const BEFORE: Duration = Duration::from_secs(10);
const AFTER: Duration = Duration::from_secs(2);
/// The longest record. Further faults lengthen one up to this, and then start another.
const MAX_LENGTH: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct FaultRecorder {
    times: VecDeque<Uptime>,
    samples: VecDeque<u8>,
    open: Option<Open>,
}

struct Open {
    row: RecordRow,
    began: Uptime,
    until: Uptime,
}

impl FaultRecorder {
    /// Gives a record when it is complete.
    pub fn add(&mut self, view: &View) -> Option<RecordRow> {
        let now = view.snapshot.at;
        // The oldest sample kept is the last one from `BEFORE` or earlier.
        while self.times.get(1).is_some_and(|second| now - *second >= BEFORE) {
            self.times.pop_front();
            self.samples.drain(..blob::sample_size(view.snapshot.readings.len()));
        }
        self.times.push_back(now);
        blob::push_sample(&mut self.samples, view);

        let open = self.open.as_mut()?;
        blob::push_sample(&mut open.row.samples, view);
        if now >= open.until { self.finish() } else { None }
    }

    /// Notes a fault in the view last added, and gives the serial number of its record. With it come
    /// the records to store now: a new one is stored as far as it goes, in case the power goes next.
    pub fn fault(&mut self, view: &View, serial: u32) -> (u32, Vec<RecordRow>) {
        let now = view.snapshot.at;
        if let Some(open) = self.open.as_mut().filter(|open| now - open.began < MAX_LENGTH) {
            open.until = now + AFTER;
            return (open.row.serial, Vec::new());
        }
        let settings = view.settings();
        let samples = self.samples.iter().copied().collect();
        let row = RecordRow {
            serial,
            settings: settings.text.clone(),
            calibration: settings.calibration_text.clone(),
            samples,
        };
        let earlier = self.open.replace(Open { row: row.clone(), began: now, until: now + AFTER });
        (serial, earlier.map(|open| open.row).into_iter().chain([row]).collect())
    }

    pub fn finish(&mut self) -> Option<RecordRow> {
        self.open.take().map(|open| open.row)
    }
}
