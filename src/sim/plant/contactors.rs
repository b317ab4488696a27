//! The three contactors, the shutdown loop that feeds their coils, and the lines between them and the board.

use std::time::Duration;

use serde::Serialize;

use super::harm::{Harm, RESISTOR};
use super::link::{Link, LinkFault, Paths};
use super::relay::LineFault;
use crate::channel::LINK_VOLTAGE;
use crate::protection::contactors::{Contactor, ContactorSettings};
use crate::time::Uptime;
use crate::units::{Amps, Volts};

/// A main contactor's times, within those of the Gigavac GX and Durakool DEVR40 sheets.
const OPERATE: Duration = Duration::from_millis(20);
const RELEASE: Duration = Duration::from_millis(8);
const BOUNCE: Duration = Duration::from_millis(6);
/// Either time of one that is worn.
const SLOW: Duration = Duration::from_millis(400);
/// How often the link is brought up to date while the pack is not connected.
const LINK_STEP: Duration = Duration::from_millis(10);

/// A line of `[contactors]` or `[outputs]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CarLine {
    Coil(Contactor),
    Contact(Contactor),
    Loop,
    Button,
    ChargerSense,
    Lamp,
    Fan,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sticking {
    Closed,
    Open,
    Slow,
}

/// What a scenario does to this circuit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Disturbance {
    /// Whether someone else holds the loop open.
    LoopOpen(bool),
    Stuck(Contactor, Sticking),
    Line(CarLine, LineFault),
    Link(LinkFault),
    Press,
}

