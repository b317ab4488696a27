//! What a sent signal can carry. Names are those of `packctl status --json` where it has one.

use crate::channel::{ChannelId, Channels, PACK_VOLTAGE};
use crate::protection::faults::{FaultKind, TABLE};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field {
    Channel(ChannelId),
    /// As measured, or the sum of the cells.
    PackVoltage,
    Pack,
    State,
    RelayClosed,
    ContactorState,
    /// Current may be drawn.
    Connected,
    Soc,
    SocSigma,
    SocDisplay,
    DischargeLimit,
    ChargeLimit,
    ChargerCurrent,
    ChargerState,
    MinCellVoltage,
    MaxCellVoltage,
    MinCellTemperature,
    MaxCellTemperature,
    AnyFault,
    AnyWarning,
    Fault(FaultKind),
    Balancing,
    Capacity,
    StateOfHealth,
    Cycles,
    Uptime,
}

/// Name, field and unit.
const FIELDS: &[(&str, Field, &str)] = &[
    (PACK_VOLTAGE, Field::PackVoltage, "V"),
    ("pack", Field::Pack, ""),
    ("state", Field::State, ""),
    ("relay_closed", Field::RelayClosed, ""),
    ("contactors.state", Field::ContactorState, ""),
    ("connected", Field::Connected, ""),
    ("soc", Field::Soc, ""),
    ("soc_sigma", Field::SocSigma, ""),
    ("soc_display", Field::SocDisplay, ""),
    ("discharge_limit_a", Field::DischargeLimit, "A"),
    ("charge_limit_a", Field::ChargeLimit, "A"),
    ("charger.current_a", Field::ChargerCurrent, "A"),
    ("charger.state", Field::ChargerState, ""),
    ("min_cell_v", Field::MinCellVoltage, "V"),
    ("max_cell_v", Field::MaxCellVoltage, "V"),
    ("min_cell_c", Field::MinCellTemperature, "°C"),
    ("max_cell_c", Field::MaxCellTemperature, "°C"),
    ("faults", Field::AnyFault, ""),
    ("warnings", Field::AnyWarning, ""),
    ("balancing", Field::Balancing, ""),
    ("health.capacity_ah", Field::Capacity, "Ah"),
    ("health.state_of_health", Field::StateOfHealth, ""),
    ("health.cycles", Field::Cycles, ""),
    ("uptime_s", Field::Uptime, "s"),
];

impl Field {
    /// Every name, with its field. A channel cannot hide a status field.
    pub fn all(channels: &Channels) -> impl Iterator<Item = (String, Self)> {
        let fixed = FIELDS.iter().map(|(name, field, _)| ((*name).to_owned(), *field));
        let faults =
            TABLE.iter().map(|row| (format!("faults.{}", row.name), Self::Fault(row.kind)));
        let channels = channels.iter().map(|(id, it)| (it.name.clone(), Self::Channel(id)));
        fixed.chain(faults).chain(channels)
    }

    pub fn unit(self, channels: &Channels) -> &str {
        match self {
            Self::Channel(id) => &channels[id].unit,
            _ => FIELDS.iter().find(|(_, field, _)| *field == self).map_or("", |row| row.2),
        }
    }

    /// A current that another device may draw or give. It is never rounded up.
    pub fn is_limit(self) -> bool {
        matches!(self, Self::DischargeLimit | Self::ChargeLimit | Self::ChargerCurrent)
    }

    /// It runs from 0 to 1, and is usually a percentage on CAN.
    pub fn is_fraction(self) -> bool {
        matches!(self, Self::Soc | Self::SocSigma | Self::SocDisplay | Self::StateOfHealth)
    }

    /// What a receiver should assume while it is unknown, if there is a safe guess.
    pub fn safe_value(self) -> Option<f64> {
        match self {
            Self::AnyFault | Self::AnyWarning => Some(1.0),
            Self::RelayClosed | Self::Connected | Self::Balancing | Self::Fault(_) => Some(0.0),
            _ => self.is_limit().then_some(0.0),
        }
    }
}
