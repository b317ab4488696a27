//! The control loop and its pins alone, with lines that can fail and a hub that can fall silent.

mod control;
mod relay;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use embedded_hal::digital::{ErrorType, InputPin, OutputPin};

use super::relay::{Lines, Relay};
use crate::hal::BusError;

#[derive(Clone, Default)]
struct Wire {
    high: Arc<AtomicBool>,
    broken: Arc<AtomicBool>,
}

impl Wire {
    fn level(&self) -> bool {
        self.high.load(Relaxed)
    }

    fn drive(&self, high: bool) -> Result<(), BusError> {
        if self.broken.load(Relaxed) {
            return Err(BusError::Os(libc::EIO));
        }
        self.high.store(high, Relaxed);
        Ok(())
    }

    fn set_broken(&self, broken: bool) {
        self.broken.store(broken, Relaxed);
    }
}

impl ErrorType for Wire {
    type Error = BusError;
}

impl OutputPin for Wire {
    fn set_low(&mut self) -> Result<(), BusError> {
        self.drive(false)
    }

    fn set_high(&mut self) -> Result<(), BusError> {
        self.drive(true)
    }
}

impl InputPin for Wire {
    fn is_high(&mut self) -> Result<bool, BusError> {
        Ok(self.level())
    }

    fn is_low(&mut self) -> Result<bool, BusError> {
        Ok(!self.level())
    }
}

#[derive(Default)]
struct Wires {
    drive: Wire,
    heartbeat: Wire,
    button: Wire,
    charger: Wire,
}

impl Wires {
    fn relay(&self) -> Relay {
        Relay::new(Lines {
            drive: Box::new(self.drive.clone()),
            heartbeat: Some(Box::new(self.heartbeat.clone())),
            feedback: None,
            button: Some(Box::new(self.button.clone())),
            charger: Some(Box::new(self.charger.clone())),
        })
    }
}
