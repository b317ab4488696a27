//! The GPIO lines.

use std::time::Duration;

use embedded_hal::digital::{self, InputPin, OutputPin};

use super::Access;
use crate::hal::{BusError, Line};
use crate::sim::wire::Transfer;

/// An output that leads to a chip.
pub struct ChipPin {
    pub access: Access,
    pub line: Line,
}

impl digital::ErrorType for ChipPin {
    type Error = BusError;
}

impl ChipPin {
    fn set(&self, high: bool) -> Result<(), BusError> {
        self.access.transfer(|world| {
            world.wires.line(&self.line, high, &mut world.pack);
            Transfer::Done(Ok(()), Duration::ZERO)
        })
    }
}

impl OutputPin for ChipPin {
    fn set_low(&mut self) -> Result<(), BusError> {
        self.set(false)
    }

    fn set_high(&mut self) -> Result<(), BusError> {
        self.set(true)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Drive,
    Heartbeat,
    Feedback,
    Button,
    Charger,
    Unconnected,
}

/// Like a real line, an output keeps its level when its owner dies.
pub struct Pin {
    pub access: Access,
    pub role: Role,
}

impl digital::ErrorType for Pin {
    type Error = BusError;
}

impl Pin {
    fn set(&self, active: bool) -> Result<(), BusError> {
        let mut world = self.access.world()?;
        match self.role {
            Role::Drive => world.set_pin(active),
            Role::Charger => world.charger.pin = active,
            Role::Heartbeat => world.heartbeats += u64::from(active),
            _ => {}
        }
        Ok(())
    }
}

impl OutputPin for Pin {
    fn set_low(&mut self) -> Result<(), BusError> {
        self.set(false)
    }

    fn set_high(&mut self) -> Result<(), BusError> {
        self.set(true)
    }
}

impl InputPin for Pin {
    fn is_high(&mut self) -> Result<bool, BusError> {
        let world = self.access.world()?;
        Ok((self.role == Role::Feedback && world.pack.connected)
            || (self.role == Role::Button && world.button))
    }

    fn is_low(&mut self) -> Result<bool, BusError> {
        self.is_high().map(|high| !high)
    }
}
