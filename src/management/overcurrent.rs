//! More current than a charger or a controller was allowed.

use std::collections::VecDeque;

use crate::units::{Amps, Quantity};

/// A charger that has lost the bus goes on for five seconds, so an order stands for longer than that.
const REMEMBERED_S: usize = 7;
const TOLERANCE: f64 = 0.1;

#[derive(Debug, Default)]
pub struct OvercurrentMonitor {
    allowed: VecDeque<Amps>,
    excess_s: u32,
}

/// Both are positive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Excess {
    pub flowing: Amps,
    pub allowed: Amps,
}

impl OvercurrentMonitor {
    /// The most that was allowed in the last `seconds`.
    pub fn allowed_within(&self, seconds: usize) -> Amps {
        self.allowed.iter().copied().take(seconds).fold(Amps(0.0), Amps::max)
    }

    /// Once a second. `slack` covers the sensor's zero.
    pub fn check(&mut self, now: Excess, slack: Amps, delay_s: u32) -> Option<Excess> {
        self.allowed.truncate(REMEMBERED_S - 1);
        self.allowed.push_front(now.allowed);
        let allowed = self.allowed_within(REMEMBERED_S);
        let beyond = now.flowing > allowed * (1.0 + TOLERANCE) + slack;
        self.excess_s = if beyond { self.excess_s.saturating_add(1) } else { 0 };
        (self.excess_s >= delay_s).then_some(Excess { allowed, ..now })
    }
}
