//! The keys that many `[[device]]` entries share.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use super::{Device, Wiring};
use crate::channel::Channel;
use crate::hal::{Line, LineId};
use crate::input::Section;
use crate::time::Uptime;
use crate::units::Ohms;

/// What a driver may know of the pack around it.
pub struct Context {
    pub cells: usize,
    /// Nominal.
    pub shunt: Ohms,
    pub period: Duration,
    /// The longest gap between two readings that protection bears.
    pub lost_after: Duration,
}

impl Context {
    /// From one read to the next, for a device alone on its bus.
    pub fn cycle(&self, read_time: Duration) -> Duration {
        (Uptime::ZERO + read_time).next_multiple(self.period).as_duration()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct I2cAddress {
    pub bus: String,
    pub address: u8,
}

impl I2cAddress {
    pub fn read(entry: &Section<'_>, addresses: RangeInclusive<u8>) -> Option<Self> {
        let bus = entry.require("bus").text("bus");
        let address = entry.require("address").integer_in("address", 0..=u8::MAX)?;
        if !addresses.contains(&address) {
            let remedy = format!(
                "use its 7-bit address, {:#04x} to {:#04x}",
                addresses.start(),
                addresses.end()
            );
            entry.refuse("address", format!("this chip cannot be at {address:#04x}"), remedy);
        }
        Some(Self { bus: bus?.to_owned(), address })
    }

    pub fn claim(&self) -> String {
        format!("address {:#04x} on {}", self.address, self.bus)
    }

    /// A device at this address that has no checksum and does not watch or balance cells.
    pub fn device(
        &self,
        name: &str,
        inputs: Vec<Channel>,
        read_time: Duration,
        wiring: impl Wiring,
    ) -> Device {
        Device {
            label: format!("{name} {:#04x} on {}", self.address, self.bus),
            bus: self.bus.clone(),
            claims: vec![self.claim()],
            inputs,
            read_time,
            confirm_jumps: true,
            follows_cells: false,
            balances: 0..0,
            wiring: Arc::new(wiring),
        }
    }
}

/// An input of a chip. The configuration fills in its target, and whether it is protected.
pub fn input(
    name: impl Into<String>,
    unit: &str,
    range: (f64, f64),
    step: f64,
    sample_age: Duration,
) -> Channel {
    Channel {
        name: name.into(),
        unit: unit.into(),
        range,
        step,
        sample_age,
        target: None,
        protected: false,
    }
}

/// A GPIO line, given by its number on `chip` or by its name.
pub fn line(section: &Section<'_>, key: &str, chip: &str, active_low: bool) -> Option<Line> {
    let id = if section.is_text(key) {
        LineId::Name(section.text(key)?.to_owned())
    } else {
        LineId::Offset(section.integer_in(key, 0..=1023)?)
    };
    Some(Line { chip: chip.to_owned(), id, active_low })
}

/// The `Device::bus` of those that send on this CAN interface. They share a real-time thread with
/// sockets of its own, apart from the hub and from the extra sensors.
pub fn can_receiver(interface: &str) -> String {
    format!("{interface} receiver")
}
