//! The way back for a cell that has latched just outside its voltage limit.

use serde::{Deserialize, Serialize};

use super::faults::{Alert, FaultKind, Latched};
use super::{ProtectionSettings, Refusal};
use crate::channel::Reading;
use crate::time::Uptime;

/// The way that current may flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Charge,
    Discharge,
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Self::Charge => "charge",
            Self::Discharge => "discharge",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recovery {
    pub direction: Direction,
    pub until: Uptime,
}

/// Which way would help, if the pack may be recovered at all. `present` are the conditions that hold now.
pub fn direction(
    rules: &ProtectionSettings,
    readings: &[Reading],
    latch: &[Latched],
    present: &[Alert],
) -> Result<Direction, Refusal> {
    let helped_by = |kind| match kind {
        FaultKind::CellUndervoltage => Some(Direction::Charge),
        FaultKind::CellOvervoltage => Some(Direction::Discharge),
        _ => None,
    };
    let direction =
        present.iter().find_map(|alert| helped_by(alert.kind)).ok_or(Refusal::NothingToRecover)?;
    // Other faults whose cause has gone need not block it: a reset cannot clear them while this cell is out.
    if let Some(other) = present.iter().find(|alert| helped_by(alert.kind) != Some(direction)) {
        return Err(Refusal::CauseRemains(*other));
    }
    if !latch.iter().any(|fault| helped_by(fault.alert.kind) == Some(direction)) {
        return Err(Refusal::NothingToRecover);
    }
    let rated = rules.ratings.min_voltage.0..=rules.ratings.max_voltage.0;
    let rating = if direction == Direction::Charge { *rated.start() } else { *rated.end() };
    let damaged = |alert: &&Alert| {
        !alert.channel.and_then(|id| readings[id.0].good()).is_some_and(|v| rated.contains(&v))
    };
    match present.iter().find(damaged) {
        Some(alert) => Err(Refusal::OutsideRatings(Alert { limit: Some(rating), ..*alert })),
        None => Ok(direction),
    }
}
