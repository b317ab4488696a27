//! The GPIO lines.

use std::sync::MutexGuard;
use std::time::Duration;

use embedded_hal::digital::{self, InputPin, OutputPin};

use super::Access;
use crate::hal::{BusError, Line};
use crate::sim::plant::relay::RelayLine;
use crate::sim::wire::Transfer;
use crate::sim::world::World;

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

/// Like a real line, an output keeps its level when its owner dies.
pub struct Pin {
    pub access: Access,
    /// `None` if it leads nowhere.
    pub role: Option<RelayLine>,
    pub active: bool,
}

impl digital::ErrorType for Pin {
    type Error = BusError;
}

impl Pin {
    fn world(&self) -> Result<MutexGuard<'_, World>, BusError> {
        let world = self.access.world()?;
        let fails = self.role.is_some_and(|line| world.circuit.fails(line));
        if fails { Err(BusError::Os(libc::EIO)) } else { Ok(world) }
    }

    fn set(&mut self, active: bool) -> Result<(), BusError> {
        let mut world = self.world()?;
        match self.role {
            Some(RelayLine::Drive) => world.set_pin(active),
            Some(RelayLine::Charger) => world.set_charger_pin(active),
            Some(RelayLine::Heartbeat) if active != self.active => {
                world.heartbeats += u64::from(active);
                world.beat();
            }
            _ => {}
        }
        drop(world);
        self.active = active;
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
        let world = self.world()?;
        Ok(match self.role {
            Some(line @ RelayLine::Feedback) => {
                world.circuit.level(line, world.circuit.contact_closed())
            }
            Some(line @ RelayLine::Button) => world.circuit.level(line, world.button),
            _ => false,
        })
    }

    fn is_low(&mut self) -> Result<bool, BusError> {
        self.is_high().map(|high| !high)
    }
}