impl Disturbance {
    pub fn overrides(self, earlier: Self) -> bool {
        match (self, earlier) {
            (Self::Stuck(a, _), Self::Stuck(b, _)) => a == b,
            (Self::Line(a, _), Self::Line(b, _)) => a == b,
            (Self::Link(a), Self::Link(b)) => a == b,
            _ => std::mem::discriminant(&self) == std::mem::discriminant(&earlier),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Movement {
    pub at_s: f64,
    pub name: &'static str,
    pub closed: bool,
    /// The link's share of the pack voltage just before.
    pub link_fraction: f64,
}

#[derive(Clone, Copy, Default)]
struct Armature {
    closed: bool,
    /// When it will arrive at the other side, if its coil stays as it is.
    arrives: Option<Uptime>,
    bounces_until: Uptime,
}

/// What the rest of the world gives this circuit.
#[derive(Clone, Copy)]
pub struct Surroundings {
    /// packd's own contact in the loop, and the watchdog's.
    pub relay_conducts: bool,
    pub load: Amps,
    pub charger_plugged: bool,
}

pub struct ContactorCircuit {
    settings: ContactorSettings,
    /// The coil pins, by `Contactor`.
    pub pins: [bool; 3],
    /// Later ones override earlier ones.
    pub disturbances: Vec<Disturbance>,
    pub link: Link,
    pub movements: Vec<Movement>,
    pub harm: Option<Harm>,
    /// How often the loop's sense line has fallen.
    pub gaps: u64,
    armatures: [Armature; 3],
    loop_closed: bool,
    loop_sensed: bool,
    charger_plugged: bool,
    now: Uptime,
}

impl ContactorCircuit {
    pub fn new(settings: ContactorSettings) -> Self {
        Self {
            settings,
            pins: [false; 3],
            disturbances: Vec::new(),
            link: Link::new(settings),
            movements: Vec::new(),
            harm: None,
            gaps: 0,
            armatures: Default::default(),
            loop_closed: false,
            loop_sensed: false,
            charger_plugged: false,
            now: Uptime::ZERO,
        }
    }

    pub fn is_closed(&self, contactor: Contactor) -> bool {
        self.armatures[contactor as usize].closed
    }

    pub fn connects(&self) -> bool {
        self.is_closed(Contactor::Negative) && self.is_closed(Contactor::Positive)
    }

    pub fn next_change(&self) -> Uptime {
        let link = (!self.connects()).then_some(self.now + LINK_STEP);
        self.armatures.iter().filter_map(|it| it.arrives).chain(link).min().unwrap_or(Uptime::NEVER)
    }

    /// Runs up to `now` as things were, and then takes in how they are.
    pub fn advance(&mut self, now: Uptime, around: Surroundings) {
        self.link.advance(now - self.now);
        self.now = now;
        if let Some((heat, rating)) = self.link.overheated() {
            self.record_harm(RESISTOR, heat.0, rating.0);
        }
        let held_open =
            self.latest(|it| if let Disturbance::LoopOpen(open) = it { Some(open) } else { None });
        self.loop_closed = around.relay_conducts && held_open != Some(true);
        let sensed = self.level(CarLine::Loop, self.loop_closed);
        self.gaps += u64::from(self.loop_sensed && !sensed);
        (self.loop_sensed, self.charger_plugged) = (sensed, around.charger_plugged);
        Contactor::ALL.into_iter().for_each(|contactor| self.move_armature(contactor));

        let paths = Paths {
            connected: self.connects(),
            precharge: self.is_closed(self.settings.first())
                && self.is_closed(Contactor::Precharge),
            discharge: !self.loop_closed,
            load: around.load,
            charger: around.charger_plugged,
        };
        let faults = self.disturbances.iter().filter_map(|it| match it {
            Disturbance::Link(fault) => Some(*fault),
            _ => None,
        });
        self.link.rewire(paths, faults);
    }

    fn move_armature(&mut self, contactor: Contactor) {
        let sticking = self.latest(|it| match it {
            Disturbance::Stuck(which, how) if which == contactor => Some(how),
            _ => None,
        });
        let by_loop_alone = contactor == self.settings.first() && !self.settings.drives_first;
        let switched =
            by_loop_alone || self.level(CarLine::Coil(contactor), self.pins[contactor as usize]);
        let (pulled, time) = match (sticking, switched && self.loop_closed) {
            (Some(Sticking::Closed), _) => (true, Duration::ZERO),
            (Some(Sticking::Open), _) => (false, Duration::ZERO),
            (Some(Sticking::Slow), powered) => (powered, SLOW),
            (None, true) => (true, OPERATE),
            (None, false) => (false, RELEASE),
        };
        let (now, armature) = (self.now, &mut self.armatures[contactor as usize]);
        armature.arrives = (pulled != armature.closed)
            .then(|| armature.arrives.unwrap_or(Uptime::NEVER).min(now + time));
        if armature.arrives.take_if(|arrives| *arrives <= now).is_none() {
            return;
        }
        armature.closed = pulled;
        armature.bounces_until = if pulled && !time.is_zero() { now + BOUNCE } else { now };
        let (at_s, link_fraction) = ((now.as_secs_f64() * 1e6).round() / 1e6, self.link.share());
        self.movements.push(Movement {
            at_s,
            name: contactor.name(),
            closed: pulled,
            link_fraction,
        });
        // A contact that a scenario forces shut stands for one that welded while it was closed.
        let joins =
            pulled && contactor != Contactor::Precharge && self.connects() && !time.is_zero();
        if joins && link_fraction < self.settings.threshold {
            let Volts(pack) = self.link.pack;
            self.record_harm(LINK_VOLTAGE, link_fraction * pack, self.settings.threshold * pack);
        }
    }

    fn record_harm(&mut self, channel: &str, value: f64, rating: f64) {
        let at_s = self.now.as_secs_f64();
        self.harm.get_or_insert_with(|| Harm { channel: channel.into(), value, rating, at_s });
    }

    fn latest<T>(&self, pick: impl Fn(Disturbance) -> Option<T>) -> Option<T> {
        self.disturbances.iter().rev().copied().find_map(pick)
    }

    pub fn fault(&self, line: CarLine) -> Option<LineFault> {
        self.latest(|it| match it {
            Disturbance::Line(which, fault) if which == line => Some(fault),
            _ => None,
        })
    }

    fn level(&self, line: CarLine, driven: bool) -> bool {
        if let Some(LineFault::Stuck(level)) = self.fault(line) { level } else { driven }
    }

    /// What the board reads on an input.
    pub fn input(&self, line: CarLine, now: Uptime) -> bool {
        let driven = match line {
            CarLine::Contact(contactor) => {
                let Armature { closed, bounces_until, .. } = self.armatures[contactor as usize];
                closed && (bounces_until - now).as_millis().is_multiple_of(2)
            }
            CarLine::Loop => self.loop_closed,
            CarLine::Button => self.disturbances.contains(&Disturbance::Press),
            CarLine::ChargerSense => self.charger_plugged,
            CarLine::Coil(_) | CarLine::Lamp | CarLine::Fan => false,
        };
        self.level(line, driven)
    }
}
