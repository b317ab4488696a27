//! Everything outside the daemon, on one timeline: the pack, the chips, the relay and the scenario.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::Serialize;

use super::can_bus::CanBus;
use super::nodes::charger::{Behaviour, Charger};
use super::nodes::inverter::Inverter;
use super::plant::contactors::{CarLine, Surroundings};
use super::plant::log::LogRow;
use super::plant::relay::{RelayCircuit, RelayLine};
use super::plant::{ChipFault, HarmMonitor, Plant};
use super::scenario::{Effect, Event, FailMode, Power, Scenario};
use super::wire::Wires;
use crate::config::Settings;
use crate::protection::contactors::Contactor;
use crate::time::{Uptime, WallTime};
use crate::units::Amps;

/// The cells change slowly. A change of current takes effect at once all the same.
const PHYSICS_STEP: Duration = Duration::from_millis(100);
/// How long the current of a measured log waits for the relay after a boot.
const MAX_LOG_WAIT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct RelayChange {
    pub at_s: f64,
    pub closed: bool,
}

/// The lines of `[outputs]`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct OutputLevels {
    pub lamp: bool,
    pub fan: bool,
}

#[derive(Clone)]
pub struct SharedWorld(Arc<Mutex<World>>);

impl SharedWorld {
    pub fn lock(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Locks it, brought up to `time`.
    pub fn at(&self, time: Uptime) -> MutexGuard<'_, World> {
        let mut world = self.lock();
        world.advance_to(time);
        world
    }
}

pub struct World {
    /// Since the simulation began.
    pub now: Uptime,
    pub pack: Plant,
    pub wires: Wires,
    pub can: CanBus,
    pub charger: Charger,
    inverter: Inverter,
    /// At the pin.
    pub relay: Vec<RelayChange>,
    pub circuit: RelayCircuit,
    /// `None` until one has been driven.
    pub outputs: Option<OutputLevels>,
    pub harm: HarmMonitor,
    pub heartbeats: u64,
    /// Counts up when the daemon dies, so that what its threads still do has no effect.
    pub life: u32,
    pub boot_id: u64,
    /// For whoever runs the daemon.
    pub power_events: VecDeque<Power>,
    pub storage_events: Vec<super::storage::StorageEvent>,
    pub notes: VecDeque<(Uptime, String)>,
    pub button: bool,
    wall_at_zero: WallTime,
    charger_pin: bool,
    /// When the daemon last went, or the run began, if it has not closed the relay since.
    booting_since: Option<Uptime>,
    modelled_to: Uptime,
    coming: VecDeque<Event>,
    /// Later ones override earlier ones.
    in_force: Vec<Event>,
    log: std::vec::IntoIter<LogRow>,
    /// The earliest time at which anything above needs attention.
    quiet_until: Uptime,
}

impl World {
    pub fn start(
        settings: &Settings,
        scenario: &Scenario,
        log: Vec<LogRow>,
        wall: WallTime,
    ) -> SharedWorld {
        let can = CanBus::default();
        let mut world = Self {
            now: Uptime::ZERO,
            pack: Plant::new(settings, scenario),
            wires: Wires::new(settings, scenario, can.join()),
            can,
            charger: Charger::new(settings),
            inverter: Inverter::new(settings),
            relay: Vec::new(),
            circuit: RelayCircuit::new(scenario.watchdog),
            outputs: None,
            harm: HarmMonitor::new(&settings.rules),
            heartbeats: 0,
            life: 0,
            boot_id: fastrand::u64(..),
            power_events: VecDeque::new(),
            storage_events: super::storage::events(scenario),
            notes: VecDeque::new(),
            button: false,
            wall_at_zero: wall,
            charger_pin: false,
            booting_since: Some(Uptime::ZERO),
            modelled_to: Uptime::ZERO,
            coming: scenario.events.iter().cloned().collect(),
            in_force: Vec::new(),
            log: log.into_iter(),
            quiet_until: Uptime::ZERO,
        };
        world.pack.played = world.log.next();
        world.pack.log_waits = true;
        world.run_events();
        world.pack.record_inputs(Uptime::ZERO);
        world.wires.warm_up(&mut world.pack);
        SharedWorld(Arc::new(Mutex::new(world)))
    }

    pub fn advance_to(&mut self, time: Uptime) {
        while self.quiet_until <= time && self.quiet_until < Uptime::NEVER {
            self.now = self.now.max(self.quiet_until);
            if self.now >= self.modelled_to + PHYSICS_STEP {
                self.model();
            }
            self.run_events();
            self.connect();
            self.pack.now = self.now;
            self.wires.tick(self.now, &mut self.pack);
            self.quiet_until = self
                .next_event()
                .min(self.wires.next_tick())
                .min(self.modelled_to + PHYSICS_STEP)
                .min(self.next_contactor_change())
                .min(self.circuit.next_timeout(self.now));
        }
        self.now = self.now.max(time);
        self.pack.now = time;
    }

