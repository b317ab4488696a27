//! One charge, from plugging in: decides when it is over.

use super::pulse::Pulser;
use super::{ChargeInhibit, Conditions};
use crate::management::{ChargerKind, ChargerPolicy};
use crate::units::{AmpHours, Amps, Volts};

const NEARLY_FULL: Volts = Volts(0.05);
const FINISH_S: f64 = 30.0;
/// The rest after that, in which the balancer sees the cells with no drop across any link.
const REST_S: f64 = 30.0;
/// A finished charge starts again when SOC has fallen this far.
const RECHARGE_SOC: f64 = 0.05;
/// The most charge in one session, in rated capacities. No sound pack takes this much without getting full.
const MAX_CHARGE: f64 = 1.5;

#[derive(Debug, Default)]
pub struct Session {
    pub pulser: Pulser,
    /// For how long current has been asked for and none has come.
    pub starved_s: f64,
    /// The charger has been seen to give current, and has not failed to since.
    pub has_supplied: bool,
    /// Why it ended before the pack was full and balanced.
    pub cut_short: Option<ChargeInhibit>,
    topped_s: f64,
    balanced_s: f64,
    taken: AmpHours,
    /// The highest SOC since the finish.
    finished: Option<f64>,
}

impl Session {
    pub fn is_finished(&mut self, soc: Option<f64>) -> bool {
        if let Some((highest, soc)) = self.finished.zip(soc) {
            self.finished = Some(highest.max(soc));
            if soc < highest - RECHARGE_SOC {
                *self = Self::default();
            }
        }
        self.finished.is_some()
    }

    pub fn is_resting(&self) -> bool {
        self.topped_s >= FINISH_S
    }

    /// `order` is what the cells are offered, and `taken` how much of it they have use for.
    pub fn follow(
        &mut self,
        policy: &ChargerPolicy,
        rated: AmpHours,
        now: &Conditions<'_>,
        order: Amps,
        taken: Amps,
    ) {
        let averages = now.averages;
        let nearly_full = averages.highest() >= now.target - NEARLY_FULL;
        let at_tail = self.is_resting() || (nearly_full && taken <= policy.tail);
        let resting = policy.kind == ChargerKind::Pin && order.0 == 0.0;
        let topped = !now.balancing && if resting { self.pulser.topped } else { at_tail };
        self.topped_s = if topped { self.topped_s + averages.seconds } else { 0.0 };
        if now.balancing {
            self.balanced_s += averages.seconds;
        } else if order.0 > 0.0 {
            self.taken =
                AmpHours((self.taken.0 - averages.current.0 * averages.seconds / 3600.0).max(0.0));
        }

        let overdue = self.balanced_s >= policy.balance_time.as_secs_f64();
        if now.balancing && overdue && (nearly_full || resting) {
            self.cut_short = Some(ChargeInhibit::OutOfBalance);
        } else if self.taken > rated * MAX_CHARGE {
            self.cut_short = Some(ChargeInhibit::NeverFull);
        }
        // A pin charger has been off all that time.
        if self.topped_s >= FINISH_S + if resting { 0.0 } else { REST_S }
            || self.cut_short.is_some()
        {
            self.finished = Some(now.soc.unwrap_or(0.0));
        }
    }
}
