//! The contactors' sequence: weld tests, precharge, and the connection. Protection only grants the permit.
//! docs/race-car.md describes it.

mod contacts;
mod settings;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use settings::{Contactor, ContactorSettings};

use super::ProtectionSettings;
use super::faults::{Alert, FaultKind};
use crate::channel::Reading;
use crate::time::Uptime;
use crate::units::{Joules, Quantity, Volts};
use contacts::ContactMonitor;

/// How long a planned opening waits for the current to fall, with limits of zero on CAN.
pub const WIND_DOWN: Duration = Duration::from_millis(1500);
/// How long a closed main contactor's contact may chatter. It is less than any of them takes to close again.
const MAX_DROPOUT: Duration = Duration::from_millis(10);
/// The share of the pack voltage to which an insulation monitor may pull an open link.
const MAX_FLOAT: f64 = 0.15;
/// The rise of the link, as a share of the pack voltage, that shows a path where there should be none.
const WELD_RISE: f64 = 0.05;
/// Below this share, the link of a connected pack has lost a pole.
const MIN_CONNECTED: f64 = 0.7;
/// How long a charger on CAN may take to be heard, and so to explain a fast precharge.
const CHARGER_WAIT: Duration = Duration::from_secs(2);

/// What people and CAN are told. The numbers are those on CAN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ContactorState {
    #[default]
    Open = 0,
    /// Asked to connect, but the resistor has no room for another try yet.
    Cooling = 1,
    Testing = 2,
    Precharging = 3,
    Closing = 4,
    Closed = 5,
    Disconnecting = 6,
}

impl ContactorState {
    pub const ALL: [Self; 7] = [
        Self::Open,
        Self::Cooling,
        Self::Testing,
        Self::Precharging,
        Self::Closing,
        Self::Closed,
        Self::Disconnecting,
    ];

    pub fn name(self) -> &'static str {
        ["open", "cooling", "testing", "precharging", "closing", "closed", "disconnecting"]
            [self as usize]
    }

    /// Whether a try is under way.
    pub fn is_connecting(self) -> bool {
        matches!(self, Self::Testing | Self::Precharging | Self::Closing)
    }
}

/// The losing of the permit or of the loop takes every phase to `Open`, in the same step.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    /// No coil is on. Left once the loop has been steady until `ready_at`.
    Open { ready_at: Uptime },
    /// The precharge relay alone. The link rises only if the first pole is welded.
    TestFirst { until: Uptime },
    /// No coil is on, so that the precharge relay has released before the first pole closes.
    Release { until: Uptime },
    /// The first pole alone. The link rises only if the last pole or the precharge relay is welded.
    TestLast { until: Uptime },
    /// `from` is the link's share at `since`, and `reached` how long it took to the threshold.
    Precharging { since: Uptime, from: f64, reached: Option<Duration> },
    /// All three, until the last pole has surely closed.
    Closing { until: Uptime },
    /// Both poles. The link last read as connected at `link_seen`.
    Closed { link_seen: Uptime },
    /// Both poles, until the current has fallen.
    Disconnecting { until: Uptime },
}

/// The input lines in one step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Feedback {
    /// By `Contactor`: whether its auxiliary contact says closed, if it has one.
    pub contacts: [Option<bool>; 3],
    /// The loop has been closed ever since the last step, or is not sensed.
    pub loop_closed: bool,
    /// True once for each press.
    pub button: bool,
    pub charger_present: bool,
}

/// A condition that blocks closing and a reset while it holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Finding {
    pub alert: Alert,
    pub trips: bool,
}

/// What protection is told after each step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Findings {
    /// One for each contact, and one from the link voltage.
    pub all: [Option<Finding>; 4],
    /// The resistor carries whatever current flows.
    pub precharging: bool,
}

/// Worth a warning, and no fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Concern {
    LinkUnknown,
    LinkStillCharged,
    LoopNeverOpen,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ContactorView {
    pub state: ContactorState,
    /// By `Contactor`.
    pub coils: [bool; 3],
    pub contacts: [Option<bool>; 3],
    pub loop_closed: bool,
    pub heat: Joules,
    /// With all that a try under way may yet add: what to assume after a power cut.
    pub heat_to_store: Joules,
    pub concern: Option<Concern>,
}

#[derive(Clone, Copy)]
struct Voltages {
    link: Volts,
    pack: Volts,
}

impl Voltages {
    fn share(self) -> f64 {
        self.link / self.pack
    }
}

/// What one step works from.
#[derive(Clone, Copy)]
struct Step {
    now: Uptime,
    voltages: Option<Voltages>,
    asked: bool,
    unloaded: bool,
    feedback: Feedback,
}

