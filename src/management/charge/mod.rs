//! Runs a charge: constant current, a taper led by the highest cell, balancing, and the finish.

mod load;
mod pulse;
mod session;
mod types;

use std::time::Duration;

pub use types::{Charge, ChargeInhibit, ChargeState, ChargerReport};

use self::load::LoadEstimator;
use self::session::Session;
use super::averages::Averages;
use super::limits::{self, Derating};
use super::overcurrent::{Excess, OvercurrentMonitor};
use super::{ChargerKind, ChargerPolicy, Inputs};
use crate::protection::{Direction, State};
use crate::time::Uptime;
use crate::units::{Amps, Celsius, Quantity, Volts};

/// The charger sends its status once a second; three missed frames mean that it has gone.
const STATUS_TIMEOUT: Duration = Duration::from_millis(3200);
/// How long the stop command is repeated to a charger that has gone quiet, since it may still hear.
const STOP_REPEATED_FOR: Duration = Duration::from_secs(10);
/// Pulling the plug looks the same, so the warning does not stay.
const SILENCE_SHOWN_FOR: Duration = Duration::from_secs(60);
/// The factor on cell resistance in the taper, since a charger follows seconds late.
const RESISTANCE_MARGIN: f64 = 3.0;
const RISE_S: f64 = 5.0;
/// The charger's own voltage limit is only a backstop, so it lies this far above the target, per cell.
const BACKSTOP: Volts = Volts(0.03);
/// The same while it feeds a load. When that is switched off, nothing else is quick enough.
const BACKSTOP_WITH_LOAD: Volts = Volts(0.015);
const NO_CURRENT_S: f64 = 60.0;
/// A charger that has been asked for current this long, and gives none, is not there.
const ABSENT_S: f64 = 10.0;
/// A charge that is held for cold or heat is released this far inside the temperature that stopped it.
const RELEASE_MARGIN: Celsius = Celsius(2.0);

/// What the rest of `Manager` knows, once a second.
pub struct Conditions<'a> {
    pub averages: &'a Averages,
    pub target: Volts,
    /// The current that would take the highest cell to `target`.
    pub headroom: Amps,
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
    overcurrent: OvercurrentMonitor,
    session: Session,
    load_estimator: LoadEstimator,
    /// The part of the order that is meant for a load beside the charger.
    load: Amps,
    /// `Cold` or `Hot`, until it is released.
    held_by: Option<ChargeInhibit>,
}

impl Charging {
    pub fn hear(&mut self, report: ChargerReport, now: Uptime) {
        self.heard = Some((report, now));
    }

    /// Whether a charger is really there, and makes up for what the cells lose.
    pub fn is_supplying(&self) -> bool {
        self.charge.state.is_charging() && self.session.has_supplied
    }

    /// For what cannot wait for the next second.
    pub fn hold(&mut self, why: Option<ChargeInhibit>) {
        self.session.pulser.switch_off();
        self.charge.current = Amps(0.0);
        if !matches!(self.charge.state, ChargeState::Unplugged | ChargeState::Complete) {
            (self.charge.state, self.charge.inhibit) = (ChargeState::Held, why);
        }
    }

    pub fn step(
        &mut self,
        inputs: &Inputs<'_>,
        policy: &ChargerPolicy,
        now: &Conditions<'_>,
    ) -> Option<Excess> {
        let rules = inputs.rules;
        let quiet_for = self.heard.map_or(Duration::MAX, |(_, at)| inputs.at - at);
        let present = policy.kind == ChargerKind::Pin || quiet_for < STATUS_TIMEOUT;
        self.charge.addressed = quiet_for < STATUS_TIMEOUT + STOP_REPEATED_FOR;

        (self.charge.state, self.charge.inhibit, self.charge.current) = if present {
            self.broke_off = self.charge.state.is_charging();
            self.run(inputs, policy, now)
        } else {
            (self.session, self.load_estimator, self.load, self.held_by) = Default::default();
            let shown = self.broke_off && quiet_for < SILENCE_SHOWN_FOR;
            (ChargeState::Unplugged, shown.then_some(ChargeInhibit::Silent), Amps(0.0))
        };

        let backstop = if self.load.0 > 0.0 { BACKSTOP_WITH_LOAD } else { BACKSTOP };
        self.charge.voltage =
            (now.target + backstop).min(rules.limits.cell_max) * rules.layout.cells() as f64;

        let (flowing, idle) = (-now.averages.current, rules.limits.idle_current);
        // A plugged-in charger speaks, so a car that is driving cannot be blamed for its braking.
        self.answerable = present || (self.answerable && flowing > idle);
        let (allowed, delay_s) = match policy.kind {
            ChargerKind::Elcon => (self.charge.current, 3),
            // Nothing tells such a charger from braking, so it gets the limit that braking has.
            ChargerKind::Pin => (self.charge.current.max(now.charge_limit), 10),
        };
        let flowing =
            if self.answerable && inputs.state.relay_closed() { flowing } else { Amps(0.0) };
        self.overcurrent.check(Excess { flowing, allowed }, idle * 2.0, delay_s)
    }