    pub fn next_power_event(&self) -> Uptime {
        self.coming
            .iter()
            .find(|event| matches!(event.effect, Effect::Power(_)))
            .map_or(Uptime::NEVER, |event| event.at)
    }

    fn next_event(&self) -> Uptime {
        let row_ends = self.pack.played.filter(|_| self.log.len() > 0).map(|row| row.until);
        let ends = self.in_force.iter().filter_map(|event| event.until);
        ends.chain(self.coming.front().map(|event| event.at))
            .chain(row_ends)
            .min()
            .unwrap_or(Uptime::NEVER)
    }

    fn model(&mut self) {
        self.pack.advance(self.now - self.modelled_to);
        self.harm.observe(&self.pack, self.modelled_to, self.now);
        self.pack.record_inputs(self.now);
        self.modelled_to = self.now;
        self.charger.step(self.now, &self.can, &mut self.pack);
        self.inverter.step(self.now, &self.can, &mut self.pack);
    }

    fn run_events(&mut self) {
        let now = self.now;
        if self.next_event() > now {
            return;
        }
        self.model();
        while self.log.len() > 0 && self.pack.played.is_some_and(|row| row.until <= now) {
            self.pack.played = self.log.next();
        }
        while let Some(event) = self.coming.pop_front_if(|event| event.at <= now) {
            self.begin(event);
        }
        self.in_force.retain(|event| event.until.is_none_or(|until| until > now));
        self.apply_in_force();
    }

    /// Makes something happen now, as if the scenario had said so.
    pub fn cause(&mut self, effect: Effect) {
        self.model();
        self.begin(Event { at: self.now, until: None, effect });
        self.apply_in_force();
    }

    fn begin(&mut self, event: Event) {
        match event.effect {
            Effect::Note(text) => self.notes.push_back((self.now, text)),
            Effect::Fail(source, FailMode::Reboot) => self.wires.reboot(source, &mut self.pack),
            Effect::Fail(source, FailMode::Drop(frames)) => self.wires.drop_next(source, frames),
            Effect::FailChip(cell, ChipFault::Reset) => self.pack.chip_resets.push(cell),
            Effect::ClockStep(millis) => {
                self.wall_at_zero.0 = self.wall_at_zero.0.saturating_add(millis)
            }
            Effect::Power(power) => {
                self.life += u32::from(power != Power::Restart);
                self.booting_since = Some(self.now);
                if power == Power::Cut {
                    self.boot_id = fastrand::u64(..);
                    self.wires.lcd.iter_mut().for_each(|lcd| lcd.cut_power(self.now));
                    self.set_pin(false);
                    self.set_charger_pin(false);
                    Contactor::ALL
                        .into_iter()
                        .for_each(|it| self.set_car_line(CarLine::Coil(it), false));
                    self.outputs = self.outputs.map(|_| OutputLevels::default());
                }
                self.power_events.push_back(power);
            }
            _ => {
                if event.until.is_none() {
                    self.in_force.retain(|earlier| !overrides(&event.effect, &earlier.effect));
                }
                self.in_force.push(event);
            }
        }
    }

