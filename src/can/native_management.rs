//! The signals of the native `Limits` and `Health` frames.

use super::signal::{Coding, Signal};
use crate::management::ChargeState;
use crate::protection::CellSet;

const AMPS: Coding = Coding::unsigned(16, 0.1);
const CELL_NUMBER: Coding = Coding::unsigned(8, 1.0);

/// A limit is never rounded up.
fn round_down(amps: f64) -> f64 {
    (amps / AMPS.scale + 1e-6).floor() * AMPS.scale
}

pub fn limits() -> Vec<Signal> {
    let mut state = Signal::new("ChargerState", 48, Coding::unsigned(4, 1.0), "", |view| {
        view.management.charger.map(|charge| f64::from(charge.state as u8))
    });
    state.labels = ChargeState::ALL.iter().map(|state| (*state as i64, state.name())).collect();
    vec![
        Signal::new("DischargeLimit", 0, AMPS, "A", |view| {
            Some(round_down(view.management.limits.discharge.0))
        }),
        Signal::new("ChargeLimit", 16, AMPS, "A", |view| {
            Some(round_down(view.management.limits.charge.0))
        }),
        Signal::new("ChargerCurrent", 32, AMPS, "A", |view| {
            view.management.charger.map(|charge| round_down(charge.current.0))
        }),
        state,
        Signal::flag("Balancing", 52, |view| view.snapshot.balancing != CellSet::EMPTY),
    ]
}

pub fn health() -> Vec<Signal> {
    vec![
        Signal::new("Capacity", 0, Coding::unsigned(16, 0.05), "Ah", |view| {
            view.management.health.capacity().map(|capacity| capacity.0)
        }),
        Signal::new("StateOfHealth", 16, Coding::unsigned(8, 0.5), "%", |view| {
            view.management.health.state_of_health().map(|share| share * 100.0)
        }),
        Signal::new("Cycles", 24, Coding::unsigned(16, 0.25), "", |view| {
            Some(view.management.totals.cycles(view.settings().rules.ratings.capacity))
        }),
        Signal::new("MinCapacityCellNumber", 40, CELL_NUMBER, "", |view| {
            view.management.health.smallest_cell().map(|(cell, _)| (cell + 1) as f64)
        }),
        Signal::new("MaxResistanceCellNumber", 48, CELL_NUMBER, "", |view| {
            view.management.health.most_resistive_cell().map(|cell| (cell + 1) as f64)
        }),
    ]
}
