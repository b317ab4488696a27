//! The plain LM75: nine bits, a register pointer that stays where it was put, and a conversion that
//! every transfer starts again.

use std::any::Any;
use std::time::Duration;

use embedded_hal::i2c::Operation;

use super::Emulator;
use crate::chips::lm75::Lm75Wiring;
use crate::config::Settings;
use crate::hal::BusError;
use crate::sim::plant::{Plant, Probe};
use crate::time::Uptime;

/// This part is nearly as slow as it may be.
const CONVERSION: Duration = Duration::from_millis(290);

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<Lm75Wiring>()?;
    // Temperature, configuration, hysteresis at 75 °C and alarm at 80 °C.
    let registers = [0, 0, 75 << 8, 80 << 8];
    Some(Box::new(Lm75 {
        address: wiring.at.address,
        probe: Probe::of(settings, &wiring.channel)?,
        registers,
        pointer: 0,
        converted_at: Uptime::ZERO,
    }))
}

struct Lm75 {
    address: u8,
    probe: Probe,
    registers: [i16; 4],
    pointer: usize,
    converted_at: Uptime,
}

impl Emulator for Lm75 {
    fn reboot(&mut self, pack: &mut Plant) {
        self.converted_at = pack.now + CONVERSION;
        (self.registers[0], self.pointer) = (0, 0);
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        if pack.now < self.converted_at {
            return self.converted_at - pack.now;
        }
        self.registers[0] =
            ((pack.at_input(self.probe) * 2.0).round().clamp(-256.0, 255.0) as i16) << 7;
        CONVERSION
    }

    fn has_address(&self, address: u8) -> bool {
        address == self.address
    }

    fn i2c(&mut self, operations: &mut [Operation<'_>], pack: &mut Plant) -> Result<(), BusError> {
        self.converted_at = pack.now + CONVERSION;
        for operation in operations {
            match operation {
                Operation::Write(bytes) => {
                    self.pointer =
                        bytes.first().map_or(self.pointer, |pointer| usize::from(pointer & 3))
                }
                Operation::Read(bytes) => {
                    super::answer_word(bytes, self.registers[self.pointer].cast_unsigned())
                }
            }
        }
        Ok(())
    }
}
