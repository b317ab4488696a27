//! Charge and energy over the pack's life.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::units::{AmpHours, Amps, Volts};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Totals {
    pub discharged: AmpHours,
    pub charged: AmpHours,
    pub discharged_wh: f64,
    pub charged_wh: f64,
    pub(super) odometer: Odometer,
}

/// What capacity is measured against.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Odometer {
    /// Net, with the sensor's bias taken out.
    pub drawn: AmpHours,
    /// Hours in which the sensor read anything, and so could err.
    pub hours: f64,
}

impl Totals {
    pub(super) fn add(&mut self, drawn: AmpHours, pack: Volts, elapsed: Duration, bias: Amps) {
        if drawn.0 == 0.0 || !drawn.0.is_finite() {
            return;
        }
        if drawn.0 > 0.0 {
            self.discharged += drawn;
            self.discharged_wh += drawn.0 * pack.0;
        } else {
            self.charged -= drawn;
            self.charged_wh -= drawn.0 * pack.0;
        }
        self.odometer.drawn += drawn - bias * elapsed;
        self.odometer.hours += elapsed.as_secs_f64() / 3600.0;
    }

    pub fn plus(mut self, later: &Self) -> Self {
        self.discharged += later.discharged;
        self.charged += later.charged;
        self.discharged_wh += later.discharged_wh;
        self.charged_wh += later.charged_wh;
        self.odometer.drawn += later.odometer.drawn;
        self.odometer.hours += later.odometer.hours;
        self
    }

    /// Equivalent full cycles.
    pub fn cycles(&self, rated: AmpHours) -> f64 {
        self.discharged / rated
    }
}
