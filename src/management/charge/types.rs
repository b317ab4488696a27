//! What a charger says, what it is told, and how the charge stands.

use serde::{Deserialize, Serialize};

use crate::units::{Amps, Volts};

/// The numbers are those on CAN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChargeState {
    #[default]
    Unplugged = 0,
    /// Something forbids charging for now.
    Held = 1,
    /// Charging is allowed, and nothing flows yet.
    Enabled = 2,
    ConstantCurrent = 3,
    Taper = 4,
    Balancing = 5,
    Complete = 6,
}

impl ChargeState {
    pub const ALL: [Self; 7] = [
        Self::Unplugged,
        Self::Held,
        Self::Enabled,
        Self::ConstantCurrent,
        Self::Taper,
        Self::Balancing,
        Self::Complete,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Unplugged => "unplugged",
            Self::Held => "held",
            Self::Enabled => "enabled",
            Self::ConstantCurrent => "constant_current",
            Self::Taper => "taper",
            Self::Balancing => "balancing",
            Self::Complete => "complete",
        }
    }

    pub fn is_charging(self) -> bool {
        matches!(self, Self::ConstantCurrent | Self::Taper | Self::Balancing)
    }
}

/// Why charging is inhibited, or ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChargeInhibit {
    RelayOpen,
    Cold,
    Hot,
    ChargerBroken,
    ChargerHot,
    Mains,
    Silent,
    NoCurrent,
    OutOfBalance,
    NeverFull,
}

impl ChargeInhibit {
    pub fn explain(self) -> &'static str {
        match self {
            Self::RelayOpen => "the pack's relay is open",
            Self::Cold => "a cell is too cold to charge; warm the pack",
            Self::Hot => "the pack is too hot to charge; let it cool",
            Self::ChargerBroken => "the charger reports a hardware fault; have it checked",
            Self::ChargerHot => "the charger is too hot; check its fan and its airflow",
            Self::Mains => "the charger reports a wrong mains voltage; check its supply",
            Self::Silent => {
                "the charger went quiet during the charge; check its mains and its CAN cable"
            }
            Self::NoCurrent => {
                "the charger gives no current; check its output cable, its fuse and the polarity"
            }
            Self::NeverFull => {
                "the pack took far more than its capacity and is not full; check capacity_ah, then look for a cell that leaks or warms"
            }
            Self::OutOfBalance => {
                "the charge ended at balance_s with the cells still apart; charge again to go on"
            }
        }
    }
}

/// One status message from a charger.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ChargerReport {
    pub problem: Option<ChargeInhibit>,
    /// Its output, by its own measurement.
    pub current: Amps,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Charge {
    pub state: ChargeState,
    pub inhibit: Option<ChargeInhibit>,
    /// Whether there is a charger to send the limits to.
    pub addressed: bool,
    /// Zero means stop.
    pub current: Amps,
    pub voltage: Volts,
}
