//! Charge that trickles in below `idle_a` while a cell is too cold or too hot to take any. It adds up.

use std::time::Duration;

use super::ProtectionSettings;
use super::faults::{Alert, FaultKind};
use super::monitor::Verdict;
use crate::channel::Reading;
use crate::units::{AmpHours, Amps, Quantity};

/// Shares of the capacity at which it warns, and trips.
const WARN_SHARE: f64 = 0.002;
const TRIP_SHARE: f64 = 0.01;
/// A slower charge than this C-rate cannot be told from the sensor's zero.
const MIN_C_RATE: f64 = 1.0 / 200.0;
/// The time constant, in seconds, that averages the sensor's noise away.
const AVERAGING_S: f64 = 10.0;

#[derive(Default)]
pub struct TrickleMonitor {
    average: Amps,
    taken: AmpHours,
}

/// The cell whose temperature forbids charging, if any.
pub fn charge_forbidden(rules: &ProtectionSettings, readings: &[Reading]) -> Option<Alert> {
    let (cold, hot) = (rules.limits.charge_cold.0, rules.limits.charge_hot.0);
    rules.layout.cell_temperatures.iter().flatten().find_map(|id| {
        let celsius = readings[id.0].good().filter(|celsius| !(cold..hot).contains(celsius))?;
        let (kind, limit) = if celsius < cold {
            (FaultKind::CellUndertemperature, cold)
        } else {
            (FaultKind::CellOvertemperature, hot)
        };
        Some(Alert { kind, channel: Some(*id), value: Some(celsius), limit: Some(limit) })
    })
}

impl TrickleMonitor {
    /// `forbidden` is `None` while the relay is open, or the cells may be charged.
    pub fn check(
        &mut self,
        rules: &ProtectionSettings,
        current: Option<Amps>,
        forbidden: Option<Alert>,
        elapsed: Duration,
    ) -> Verdict {
        let Some(alert) = forbidden else {
            *self = Self::default();
            return Verdict::Fine;
        };
        let (step, capacity) = (elapsed.as_secs_f64(), rules.ratings.capacity);
        self.average +=
            (current.unwrap_or(self.average) - self.average) * (step / (step + AVERAGING_S));
        let least = Amps(MIN_C_RATE * capacity.0).max(rules.accuracy.current_step * 2.0);
        if self.average.abs() > least {
            self.taken = (self.taken - self.average * elapsed).max(AmpHours(0.0));
        }
        match self.taken / capacity {
            TRIP_SHARE.. => Verdict::Trip(alert),
            WARN_SHARE.. => Verdict::Warning(alert),
            _ => Verdict::Fine,
        }
    }
}