    fn apply_in_force(&mut self) {
        (self.pack.load, self.circuit.stuck, self.button) = (Amps(0.0), None, false);
        self.circuit.faults = Default::default();
        self.pack.cells.iter_mut().for_each(|cell| (cell.stuck_bypass, cell.heating) = (None, 0.0));
        (self.charger.behaviour, self.inverter.obeys) = (Behaviour::Unplugged, false);
        self.pack.forced.clear();
        self.pack.open_wires.clear();
        self.pack.chip_faults.clear();
        let mut can_fault = None;
        let mut disturbances = Vec::new();
        let mut lcd_plugged = true;
        for event in &self.in_force {
            match event.effect {
                Effect::Load(current) => self.pack.load = current,
                Effect::Obey(obeys) => self.inverter.obeys = obeys,
                Effect::Charger(behaviour) => self.charger.behaviour = behaviour,
                Effect::Set(probe, Some(value)) => drop(self.pack.forced.insert(probe, value)),
                Effect::Set(probe, None) => drop(self.pack.forced.remove(&probe)),
                Effect::OpenWire(probe) => self.pack.open_wires.push(probe),
                Effect::FailChip(cell, fault) => self.pack.chip_faults.push((cell, fault)),
                Effect::Stick(closed) => self.circuit.stuck = Some(closed),
                Effect::Line(line, fault) => self.circuit.faults[line as usize] = Some(fault),
                Effect::StickBypass(cell, on) => self.pack.cells[cell].stuck_bypass = Some(on),
                Effect::Heat(Some(cell), rate) => self.pack.cells[cell].heating += rate,
                Effect::Heat(None, rate) => {
                    self.pack.cells.iter_mut().for_each(|cell| cell.heating += rate)
                }
                Effect::Contactors(disturbance) => disturbances.push(disturbance),
                Effect::CanFault(fault) => can_fault = Some(fault),
                Effect::UnplugLcd => lcd_plugged = false,
                Effect::PressReset => self.button = true,
                Effect::Storage(_) => {}
                Effect::Fail(..) | Effect::Power(_) | Effect::ClockStep(_) | Effect::Note(_) => {}
            }
        }
        if let Some(contactors) = &mut self.pack.contactors {
            contactors.disturbances = disturbances;
        }
        self.can.set_fault(can_fault);
        self.wires.lcd.iter_mut().for_each(|lcd| lcd.plug(lcd_plugged, self.now));
        self.wires.set_failures(|source| {
            self.in_force.iter().rev().find_map(|event| match event.effect {
                Effect::Fail(failed, mode) if failed == source => {
                    Some((mode, event.until.unwrap_or(Uptime::NEVER)))
                }
                _ => None,
            })
        });
        self.set_charger_pin(self.charger_pin);
        self.connect();
        self.inverter.step(self.now, &self.can, &mut self.pack);
    }

    pub fn set_pin(&mut self, closed: bool) {
        if closed != self.circuit.pin {
            self.model();
            self.circuit.pin = closed;
            self.booting_since.take_if(|_| closed);
            self.connect();
            self.relay
                .push(RelayChange { at_s: (self.now.as_secs_f64() * 1e6).round() / 1e6, closed });
        }
    }

    pub fn set_charger_pin(&mut self, on: bool) {
        self.charger_pin = on;
        self.charger.pin = self.circuit.level(RelayLine::Charger, on);
    }

    pub fn set_car_line(&mut self, line: CarLine, active: bool) {
        match (line, &mut self.pack.contactors) {
            (CarLine::Coil(contactor), Some(circuit)) => circuit.pins[contactor as usize] = active,
            (CarLine::Lamp, _) => self.outputs.get_or_insert_default().lamp = active,
            (CarLine::Fan, _) => self.outputs.get_or_insert_default().fan = active,
            _ => return,
        }
        self.connect();
    }

    fn next_contactor_change(&self) -> Uptime {
        self.pack.contactors.as_ref().map_or(Uptime::NEVER, |it| it.next_change())
    }

    /// The heartbeat pin has been set to the other level.
    pub fn beat(&mut self) {
        self.circuit.beat(self.now);
        self.connect();
    }

    /// Connects or disconnects the pack, as the relay, the watchdog and the contactors now stand.
    fn connect(&mut self) {
        let around = Surroundings {
            relay_conducts: self.circuit.conducts(self.now),
            load: self.pack.demand(),
            charger_plugged: self.charger.behaviour != Behaviour::Unplugged,
        };
        let conducts = self.pack.contactors.as_mut().map_or(around.relay_conducts, |contactors| {
            contactors.advance(self.now, around);
            contactors.connects()
        });
        self.quiet_until = self.quiet_until.min(self.next_contactor_change());
        if conducts != self.pack.connected && self.now > self.modelled_to {
            self.model();
        }
        self.pack.connected = conducts;
        self.pack.log_waits =
            self.booting_since.is_some_and(|since| self.now - since < MAX_LOG_WAIT);
    }

    /// Whether the scenario has nothing more to come.
    pub fn is_uneventful(&self) -> bool {
        self.coming.is_empty()
    }

    pub fn wall_time(&self) -> WallTime {
        WallTime(self.wall_at_zero.0.saturating_add(self.now.as_millis() as i64))
    }
}

fn overrides(later: &Effect, earlier: &Effect) -> bool {
    match (later, earlier) {
        (Effect::Set(a, _), Effect::Set(b, _)) => a == b,
        (Effect::OpenWire(a), Effect::OpenWire(b)) => a == b,
        (Effect::Fail(a, _), Effect::Fail(b, _)) => a == b,
        (Effect::FailChip(..), Effect::FailChip(..)) => later == earlier,
        (Effect::Line(a, _), Effect::Line(b, _)) => a == b,
        (Effect::StickBypass(a, _), Effect::StickBypass(b, _)) => a == b,
        (Effect::Contactors(a), Effect::Contactors(b)) => a.overrides(*b),
        (Effect::Heat(a, _), Effect::Heat(b, _)) => a == b,
        _ => std::mem::discriminant(later) == std::mem::discriminant(earlier),
    }
}