    fn run(
        &mut self,
        inputs: &Inputs<'_>,
        policy: &ChargerPolicy,
        now: &Conditions<'_>,
    ) -> (ChargeState, Option<ChargeInhibit>, Amps) {
        let (averages, rules) = (now.averages, &inputs.rules.limits);
        let (flowing, idle) = (-averages.current, rules.idle_current);
        let report = self.heard.map(|(report, _)| report).unwrap_or_default();
        let load = self.load_estimator.step(self.charge.current, report.current, idle, now);
        let load_before = std::mem::take(&mut self.load);
        // A recovery's current is too small to risk a load's share on top of it.
        let feeds_load = policy.kind == ChargerKind::Elcon && inputs.state == State::Ready;
        let load = if feeds_load { load } else { Amps(0.0) };
        let max_order =
            policy.current.min(limits::continuous_limit(rules.charge_max, rules.sustained.charge));
        let max = self.max_current(inputs, policy, now);
        let max = max.and_then(|max| report.problem.map_or(Ok(max), Err));

        let session = &mut self.session;
        if session.is_finished(now.soc) {
            // A load that ran through the charge is carried on, or it would empty the cells again.
            if load_before.0 > 0.0 && max.is_ok() && session.cut_short.is_none() {
                self.load = load.min(max_order);
            }
            return (ChargeState::Complete, session.cut_short, self.load);
        }
        let max = match max {
            Ok(max) => max,
            Err(why) => {
                session.pulser.switch_off();
                return (ChargeState::Held, Some(why), Amps(0.0));
            }
        };

        let (tapered, supplied) = (now.headroom / RESISTANCE_MARGIN, flowing.max(report.current));
        let (wanted, order) = if policy.kind == ChargerKind::Pin {
            let (full, fits) = (averages.highest() >= now.target, now.headroom >= max);
            let on = session.pulser.step(full, fits, now.balancing, averages.seconds);
            if on { (max, max) } else { Default::default() }
        } else {
            let wanted = if session.is_resting() { Amps(0.0) } else { tapered.min(max) };
            let before = (self.charge.current - load_before).max(Amps(0.0));
            let for_cells = limits::approach(before, wanted, averages.seconds, RISE_S).min(wanted);
            self.load = load.min(max_order);
            (wanted, (for_cells + self.load).min(max_order))
        };
        // When the load leaves the cells little, that is no sign that they are full.
        let is_crowded_out = self.load.0 > 0.0 && supplied >= max_order - idle;
        let taken = if is_crowded_out { wanted } else { wanted.min(flowing) };
        session.follow(policy, inputs.rules.ratings.capacity, now, wanted, taken);

        let starved = order > idle * 2.0 && supplied < idle;
        session.starved_s = if starved { session.starved_s + averages.seconds } else { 0.0 };
        session.has_supplied = (session.has_supplied || (order.0 > 0.0 && supplied > idle / 2.0))
            && session.starved_s < ABSENT_S;
        let state = match () {
            () if now.balancing => ChargeState::Balancing,
            () if tapered < max || wanted.0 == 0.0 => ChargeState::Taper,
            () if supplied < idle.min(order / 2.0) || order < idle.min(max / 2.0) => {
                ChargeState::Enabled
            }
            () => ChargeState::ConstantCurrent,
        };
        let faulty = policy.kind == ChargerKind::Elcon && session.starved_s >= NO_CURRENT_S;
        (state, faulty.then_some(ChargeInhibit::NoCurrent), order)
    }

    /// `max_current`, with hysteresis on the temperatures.
    fn max_current(
        &mut self,
        inputs: &Inputs<'_>,
        policy: &ChargerPolicy,
        now: &Conditions<'_>,
    ) -> Result<Amps, ChargeInhibit> {
        let margin = |why| if self.held_by == Some(why) { RELEASE_MARGIN } else { Celsius(0.0) };
        let temperatures = now.averages.temperatures.map(|(coldest, hottest)| {
            (coldest - margin(ChargeInhibit::Cold), hottest + margin(ChargeInhibit::Hot))
        });
        let wary = Derating::of(inputs, &Averages { temperatures, ..Averages::default() });
        let released = max_current(inputs, policy, &wary);
        if released != Err(ChargeInhibit::RelayOpen) {
            self.held_by = released.err();
        }
        released.and_then(|_| max_current(inputs, policy, &now.derating))
    }
}

/// Whether the pack's state lets this charger run at all. A pin cannot ask for a recovery's small current.
pub fn may_run(inputs: &Inputs<'_>, policy: &ChargerPolicy) -> bool {
    inputs.state == State::Ready
        || (policy.kind == ChargerKind::Elcon && limits::ceiling(inputs, Direction::Charge).0 > 0.0)
}

/// The current for the constant part of the charge, or why there is none.
fn max_current(
    inputs: &Inputs<'_>,
    policy: &ChargerPolicy,
    derating: &Derating,
) -> Result<Amps, ChargeInhibit> {
    if !may_run(inputs, policy) {
        return Err(ChargeInhibit::RelayOpen);
    }
    let limits = &inputs.rules.limits;
    let continuous_limit = limits::continuous_limit(limits.charge_max, limits.sustained.charge);
    let allowed =
        (continuous_limit * derating.charge()).min(limits::ceiling(inputs, Direction::Charge));
    let (max, least) = match policy.kind {
        ChargerKind::Elcon => (allowed.min(policy.current), Amps(0.0)),
        ChargerKind::Pin => (policy.current, policy.current.min(continuous_limit)),
    };
    match () {
        () if allowed.0 > 0.0 && allowed >= least => Ok(max),
        () if derating.charge_by_cold < derating.charge_by_heat => Err(ChargeInhibit::Cold),
        () => Err(ChargeInhibit::Hot),
    }
}
