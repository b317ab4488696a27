//! `Care`: feeds each job with the readings, and gathers what they decide.

use std::sync::Arc;
use std::time::Duration;

use super::balance::Balancer;
use super::capacity::CapacityWatch;
use super::charge::{self, Charging, Conditions};
use super::limits::{self, Derating, Limiter};
use super::resistance::ResistanceWatch;
use super::second::{Averager, Second, Window};
use super::{
    Boards, Charge, ChargerKind, ChargerReport, CurrentLimits, Health, Hindrance, Policy, Totals,
    policy,
};
use crate::channel::Reading;
use crate::protection::faults::{Alert, FaultKind};
use crate::protection::{CellSet, Direction, Extremes, Rules, State};
use crate::soc::{CellModel, Gauge, GaugeSample, GaugeState};
use crate::time::Uptime;
use crate::units::{AmpHours, Amps, Celsius, Quantity, Volts};

/// The pack in one control period.
pub struct Moment<'a> {
    pub rules: &'a Rules,
    pub policy: &'a Policy,
    pub readings: &'a [Reading],
    pub voltages: Option<Extremes>,
    pub temperatures: Option<Extremes>,
    pub pack_voltage: Option<Volts>,
    pub at: Uptime,
    pub state: State,
    pub recovery: Option<Direction>,
    /// Charge taken out since the daemon started.
    pub counted: AmpHours,
    pub bypassed: CellSet,
}

impl Moment<'_> {
    pub(super) fn current(&self) -> Option<Amps> {
        self.readings[self.rules.layout.pack_current.0].good_as()
    }
}

/// What `Care` shows to the world.
#[derive(Clone, Debug, Default)]
pub struct CareView {
    pub limits: CurrentLimits,
    /// `None` if no charger is configured.
    pub charger: Option<Charge>,
    pub totals: Totals,
    /// A new one whenever anything in it changes.
    pub health: Arc<Health>,
}

/// What `Care` asks of the control loop.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Orders {
    pub bypass: CellSet,
    pub charger_pin: bool,
    pub trip: Option<Alert>,
}

pub struct Care {
    pub gauge: Gauge,
    pub view: CareView,
    model: Arc<CellModel>,
    boards: Boards,
    last: (Uptime, AmpHours),
    averager: Averager,
    second: Second,
    health: Health,
    capacities: CapacityWatch,
    resistances: ResistanceWatch,
    limiter: Limiter,
    balancer: Balancer,
    charging: Charging,
    /// Up to a full cell, and up to the charger's target.
    charge_room: [Amps; 2],
}

impl Care {
    pub fn new(
        model: Arc<CellModel>,
        rules: &Rules,
        boards: Boards,
        gauge: Option<GaugeState>,
        totals: Totals,
        health: Option<&Health>,
    ) -> Self {
        let rated = rules.ratings.capacity;
        let health = Health::resume(health, rules.layout.cells(), rated);
        let mut gauge = Gauge::new(model.clone(), rated, gauge);
        health.capacity().into_iter().for_each(|capacity| gauge.resume_capacity(capacity));
        Self {
            gauge,
            view: CareView { totals, health: Arc::new(health.clone()), ..CareView::default() },
            resistances: ResistanceWatch::new(&model, rated),
            model,
            boards,
            last: Default::default(),
            averager: Averager::default(),
            second: Second::default(),
            health,
            capacities: CapacityWatch::default(),
            limiter: Limiter::default(),
            balancer: Balancer::default(),
            charging: Charging::default(),
            charge_room: Default::default(),
        }
    }

    pub fn hear_charger(&mut self, report: ChargerReport) {
        self.charging.hear(report, self.last.0);
    }

    /// In place of `update` while the sensors are not on the cells. The relay is open then.
    pub fn look_away(&mut self, at: Uptime, counted: AmpHours) {
        self.last = (at, counted);
        self.averager.restart(at);
        self.resistances.interrupt();
        self.balancer.stop();
        self.charging.hold(Some(Hindrance::RelayOpen));
        (self.limiter, self.view.limits) = Default::default();
        self.view.charger = self.view.charger.map(|_| self.charging.charge);
    }

