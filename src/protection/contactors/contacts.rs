//! The auxiliary contacts, held against what their coils are given.

use std::time::Duration;

use super::{Contactor, Finding};
use crate::protection::faults::Alert;
use crate::time::Uptime;

#[derive(Default)]
pub struct ContactMonitor {
    /// By `Contactor`: where it should be, and since when its contact has said otherwise.
    mismatches: [Option<(bool, Uptime)>; 3],
}

impl ContactMonitor {
    /// `delay` gives the time that a contact may disagree, from whether it should be closed.
    pub fn check(
        &mut self,
        expected: [bool; 3],
        contacts: [Option<bool>; 3],
        delay: impl Fn(bool) -> Duration,
        now: Uptime,
    ) -> [Option<Finding>; 3] {
        Contactor::ALL.map(|contactor| {
            let index = contactor as usize;
            let (closed, mismatch) = (expected[index], &mut self.mismatches[index]);
            // Each move gets its full time.
            let earlier = mismatch.filter(|(wanted, _)| *wanted == closed);
            *mismatch =
                (contacts[index] == Some(!closed)).then(|| earlier.unwrap_or((closed, now)));
            let kind = if closed { contactor.stuck_open() } else { contactor.welded() };
            mismatch.map(|(_, since)| Finding {
                alert: Alert::plain(kind, None),
                trips: now - since >= delay(closed),
            })
        })
    }

    pub fn all_agree(&self) -> bool {
        self.mismatches.iter().all(Option::is_none)
    }
}