pub struct Contactors {
    settings: ContactorSettings,
    phase: Phase,
    contacts: ContactMonitor,
    /// The button has been pressed since the loop closed.
    armed: bool,
    heat: Joules,
    /// The link's lowest reading since nothing should have been feeding it.
    floor: Option<Volts>,
    /// When a path to the link was last commanded.
    fed_at: Uptime,
    loop_closed_at: Uptime,
    loop_was_open: bool,
    last_step: Uptime,
    findings: Findings,
    view: ContactorView,
}

impl Contactors {
    /// `heat` is what the last run stored. The time since then is unknown, and counts for nothing.
    pub fn new(settings: ContactorSettings, heat: Joules, now: Uptime) -> Self {
        Self {
            settings,
            phase: Phase::Open { ready_at: now + settings.lag },
            contacts: ContactMonitor::default(),
            armed: false,
            heat: heat.max(Joules(0.0)).min(settings.max_heat),
            floor: None,
            fed_at: now,
            loop_closed_at: now,
            loop_was_open: !settings.has_loop,
            last_step: now,
            findings: Findings::default(),
            view: ContactorView::default(),
        }
    }

    /// Gives the coils, by `Contactor`.
    pub fn step(
        &mut self,
        now: Uptime,
        permit: bool,
        rules: &ProtectionSettings,
        readings: &[Reading],
        feedback: Feedback,
    ) -> [bool; 3] {
        let live = permit && feedback.loop_closed;
        let step = Step {
            now,
            voltages: self.voltages(rules, readings),
            asked: self.is_asked(live, readings, feedback),
            unloaded: is_unloaded(rules, readings),
            feedback,
        };
        self.follow_heat(step);
        self.follow_floor(live, step);
        let [negative, positive, precharge] = self.check_contacts(step);
        let (open, undischarged) = (self.open(now), self.check_discharge(step));
        let (phase, by_link) = match live.then(|| self.next_phase(step)) {
            None => (open, undischarged),
            Some(Ok(phase)) => (phase, None),
            Some(Err(alert)) => (open, Some(alert)),
        };
        let all =
            [negative, positive, precharge, by_link.map(|alert| Finding { alert, trips: true })];
        self.phase = if all.iter().flatten().any(|finding| finding.trips) { open } else { phase };
        self.view = self.describe(live, step);
        self.findings = Findings { all, precharging: self.view.state.is_connecting() };
        self.view.coils
    }

    pub fn findings(&self) -> Findings {
        self.findings
    }

    pub fn view(&self) -> ContactorView {
        self.view
    }

    /// A contact disagrees with its coil, so the next step should come soon.
    pub fn is_in_doubt(&self) -> bool {
        self.view.state != ContactorState::Open && !self.contacts.all_agree()
    }

    fn open(&self, now: Uptime) -> Phase {
        Phase::Open { ready_at: now + self.settings.lag }
    }

    fn voltages(&self, rules: &ProtectionSettings, readings: &[Reading]) -> Option<Voltages> {
        let pack = match rules.layout.pack_voltage {
            Some(id) => readings[id.0].good_as(),
            None => rules.layout.sum_of_cells(readings),
        };
        // An empty link is at the bottom of many a sensor's range.
        let link = Some(readings[self.settings.link.0]).filter(|link| !link.saturated_high);
        Some(Voltages { link: Volts(link?.bound()?), pack: pack.filter(|pack| pack.0 > 0.0)? })
    }

    fn is_asked(&mut self, live: bool, readings: &[Reading], feedback: Feedback) -> bool {
        let ContactorSettings { has_loop, has_button, request, .. } = self.settings;
        // Where no loop can disconnect the pack, a second press does.
        let pressed =
            if has_loop { self.armed || feedback.button } else { self.armed != feedback.button };
        self.armed = live && pressed;
        let requested =
            request.and_then(|id| readings[id.0].good()).is_some_and(|it| it.abs() >= 0.5);
        self.armed || requested || (!has_button && request.is_none())
    }

    fn follow_heat(&mut self, step: Step) {
        let elapsed = (step.now - std::mem::replace(&mut self.last_step, step.now)).as_secs_f64();
        self.heat = self.heat * (1.0 - elapsed / (elapsed + self.settings.cooling.as_secs_f64()));
        if let (Phase::Precharging { .. }, Some(Voltages { link, pack })) =
            (self.phase, step.voltages)
        {
            let across = (pack - link).min(pack).0;
            self.heat += Joules(across * across / self.settings.resistor.0 * elapsed);
        }
    }

    fn follow_floor(&mut self, live: bool, step: Step) {
        let is_idle = matches!(self.phase, Phase::Open { .. });
        if !is_idle && self.view.state != ContactorState::Testing {
            self.fed_at = step.now;
        }
        let Some(Voltages { link, .. }) = step.voltages else { return };
        // With both poles open, a turning motor may lift the link.
        let is_free = !live || (is_idle && self.settings.drives_first);
        let follows = is_free || step.now - self.fed_at < self.settings.lag;
        self.floor = Some(self.floor.filter(|_| !follows).map_or(link, |floor| floor.min(link)));
    }

