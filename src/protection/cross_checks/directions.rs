//! Two one-way current chips on one shunt cannot both see current. Wired the same way round, they cancel
//! and the pack's current reads zero.

use std::time::Duration;

use super::Evidence;
use crate::protection::CurrentSource;
use crate::protection::faults::{Alert, FaultKind};
use crate::protection::monitor::{Debounce, Verdict};

/// The chips sample at different moments, so both see a load that keeps reversing, but not for this long.
const MAX_OVERLAP: Duration = Duration::from_secs(2);
/// Readings within this share of each other are of the same current.
const ALIKE: f64 = 0.1;

#[derive(Default)]
pub struct DirectionCheck {
    /// One chip has seen current while the other saw none, so they were wired opposite ways.
    proven: bool,
    one_only: Debounce,
    both: Debounce,
    alike: Debounce,
}

impl DirectionCheck {
    pub fn check(&mut self, evidence: &Evidence<'_>) -> Verdict {
        let Evidence { rules, readings, now, .. } = *evidence;
        let CurrentSource::OneWay { discharge, charge: Some(charge) } = rules.layout.current_source
        else {
            return Verdict::Fine;
        };
        let Some((out, back)) = readings[discharge.0].bound().zip(readings[charge.0].bound())
        else {
            return Verdict::Fine;
        };
        let (limits, timing) = (&rules.limits, &rules.timing);
        let lasted = |debounce: &mut Debounce, holds: bool, delay| {
            if !holds {
                *debounce = Debounce::default();
            }
            holds && debounce.beyond(now, delay, timing.period)
        };
        // Above what an uncalibrated chip shows for nothing.
        let threshold = limits.open_relay_max.0.max(rules.accuracy.max_current_offset.0);
        let (less, more) = (out.min(back), out.max(back));
        let both = less > threshold;
        self.proven |= lasted(
            &mut self.one_only,
            more > threshold && less < threshold / 2.0,
            rules.accuracy.current_age + timing.period,
        );

        let overload = out > limits.discharge_max.0 || back > limits.charge_max.0;
        let alike = both && (overload || (!self.proven && less > more * (1.0 - ALIKE)));
        let alert = Alert::plain(FaultKind::CurrentMismatch, Some(rules.layout.pack_current));
        match lasted(&mut self.alike, alike, timing.current_delay)
            | lasted(&mut self.both, both, MAX_OVERLAP)
        {
            true => Verdict::Trip(alert),
            false if both => Verdict::PendingSilent(alert),
            false => Verdict::Fine,
        }
    }
}
