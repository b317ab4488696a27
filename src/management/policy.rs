//! The settings for balancing, charging and health, and the defaults that follow from the cell model.

use std::time::Duration;

use crate::protection::{CellSet, ProtectionSettings};
use crate::soc::CellModel;
use crate::units::{Amps, Celsius, Quantity, Volts};

/// Room between a full cell and `cell_max_v`, for overshoot and measurement error.
const BELOW_MAX: Volts = Volts(0.03);
/// Room between an empty cell and `cell_min_v`. The curve is steep here, so it costs little charge.
const ABOVE_MIN: Volts = Volts(0.1);
/// A chemistry has a plateau if its voltage rises less than this from 40 to 90 % SOC.
const PLATEAU_RISE: Volts = Volts(0.1);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Policy {
    pub balancing: BalancingPolicy,
    pub charger: Option<ChargerPolicy>,
    pub health: HealthPolicy,
    /// The cell voltage that `ChargeLimit` and the charger hold to, apart from the trip.
    pub charge_ceiling: Option<Volts>,
}

/// `None` takes the default for the cell and the boards.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BalancingPolicy {
    pub enabled: bool,
    pub above: Option<Volts>,
    pub spread: Option<Volts>,
    pub hottest: Celsius,
    pub at_once: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChargerKind {
    Elcon,
    Pin,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ChargerPolicy {
    pub kind: ChargerKind,
    pub current: Amps,
    pub full: Option<Volts>,
    /// The charge is over when the current has fallen to this.
    pub tail: Amps,
    /// How long a charge may go on for the sake of balancing.
    pub balance_time: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HealthPolicy {
    /// Of the rated capacity.
    pub weak_fraction: f64,
    /// Times the median cell.
    pub resistance_factor: f64,
}

/// What the analog front end (AFE) that measures the cells can do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AfeProperties {
    pub step: Volts,
    pub sample_age: Duration,
    pub bypasses: CellSet,
}

pub fn full_cell(model: &CellModel, rules: &ProtectionSettings) -> Volts {
    model.ocv(1.0).min(rules.limits.cell_max - BELOW_MAX)
}

pub fn empty_cell(rules: &ProtectionSettings) -> Volts {
    rules.limits.cell_min + ABOVE_MIN
}

fn has_plateau(model: &CellModel) -> bool {
    model.ocv(0.9) - model.ocv(0.4) < PLATEAU_RISE
}

impl Policy {
    /// The cell voltages at which packd ends a discharge and a charge, by a limit or by the charger.
    pub fn aimed_voltages(&self, model: &CellModel, rules: &ProtectionSettings) -> (Volts, Volts) {
        let full = full_cell(model, rules);
        (empty_cell(rules), self.charger.map_or(full, |it| it.target(model, rules).max(full)))
    }
}

impl ChargerPolicy {
    /// Lowering `cell_max_v` lowers this too, so that the two never conflict.
    pub fn target(&self, model: &CellModel, rules: &ProtectionSettings) -> Volts {
        self.full.unwrap_or(model.ocv(1.0)).min(rules.limits.cell_max - BELOW_MAX)
    }
}

impl BalancingPolicy {
    /// On a plateau, a difference in voltage says nothing about charge.
    pub fn above(&self, model: &CellModel) -> Volts {
        let default =
            if has_plateau(model) { Volts(model.charged.at(0.985)) } else { model.ocv(0.7) };
        self.above.unwrap_or(default)
    }

    pub fn spread(&self, model: &CellModel, afe: &AfeProperties) -> Volts {
        let default = Volts(if has_plateau(model) { 0.02 } else { 0.008 });
        self.spread.unwrap_or(default).max(afe.step * 1.5)
    }
}
