//! The DC link: a capacitor with its precharge, discharge and load paths, and the precharge resistor's heat.

use std::time::Duration;

use crate::protection::contactors::ContactorSettings;
use crate::units::{Amps, Farads, Joules, Ohms, Quantity, Volts};

/// The time constant, in seconds, with which the link's own dividers empty it.
const LEAK_S: f64 = 600.0;
/// A discharge circuit takes this many time constants to do its job: 600 V to 30 V.
const DISCHARGE_TIME_CONSTANTS: f64 = 3.0;
/// The cables alone.
const STRAY: Farads = Farads(10e-9);
const SHORT: Ohms = Ohms(0.01);
/// The share of the pack voltage at which an insulation monitor holds a floating link.
const FLOAT: f64 = 0.15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkFault {
    Shorted,
    Absent,
    /// Something draws current during the precharge: three times the resistor's own conductance.
    Loaded,
    Floating,
    ResistorOpen,
    ResistorShorted,
    DischargeOn,
    DischargeOff,
}

pub const LINK_FAULTS: [(&str, LinkFault); 8] = [
    ("shorted", LinkFault::Shorted),
    ("absent", LinkFault::Absent),
    ("loaded", LinkFault::Loaded),
    ("floating", LinkFault::Floating),
    ("resistor-open", LinkFault::ResistorOpen),
    ("resistor-shorted", LinkFault::ResistorShorted),
    ("discharge-stuck-on", LinkFault::DischargeOn),
    ("discharge-stuck-off", LinkFault::DischargeOff),
];

#[derive(Clone, Copy, Default)]
pub struct Paths {
    pub connected: bool,
    /// The first pole and the precharge relay are closed.
    pub precharge: bool,
    /// The loop is open, which closes the discharge relay.
    pub discharge: bool,
    /// What the inverter wants. It waits for the end of a precharge, but empties a link that loses the pack.
    pub load: Amps,
    pub charger: bool,
}

pub struct Link {
    settings: ContactorSettings,
    /// At the pack's terminals.
    pub pack: Volts,
    pub voltage: Volts,
    /// Through the resistor, as the mean of the last step.
    pub current: Amps,
    pub heat: Joules,
    paths: Paths,
    /// By `LinkFault`.
    faults: [bool; LINK_FAULTS.len()],
}

impl Link {
    pub fn new(settings: ContactorSettings) -> Self {
        Self {
            settings,
            pack: Volts(0.0),
            voltage: Volts(0.0),
            current: Amps(0.0),
            heat: Joules(0.0),
            paths: Paths::default(),
            faults: Default::default(),
        }
    }

    pub fn has(&self, fault: LinkFault) -> bool {
        self.faults[fault as usize]
    }

    pub fn share(&self) -> f64 {
        if self.pack.0 > 0.0 { self.voltage / self.pack } else { 0.0 }
    }

    /// The resistor's heat and its rating, if it is past that.
    pub fn overheated(&self) -> Option<(Joules, Joules)> {
        (self.heat > self.settings.max_heat).then_some((self.heat, self.settings.max_heat))
    }

    pub fn rewire(&mut self, paths: Paths, faults: impl Iterator<Item = LinkFault>) {
        // Nobody changes the inverter for the charger in the middle of a precharge.
        let charger = if self.paths.precharge { self.paths.charger } else { paths.charger };
        self.paths = Paths { charger, ..paths };
        self.faults = Default::default();
        faults.for_each(|fault| self.faults[fault as usize] = true);
        if paths.connected {
            (self.voltage, self.current) = (self.pack, Amps(0.0));
        }
    }

    fn capacitance(&self) -> Farads {
        let charger = self.settings.charger_capacitance.filter(|_| self.paths.charger);
        let fitted = charger.unwrap_or(self.settings.capacitance);
        if self.has(LinkFault::Absent) { STRAY } else { fitted.max(STRAY) }
    }

    /// Everything across the link, in siemens.
    fn conductance(&self) -> f64 {
        let Farads(nominal) = self.settings.capacitance;
        let discharges = (self.paths.discharge && !self.has(LinkFault::DischargeOff))
            || self.has(LinkFault::DischargeOn);
        let discharge = self.settings.discharge_time.filter(|_| discharges);
        let when = |fault, siemens| if self.has(fault) { siemens } else { 0.0 };
        nominal / LEAK_S
            + discharge.map_or(0.0, |time| nominal * DISCHARGE_TIME_CONSTANTS / time.as_secs_f64())
            + when(LinkFault::Shorted, 1.0 / SHORT.0)
            + when(LinkFault::Loaded, 3.0 / self.settings.resistor.0)
    }

    /// Exact for any length of step, as the circuit is linear.
    pub fn advance(&mut self, time: Duration) {
        let seconds = time.as_secs_f64();
        if seconds == 0.0 {
            return;
        }
        self.heat = self.heat * (-seconds / self.settings.cooling.as_secs_f64()).exp();
        self.current = Amps(0.0);
        let feeds = self.paths.precharge && !self.has(LinkFault::ResistorOpen);
        if self.paths.connected || (feeds && self.has(LinkFault::ResistorShorted)) {
            self.voltage = self.pack;
            return;
        }
        let feed = if feeds { 1.0 / self.settings.resistor.0 } else { 0.0 };
        let load = if self.paths.precharge { 0.0 } else { self.paths.load.0.max(0.0) };
        let total = feed + self.conductance();
        let (settles_at, tau) = ((self.pack.0 * feed - load) / total, self.capacitance().0 / total);
        let left = (-seconds / tau).exp();
        // The resistor sees steady + fading × exp(-t / tau).
        let (steady, fading) = (self.pack.0 - settles_at, settles_at - self.voltage.0);
        if feeds {
            let faded = fading * tau * (1.0 - left);
            self.current = Amps(feed * (steady + faded / seconds));
            let squares = steady * steady * seconds
                + 2.0 * steady * faded
                + fading * faded * (1.0 + left) / 2.0;
            self.heat += Joules(feed * squares);
        }
        let least = if self.has(LinkFault::Floating) { FLOAT * self.pack.0 } else { 0.0 };
        self.voltage = Volts((settles_at - fading * left).max(least));
    }
}
