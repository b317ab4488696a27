//! The part of `packctl status --json` about limits, the charger and health.

use serde::{Deserialize, Serialize};

use super::{View, inhibit_notice};
use crate::management::ChargeState;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ManagementStatus {
    pub discharge_limit_a: Option<f64>,
    pub charge_limit_a: Option<f64>,
    pub charger: Option<ChargerStatus>,
    pub health: Option<HealthStatus>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChargerStatus {
    pub state: ChargeState,
    /// What the charger is asked for.
    pub current_a: f64,
    pub reason: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HealthStatus {
    pub capacity_ah: Option<f64>,
    pub state_of_health: Option<f64>,
    pub cycles: f64,
    pub discharged_ah: f64,
    pub charged_ah: f64,
    pub discharged_wh: f64,
    pub charged_wh: f64,
    pub cells: Vec<CellHealthStatus>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CellHealthStatus {
    pub capacity_ah: Option<f64>,
    /// At 25 °C.
    pub resistance_ohm: Option<f64>,
}

impl ManagementStatus {
    pub fn new(view: &View) -> Self {
        let (management, rules) = (&view.management, &view.settings().rules);
        let (health, totals) = (&management.health, &management.totals);
        let round = |value: f64, places| (value * 10f64.powi(places)).round() / 10f64.powi(places);
        let cell = |cell| CellHealthStatus {
            capacity_ah: health.cell_capacity(cell).map(|capacity| round(capacity.0, 3)),
            resistance_ohm: health.cell_resistance(cell).map(|ohms| round(ohms.0, 6)),
        };
        Self {
            discharge_limit_a: Some(round(management.limits.discharge.0, 2)),
            charge_limit_a: Some(round(management.limits.charge.0, 2)),
            charger: management.charger.map(|charge| ChargerStatus {
                state: charge.state,
                current_a: round(charge.current.0, 2),
                reason: charge.inhibit.map(|why| inhibit_notice(why, &view.snapshot).message),
            }),
            health: Some(HealthStatus {
                capacity_ah: health.capacity().map(|capacity| round(capacity.0, 3)),
                state_of_health: health.state_of_health().map(|share| round(share, 4)),
                cycles: round(totals.cycles(rules.ratings.capacity), 3),
                discharged_ah: round(totals.discharged.0, 3),
                charged_ah: round(totals.charged.0, 3),
                discharged_wh: round(totals.discharged_wh, 2),
                charged_wh: round(totals.charged_wh, 2),
                cells: (0..rules.layout.cells()).map(cell).collect(),
            }),
        }
    }
}
