//! The pack voltage against the sum of the cells, to `sum_tolerance_v` and within the deadline.
//!
//! The chips sample at different moments, so the two honestly disagree just after any change. The pack
//! voltage is therefore compared with the range that the sum has recently covered, and more is allowed
//! while the current is changing.

use std::time::Duration;

use super::{Evidence, MAX_OHM_AMP_HOURS};
use crate::protection::faults::{Alert, FaultKind};
use crate::protection::monitor::{Debounce, Verdict};
use crate::time::Uptime;
use crate::units::Amps;

/// The recent past is the slot now filling and the whole slots before it: 200 to 250 ms in all.
const SLOT: Duration = Duration::from_millis(50);
const SLOTS: usize = 5;
const WARN_FRACTION: f64 = 0.75;
const WARN_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Default)]
pub struct SumCheck {
    sum: Recent,
    current: Recent,
    debounce: Debounce,
    near_since: Option<Uptime>,
}

impl SumCheck {
    pub fn check(&mut self, evidence: &Evidence<'_>, pack_and_sum: Option<(f64, f64)>) -> Verdict {
        let Evidence { rules, now, .. } = *evidence;
        let Some((pack, sum)) = pack_and_sum else {
            self.debounce.pause();
            return Verdict::Fine;
        };
        let (lowest, highest) = self.sum.add(sum, now);
        let swing = evidence.current().map_or(Amps(0.0), |current| {
            let (least, most) = self.current.add(current.0, now);
            Amps(most - least)
        });
        let sag = (swing * evidence.per_cell(MAX_OHM_AMP_HOURS)).0 * rules.layout.cells() as f64;
        let tolerance = rules.limits.sum_tolerance.0;
        let apart = (lowest - pack).max(pack - highest) - sag;
        let limit = sum + tolerance.copysign(pack - sum);
        let alert = Alert {
            kind: FaultKind::VoltageMismatch,
            channel: rules.layout.pack_voltage,
            value: Some(pack),
            limit: Some(limit),
        };
        self.near_since =
            (apart > WARN_FRACTION * tolerance).then(|| self.near_since.unwrap_or(now));
        if apart <= tolerance {
            // Disagreement from one load step must be forgotten before the next.
            self.debounce.inside(now, 1);
            let lasting = self.near_since.is_some_and(|since| now - since >= WARN_AFTER);
            return if lasting { Verdict::Warning(alert) } else { Verdict::Fine };
        }
        if self.debounce.beyond(now, rules.timing.sum_delay, rules.timing.period) {
            Verdict::Trip(alert)
        } else {
            Verdict::PendingSilent(alert)
        }
    }
}

/// The range that a value has covered lately.
#[derive(Clone, Debug, Default)]
struct Recent([Option<Slot>; SLOTS]);

#[derive(Clone, Copy, Debug)]
struct Slot {
    number: u64,
    lowest: f64,
    highest: f64,
}

impl Recent {
    fn add(&mut self, value: f64, now: Uptime) -> (f64, f64) {
        let number = now.as_millis() / SLOT.as_millis() as u64;
        let place = &mut self.0[(number % SLOTS as u64) as usize];
        let slot = place.filter(|slot| slot.number == number).unwrap_or(Slot {
            number,
            lowest: value,
            highest: value,
        });
        *place =
            Some(Slot { number, lowest: slot.lowest.min(value), highest: slot.highest.max(value) });
        let recent = self.0.iter().flatten().filter(|slot| slot.number + SLOTS as u64 > number);
        recent.fold((value, value), |(lowest, highest), slot| {
            (lowest.min(slot.lowest), highest.max(slot.highest))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_shorter_than_a_slot_loses_no_extreme() {
        let mut recent = Recent::default();
        let values = [(0, 2.0), (10, 1.0), (20, 3.0), (30, 2.0), (249, 2.0), (250, 2.0)];
        let ranges = values.map(|(millis, value)| recent.add(value, Uptime::from_millis(millis)));
        assert_eq!(ranges[4..], [(1.0, 3.0), (2.0, 2.0)]);
    }
}
