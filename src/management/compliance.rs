//! Whether the controller keeps to the current limits.

use super::overcurrent::{Excess, OvercurrentMonitor};
use super::{CurrentLimits, Inputs};
use crate::units::{Amps, Quantity};

const DELAY_S: u32 = 5;
/// How long the warning outlasts the excess, so that a lap gives one warning and not one for each straight.
const SHOWN_FOR_S: u32 = 30;
/// The age of a limit that a sound controller may still be following.
const FOLLOW_S: usize = 2;

/// Discharge first, then charge.
#[derive(Debug, Default)]
pub struct Compliance([Side; 2]);

#[derive(Debug, Default)]
struct Side {
    monitor: OvercurrentMonitor,
    ignored: Option<Excess>,
    kept_s: u32,
}

impl Compliance {
    /// Once a second. Gives the latest excess over each limit that is being ignored, discharge first.
    pub fn step(
        &mut self,
        inputs: &Inputs<'_>,
        current: Amps,
        allowed: CurrentLimits,
    ) -> [Option<Excess>; 2] {
        // Current through an open relay has a fault of its own.
        let current = if inputs.state.relay_closed() { current } else { Amps(0.0) };
        let ways = [(current, allowed.discharge), (-current, allowed.charge)];
        let slack = inputs.rules.limits.idle_current * 2.0;
        for (side, (flowing, allowed)) in self.0.iter_mut().zip(ways) {
            let excess = side.monitor.check(Excess { flowing, allowed }, slack, DELAY_S);
            side.kept_s = if excess.is_some() { 0 } else { side.kept_s.saturating_add(1) };
            side.ignored = excess.or(side.ignored).filter(|_| side.kept_s < SHOWN_FOR_S);
        }
        self.0.each_ref().map(|side| side.ignored)
    }

    /// The most that a sound controller may be taking, when the limits are now `limits`.
    pub fn offered(&self, limits: CurrentLimits) -> CurrentLimits {
        let [discharge, charge] = self.0.each_ref().map(|it| it.monitor.allowed_within(FOLLOW_S));
        CurrentLimits {
            discharge: discharge.max(limits.discharge),
            charge: charge.max(limits.charge),
        }
    }
}
