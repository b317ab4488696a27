//! Runs a charge: constant current, a taper led by the highest cell, balancing, and the finish.

mod obedience;
mod pulse;
mod session;
mod types;

use std::time::Duration;

pub use obedience::Excess;
pub use types::{Charge, ChargeState, ChargerReport, Hindrance};

use self::obedience::Obedience;
use self::session::Session;
use super::limits::{self, Derating};
use super::second::Second;
use super::{ChargerKind, ChargerPolicy, Moment};
use crate::protection::{Direction, State};
use crate::time::Uptime;
use crate::units::{Amps, Quantity, Volts};

/// Three of its messages.
const SILENT_AFTER: Duration = Duration::from_millis(3200);
/// A charger that has gone quiet may still hear, so it is told to stop for this long.
const TOLD_FOR: Duration = Duration::from_secs(10);
/// Pulling the plug looks the same, so the warning does not stay.
const SILENCE_SHOWN_FOR: Duration = Duration::from_secs(60);
/// The taper takes resistance to be this much higher, since a charger follows seconds late.
const CAUTION: f64 = 3.0;
const RISE_S: f64 = 5.0;
/// The charger's own voltage limit is only a backstop, so it lies this far above the target, per cell.
const BACKSTOP: Volts = Volts(0.03);
const NO_CURRENT_S: f64 = 60.0;

/// What the rest of `Care` knows, once a second.
pub struct Conditions<'a> {
    pub second: &'a Second,
    pub target: Volts,
    /// The current that would take the highest cell to `target`.
    pub room: Amps,
    pub derating: Derating,
    pub balancing: bool,
    pub soc: Option<f64>,
    /// What is being broadcast, and so is allowed to regenerative braking.
    pub charge_limit: Amps,
}

#[derive(Debug, Default)]
pub struct Charging {
    pub charge: Charge,
    heard: Option<(ChargerReport, Uptime)>,
    /// It went quiet in the middle of a charge.
    broke_off: bool,
    /// Charge current is the charger's doing.
    answerable: bool,
    obedience: Obedience,
    session: Session,
}

impl Charging {
    pub fn hear(&mut self, report: ChargerReport, now: Uptime) {
        self.heard = Some((report, now));
    }

    /// For what cannot wait for the next second.
    pub fn hold(&mut self, why: Option<Hindrance>) {
        self.session.pulser.switch_off();
        self.charge.current = Amps(0.0);
        if !matches!(self.charge.state, ChargeState::Unplugged | ChargeState::Complete) {
            (self.charge.state, self.charge.hindrance) = (ChargeState::Held, why);
        }
    }

    pub fn step(
        &mut self,
        moment: &Moment<'_>,
        policy: &ChargerPolicy,
        now: &Conditions<'_>,
    ) -> Option<Excess> {
        let rules = moment.rules;
        let quiet_for = self.heard.map_or(Duration::MAX, |(_, at)| moment.at - at);
        let present = policy.kind == ChargerKind::Pin || quiet_for < SILENT_AFTER;
        self.charge.addressed = quiet_for < SILENT_AFTER + TOLD_FOR;
        self.charge.voltage =
            (now.target + BACKSTOP).min(rules.limits.cell_max) * rules.layout.cells() as f64;

        (self.charge.state, self.charge.hindrance, self.charge.current) = if present {
            self.broke_off = self.charge.state.is_charging();
            self.run(moment, policy, now)
        } else {
            self.session = Session::default();
            let shown = self.broke_off && quiet_for < SILENCE_SHOWN_FOR;
            (ChargeState::Unplugged, shown.then_some(Hindrance::Silent), Amps(0.0))
        };

        let (flowing, idle) = (-now.second.current, rules.limits.idle_current);
        // A plugged-in charger speaks, so a car that is driving cannot be blamed for its braking.
        self.answerable = present || (self.answerable && flowing > idle);
        let (allowed, patience_s) = match policy.kind {
            ChargerKind::Elcon => (self.charge.current, 3),
            // Nothing tells such a charger from braking, so it has the room that braking has.
            ChargerKind::Pin => (self.charge.current.max(now.charge_limit), 10),
        };
        let flowing =
            if self.answerable && moment.state.relay_closed() { flowing } else { Amps(0.0) };
        self.obedience.check(Excess { flowing, allowed }, idle * 2.0, patience_s)
    }

    fn run(
        &mut self,
        moment: &Moment<'_>,
        policy: &ChargerPolicy,
        now: &Conditions<'_>,
    ) -> (ChargeState, Option<Hindrance>, Amps) {
        if self.session.is_finished(now.soc) {
            return (ChargeState::Complete, self.session.cut_short, Amps(0.0));
        }
        let most = match most_current(moment, policy, &now.derating) {
            Ok(most) => self.heard.and_then(|(report, _)| report.problem).map_or(Ok(most), Err),
            held => held,
        };
        let session = &mut self.session;
        let most = match most {
            Ok(most) => most,
            Err(why) => {
                session.pulser.switch_off();
                return (ChargeState::Held, Some(why), Amps(0.0));
            }
        };

        let (second, idle) = (now.second, moment.rules.limits.idle_current);
        let (flowing, tapered) = (-second.current, now.room / CAUTION);
        let order = if policy.kind == ChargerKind::Pin {
            let (full, fits) = (second.highest() >= now.target, now.room >= most);
            let on = session.pulser.step(full, fits, now.balancing, second.seconds);
            if on { most } else { Amps(0.0) }
        } else {
            let wanted = tapered.min(most);
            limits::approach(self.charge.current, wanted, second.seconds, RISE_S).min(wanted)
        };
        session.follow(policy, moment.rules.ratings.capacity, now, order);

        let starved = order > idle * 2.0 && flowing < idle;
        session.starved_s = if starved { session.starved_s + second.seconds } else { 0.0 };
        let state = match () {
            () if now.balancing => ChargeState::Balancing,
            () if tapered < most || order.0 == 0.0 => ChargeState::Taper,
            () if flowing < idle.min(order / 2.0) || order < idle.min(most / 2.0) => {
                ChargeState::Enabled
            }
            () => ChargeState::ConstantCurrent,
        };
        let faulty = policy.kind == ChargerKind::Elcon && session.starved_s >= NO_CURRENT_S;
        (state, faulty.then_some(Hindrance::NoCurrent), order)
    }
}

/// Whether the pack's state lets this charger run at all. A pin cannot ask for a recovery's small current.
pub fn may_run(moment: &Moment<'_>, policy: &ChargerPolicy) -> bool {
    moment.state == State::Ready
        || (policy.kind == ChargerKind::Elcon && limits::ceiling(moment, Direction::Charge).0 > 0.0)
}

/// The current for the constant part of the charge, or why there is none.
fn most_current(
    moment: &Moment<'_>,
    policy: &ChargerPolicy,
    derating: &Derating,
) -> Result<Amps, Hindrance> {
    if !may_run(moment, policy) {
        return Err(Hindrance::RelayOpen);
    }
    let limits = &moment.rules.limits;
    let steady = limits::steady(limits.charge_max, limits.sustained.charge);
    let allowed = (steady * derating.charge()).min(limits::ceiling(moment, Direction::Charge));
    let (most, least) = match policy.kind {
        ChargerKind::Elcon => (allowed.min(policy.current), Amps(0.0)),
        ChargerKind::Pin => (policy.current, policy.current.min(steady)),
    };
    match () {
        () if allowed.0 > 0.0 && allowed >= least => Ok(most),
        () if derating.charge_by_cold < derating.charge_by_heat => Err(Hindrance::Cold),
        () => Err(Hindrance::Hot),
    }
}