    pub fn update(&mut self, moment: &Moment<'_>) -> Orders {
        let (then, counted) = std::mem::replace(&mut self.last, (moment.at, moment.counted));
        let (elapsed, drawn) = (moment.at - then, moment.counted - counted);
        let window = self.averager.add(moment, elapsed, &self.boards, &mut self.second);
        self.count(moment, elapsed, drawn);

        let mut trip = None;
        match window {
            Window::Open => {}
            Window::Closed => {
                self.learn(moment);
                trip = self.decide(moment);
            }
            Window::Blind => {
                self.resistances.interrupt();
                self.limiter.wind_down();
                self.balancer.stop();
                self.charging.hold(None);
            }
        }
        if moment.state != State::Ready {
            self.balancer.stop();
        }
        let charger = moment.policy.charger.as_ref();
        if charger.is_some_and(|charger| !charge::may_run(moment, charger)) {
            self.charging.hold(Some(Hindrance::RelayOpen));
        }
        self.view.limits = self.limiter.follow(moment, elapsed);
        self.view.charger = charger.map(|_| self.charging.charge);
        let by_pin = charger.is_some_and(|charger| charger.kind == ChargerKind::Pin);
        Orders {
            bypass: self.balancer.bleeding,
            charger_pin: by_pin && self.charging.charge.current.0 > 0.0,
            trip,
        }
    }

    fn count(&mut self, moment: &Moment<'_>, elapsed: Duration, drawn: AmpHours) {
        let voltages = moment.voltages.filter(|_| !self.averager.is_disturbed(moment.at));
        self.gauge.update(&GaugeSample {
            elapsed,
            charge: drawn,
            current: moment.current(),
            lowest_cell: voltages.map(|cells| Volts(cells.lowest.1)),
            highest_cell: voltages.map(|cells| Volts(cells.highest.1)),
            temperature: moment
                .temperatures
                .map(|cells| Celsius(cells.lowest.1.midpoint(cells.highest.1))),
        });
        let pack =
            moment.pack_voltage.unwrap_or_else(|| self.second.voltages.iter().copied().sum());
        self.view.totals.add(drawn, pack, elapsed, self.gauge.bias());
    }

    fn learn(&mut self, moment: &Moment<'_>) {
        let Self { model, boards, second, health, .. } = self;
        self.resistances.watch(model, boards, second, self.gauge.soc(), health);
        let odometer = self.view.totals.odometer;
        self.capacities.watch(model, boards, second, moment.bypassed, odometer, health);
        if *health != *self.view.health {
            self.view.health = Arc::new(health.clone());
            self.gauge.learn_capacity(health.capacity().unwrap_or(moment.rules.ratings.capacity));
        }
    }

    fn decide(&mut self, moment: &Moment<'_>) -> Option<Alert> {
        let (rules, second, resistances) = (moment.rules, &self.second, &self.resistances.present);
        let (full, empty) = (policy::full_cell(&self.model, rules), policy::empty_cell(rules));
        let target =
            moment.policy.charger.map_or(full, |charger| charger.target(&self.model, rules));
        for (room, volts) in self.charge_room.iter_mut().zip([full, target]) {
            let seen = limits::charge_room(second, resistances, volts);
            // A bypassed cell reads low, which must not pass for room.
            *room = if second.clean { seen } else { seen.min(*room) };
        }
        let room = CurrentLimits {
            discharge: limits::discharge_room(second, resistances, empty),
            charge: self.charge_room[0],
        };
        let (derating, soc) = (Derating::of(moment, second), self.gauge.soc());
        self.limiter.plan(room, self.health.cell_resistance(0).is_some(), &derating, soc);
        self.balancer.step(moment, &self.model, &self.boards, second, resistances);

        let conditions = Conditions {
            second,
            target,
            room: self.charge_room[1],
            derating,
            balancing: self.balancer.has_work(),
            soc,
            charge_limit: self.view.limits.charge,
        };
        let excess = self.charging.step(moment, moment.policy.charger.as_ref()?, &conditions)?;
        Some(Alert {
            kind: FaultKind::ChargerOvercurrent,
            channel: Some(rules.layout.pack_current),
            value: Some(-excess.flowing.0),
            limit: Some(0.0 - excess.allowed.0),
        })
    }
}