    fn check_contacts(&mut self, step: Step) -> [Option<Finding>; 3] {
        let Feedback { contacts, loop_closed, .. } = step.feedback;
        let mut expected = self.view.coils.map(|coil| coil && loop_closed);
        if !self.settings.drives_first {
            expected[self.settings.first() as usize] = loop_closed;
        }
        let connected = matches!(self.phase, Phase::Closed { .. } | Phase::Disconnecting { .. });
        let usual = self.settings.feedback_delay();
        let delay = |closed| if closed && connected { MAX_DROPOUT } else { usual };
        self.contacts.check(expected, contacts, delay, step.now)
    }

    /// Whether the discharge circuit has had its time.
    fn should_be_discharged(&self, now: Uptime) -> bool {
        let allowed = self.settings.discharge_time.map(|time| time + self.settings.lag);
        allowed.is_some_and(|allowed| now - self.loop_closed_at > allowed)
    }

    /// A link that has not fallen at all is still on the pack, unless a contact shows an open pole.
    fn check_discharge(&mut self, step: Step) -> Option<Alert> {
        if step.feedback.loop_closed {
            self.loop_closed_at = step.now;
        }
        self.loop_was_open |= !step.feedback.loop_closed;
        let [negative, positive, _] = step.feedback.contacts;
        let voltages = step.voltages.filter(|it| it.share() >= self.settings.threshold)?;
        (self.should_be_discharged(step.now) && ![negative, positive].contains(&Some(false)))
            .then(|| self.alert(self.settings.last.welded(), voltages, MAX_FLOAT + WELD_RISE))
    }

    fn alert(&self, kind: FaultKind, voltages: Voltages, limit_share: f64) -> Alert {
        Alert {
            kind,
            channel: Some(self.settings.link),
            value: Some(voltages.link.0),
            limit: Some(voltages.pack.0 * limit_share),
        }
    }

    /// With the permit given and the loop closed.
    fn next_phase(&mut self, step: Step) -> Result<Phase, Alert> {
        let Step { now, asked, .. } = step;
        let settings = self.settings;
        match self.phase {
            Phase::Closed { .. } if !asked => {
                return Ok(Phase::Disconnecting { until: now + WIND_DOWN });
            }
            Phase::Closed { link_seen } => return self.stay_closed(link_seen, step),
            Phase::Disconnecting { until } if step.unloaded || now >= until => {
                return Ok(self.open(now));
            }
            Phase::Disconnecting { .. } => return Ok(self.phase),
            _ => {}
        }
        let Some(voltages) = step.voltages else { return Ok(self.open(now)) };
        self.check_for_welds(voltages)?;
        let is_over = |until| now >= until && self.contacts.all_agree();
        Ok(match self.phase {
            Phase::Open { ready_at } if asked && is_over(ready_at) && self.has_room(voltages) => {
                let until = now + settings.test_time();
                if settings.drives_first {
                    Phase::TestFirst { until }
                } else {
                    Phase::TestLast { until }
                }
            }
            Phase::Open { .. } => self.phase,
            _ if !asked => self.open(now),
            Phase::TestFirst { until } if is_over(until) => {
                Phase::Release { until: now + settings.switch_time }
            }
            Phase::Release { until } if is_over(until) => {
                Phase::TestLast { until: now + settings.test_time() }
            }
            Phase::TestLast { until } if is_over(until) => {
                Phase::Precharging { since: now, from: voltages.share(), reached: None }
            }
            Phase::Precharging { since, from, reached } => {
                self.precharge(since, from, reached, voltages, step)?
            }
            Phase::Closing { until } if is_over(until) => Phase::Closed { link_seen: now },
            unchanged => unchanged,
        })
    }

    fn has_room(&self, voltages: Voltages) -> bool {
        self.heat + self.settings.heat_of_try(voltages.pack) <= self.settings.max_heat
    }

    /// Only a rise counts, so a link that is still charged is no weld.
    fn check_for_welds(&mut self, voltages: Voltages) -> Result<(), Alert> {
        let settings = self.settings;
        let at_once = voltages.share() >= settings.threshold;
        let bridge = if at_once { settings.last } else { Contactor::Precharge };
        let suspect = match self.phase {
            Phase::TestFirst { .. } | Phase::Release { .. } => settings.first(),
            Phase::TestLast { .. } => bridge,
            Phase::Open { .. } if !settings.drives_first => bridge,
            _ => return Ok(()),
        };
        let limit =
            (self.floor.unwrap_or(voltages.link) / voltages.pack).max(MAX_FLOAT) + WELD_RISE;
        if voltages.share() <= limit {
            return Ok(());
        }
        // The resistor has carried this, and no more than a whole precharge.
        self.heat += Joules(settings.capacitance.0 * voltages.pack.0 * voltages.pack.0 / 2.0);
        Err(self.alert(suspect.welded(), voltages, limit))
    }

