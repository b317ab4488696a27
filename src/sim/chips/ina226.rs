//! The INA226: signed codes, a pointer that stays put, a ready flag that reading clears, and a
//! brown-out that silently restores the defaults.

use std::any::Any;
use std::time::Duration;

use embedded_hal::i2c::Operation;

use super::Emulator;
use crate::chips::ina226::Ina226Wiring;
use crate::config::Settings;
use crate::hal::BusError;
use crate::sim::plant::{Plant, Probe};

/// Configuration, shunt, bus, power, current, calibration, flags and alert limit.
const AT_POWER_UP: [u16; 8] = [0x4127, 0, 0, 0, 0, 0, 0, 0];
const AVERAGES: [u64; 8] = [1, 4, 16, 64, 128, 256, 512, 1024];
const CONVERSION_US: [u64; 8] = [140, 204, 332, 588, 1100, 2116, 4156, 8244];
const FLAGS: usize = 6;
const READY: u16 = 1 << 3;

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<Ina226Wiring>()?;
    let shunt = wiring.current.as_ref().and_then(|input| {
        let sign = if input.reversed { -1.0 } else { 1.0 };
        Some((Probe::of(settings, &input.channel)?, sign * input.shunt.0))
    });
    let bus = (wiring.voltage.as_ref())
        .and_then(|input| Some((Probe::of(settings, &input.channel)?, 1.0 / input.divider)));
    Some(Box::new(Ina226 {
        address: wiring.at.address,
        inputs: [shunt, bus],
        registers: AT_POWER_UP,
        pointer: 0,
    }))
}

struct Ina226 {
    address: u8,
    /// Shunt and bus: what each is wired to, and the volts at the pin for one unit of that.
    inputs: [Option<(Probe, f64)>; 2],
    registers: [u16; 8],
    pointer: u8,
}

impl Ina226 {
    fn field(&self, lowest_bit: u16) -> usize {
        usize::from(self.registers[0] >> lowest_bit & 7)
    }

    fn write(&mut self, word: u16) {
        match self.pointer {
            0 if word & 0x8000 != 0 => self.registers = AT_POWER_UP,
            0 => {
                self.registers[0] = word;
                self.registers[FLAGS] &= !READY;
            }
            5 | 7 => self.registers[usize::from(self.pointer)] = word,
            _ => {}
        }
    }

    fn read(&mut self) -> u16 {
        match self.pointer {
            0xfe => 0x5449,
            0xff => 0x2260,
            6 => std::mem::take(&mut self.registers[FLAGS]),
            other => self.registers.get(usize::from(other)).copied().unwrap_or(0),
        }
    }
}

impl Emulator for Ina226 {
    fn reboot(&mut self, _: &mut Plant) {
        self.lose_power();
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        let [shunt, bus] =
            self.inputs.map(|input| input.map_or(0.0, |(probe, gain)| gain * pack.at_input(probe)));
        // Casts from floats stop at the ends of the range, as the converter does.
        let shunt = (shunt / 0.08192 * 32768.0).round() as i16;
        let bus = (bus.max(0.0) / 40.96 * 32768.0).round() as i16;
        let current = (f64::from(shunt) * f64::from(self.registers[5]) / 2048.0) as i16;
        let power = (f64::from(current).abs() * f64::from(bus) / 20_000.0) as u16;
        if self.field(0) == 7 {
            let [shunt, bus, current] = [shunt, bus, current].map(i16::cast_unsigned);
            self.registers[1..5].copy_from_slice(&[shunt, bus, power, current]);
            self.registers[FLAGS] |= READY;
        }
        let both = CONVERSION_US[self.field(6)] + CONVERSION_US[self.field(3)];
        Duration::from_micros(AVERAGES[self.field(9)] * both)
    }

    fn lose_power(&mut self) {
        (self.registers, self.pointer) = (AT_POWER_UP, 0);
    }

    fn has_address(&self, address: u8) -> bool {
        address == self.address
    }

    fn i2c(&mut self, operations: &mut [Operation<'_>], _: &mut Plant) -> Result<(), BusError> {
        for operation in operations {
            match operation {
                Operation::Write([]) => {}
                Operation::Write([pointer, data @ ..]) => {
                    self.pointer = *pointer;
                    if let [high, low] = *data {
                        self.write(u16::from_be_bytes([high, low]));
                    }
                }
                Operation::Read(bytes) => super::answer_word(bytes, self.read()),
            }
        }
        Ok(())
    }
}
