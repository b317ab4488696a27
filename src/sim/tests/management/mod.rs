//! Charging, balancing, current limits and health, on a modelled cell that is not the estimator's.

mod alarms;
mod balancing;
mod charging;
mod controllers;
mod gauge;
mod health;
mod imbalance;
mod limits;
mod month;
mod season;

use super::Rig;
use crate::management::ChargeState;
use crate::sim::nodes::charger::Behaviour;
use crate::sim::plant::Probe;
use crate::sim::scenario::Effect;

type Edit<'a> = (&'a str, &'a str);

const ON_A_PIN: [Edit; 2] = [
    ("kind = \"elcon\"", "kind = \"pin\""),
    ("reset_line = 26", "charger_line = 4\nreset_line = 26"),
];

const NICKEL: [Edit; 5] = [
    ("cells/lfp.toml", "cells/nca.toml"),
    ("rated_max_v = 3.9", "rated_max_v = 4.25"),
    ("rated_min_v = 2.0", "rated_min_v = 2.5"),
    ("cell_min_v = 2.5", "cell_min_v = 2.8"),
    ("cell_max_v = 3.8", "cell_max_v = 4.2"),
];

/// A period five times as long, for runs of hours.
const COARSE: [Edit; 3] = [
    ("period_ms = 50", "period_ms = 250"),
    ("lost_after_ms = 210", "lost_after_ms = 600"),
    ("[can]\n", "[can]\nperiod_ms = 250\n"),
];

/// The reference pack with these changes.
fn pack(edits: &[&[Edit]], scenario: &str) -> Rig {
    let edits: Vec<_> = edits.concat().iter().map(|&(old, new)| ("packd.toml", old, new)).collect();
    Rig::start(Rig::files(&edits), "packd.toml", scenario)
}

impl Rig {
    fn charger(&mut self, behaviour: Behaviour) -> &mut Self {
        self.world().cause(Effect::Charger(behaviour));
        self
    }

    fn obey(&mut self) -> &mut Self {
        self.world().cause(Effect::Obey(true));
        self
    }

    fn charge_state(&self) -> ChargeState {
        self.view().management.charger.unwrap().state
    }

    /// The messages of the warnings of one kind.
    fn said(&self, kind: &str) -> Vec<String> {
        let warnings = self.report().warnings.into_iter();
        warnings.filter(|warning| warning.kind == kind).map(|warning| warning.message).collect()
    }

    fn current(&self) -> f64 {
        self.world().pack.truth(Probe::PackCurrent)
    }

    /// The model's lowest and highest cell voltage.
    fn voltage_range(&self) -> (f64, f64) {
        let world = self.world();
        range((0..world.pack.cells.len()).map(|cell| world.pack.truth(Probe::CellVoltage(cell))))
    }

    fn soc_range(&self) -> (f64, f64) {
        range(self.world().pack.cells.iter().map(|cell| cell.soc))
    }

    /// The cells, from 1, whose resistors are really on.
    fn bleeding(&self) -> Vec<usize> {
        let world = self.world();
        let cells = (1..).zip(&world.pack.cells);
        cells.filter(|(_, cell)| cell.bleed.is_some()).map(|(number, _)| number).collect()
    }

    /// Runs a second at a time, and fails on a trip or after `seconds`.
    fn until(&mut self, seconds: f64, mut done: impl FnMut(&Self) -> bool) -> &mut Self {
        let end = self.now() + seconds;
        while !done(self.run_for(1.0)) {
            assert!(self.closed(), "tripped at {} s: {:?}", self.now(), self.report().faults);
            assert!(
                self.now() < end,
                "still waiting at {} s: {:?}",
                self.now(),
                self.report().management
            );
        }
        self
    }

    /// Returns the highest voltage that any cell reached.
    fn charge_fully(&mut self) -> f64 {
        let mut peak: f64 = 0.0;
        self.load(0.0).charger(Behaviour::Plugged).until(8.0 * 3600.0, |rig| {
            peak = peak.max(rig.voltage_range().1);
            rig.charge_state() == ChargeState::Complete
        });
        peak
    }

    /// Asks for `amps` within the limits, until less than 3 A is left.
    fn drive_to_empty(&mut self, amps: f64) -> &mut Self {
        self.charger(Behaviour::Unplugged).run_for(5.0).obey().load(amps).run_for(5.0);
        self.until(4.0 * 3600.0, |rig| rig.current() < 3.0).load(0.0)
    }
}

fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
}