    fn precharge(
        &self,
        since: Uptime,
        from: f64,
        reached: Option<Duration>,
        voltages: Voltages,
        step: Step,
    ) -> Result<Phase, Alert> {
        let (settings, elapsed) = (&self.settings, step.now - since);
        let is_full = voltages.share() >= settings.threshold;
        let reached = reached.or(is_full.then_some(elapsed));
        let may_close = is_full && elapsed >= settings.dwell() && self.contacts.all_agree();
        let min_time = settings.min_time(from, step.feedback.charger_present);
        let may_be_charger = settings.charger_capacitance.is_some() && elapsed < CHARGER_WAIT;
        if reached.is_some_and(|time| time < min_time) && (may_close || !may_be_charger) {
            return Err(Alert::plain(FaultKind::PrechargeTooFast, Some(settings.link)));
        }
        if may_close {
            return Ok(Phase::Closing { until: step.now + settings.feedback_delay() });
        }
        let is_late = elapsed > settings.timeout + settings.lag;
        let needed = if is_late { settings.threshold } else { settings.min_share(elapsed) };
        if voltages.share() < needed {
            return Err(self.alert(FaultKind::PrechargeTooSlow, voltages, needed));
        }
        Ok(Phase::Precharging { since, from, reached })
    }

    /// A last pole that never closed hides behind the precharge relay, until a load empties the link.
    fn stay_closed(&self, link_seen: Uptime, step: Step) -> Result<Phase, Alert> {
        let Some(voltages) = step.voltages.filter(|it| it.share() < MIN_CONNECTED) else {
            return Ok(Phase::Closed { link_seen: step.now });
        };
        if step.now - link_seen <= self.settings.lag {
            return Ok(self.phase);
        }
        let (first, last) = (self.settings.first(), self.settings.last);
        let is_watched = |pole: Contactor| step.feedback.contacts[pole as usize].is_some();
        let suspect = if is_watched(last) && !is_watched(first) { first } else { last };
        Err(self.alert(suspect.stuck_open(), voltages, MIN_CONNECTED))
    }

    fn describe(&self, live: bool, step: Step) -> ContactorView {
        use ContactorState as State;
        let (settings, wanted) = (&self.settings, live && step.asked);
        let is_hot = step.voltages.is_some_and(|voltages| !self.has_room(voltages));
        let (state, first, precharge, last) = match self.phase {
            Phase::Open { .. } if wanted && is_hot => (State::Cooling, false, false, false),
            Phase::Open { .. } => (State::Open, false, false, false),
            Phase::TestFirst { .. } => (State::Testing, false, true, false),
            Phase::Release { .. } => (State::Testing, false, false, false),
            Phase::TestLast { .. } => (State::Testing, true, false, false),
            Phase::Precharging { .. } => (State::Precharging, true, true, false),
            Phase::Closing { .. } => (State::Closing, true, true, true),
            Phase::Closed { .. } => (State::Closed, true, false, true),
            Phase::Disconnecting { .. } => (State::Disconnecting, true, false, true),
        };
        let mut coils = [false; 3];
        coils[settings.first() as usize] = first && settings.drives_first;
        coils[settings.last as usize] = last;
        coils[Contactor::Precharge as usize] = precharge;

        let is_charged = step.voltages.is_some_and(|it| it.share() > MAX_FLOAT + WELD_RISE);
        let concerns = [
            (is_charged && self.should_be_discharged(step.now), Concern::LinkStillCharged),
            (wanted && state == State::Open && step.voltages.is_none(), Concern::LinkUnknown),
            (!self.loop_was_open, Concern::LoopNeverOpen),
        ];
        let to_come = step.voltages.filter(|_| state.is_connecting());
        let to_come = to_come.map(|it| settings.heat_of_try(it.pack)).unwrap_or_default();
        ContactorView {
            state,
            coils,
            contacts: step.feedback.contacts,
            loop_closed: step.feedback.loop_closed,
            heat: self.heat,
            heat_to_store: self.heat + to_come,
            concern: concerns.into_iter().find(|(holds, _)| *holds).map(|(_, concern)| concern),
        }
    }
}

/// Whether so little current flows that opening wears no contact. An unknown current is not waited for.
pub fn is_unloaded(rules: &ProtectionSettings, readings: &[Reading]) -> bool {
    let current = readings[rules.layout.pack_current.0].bound();
    current.is_none_or(|current| current.abs() <= rules.limits.open_relay_max.0)
}
