//! The LTC4151: one converter that scans sense, supply and ADIN in turn.

use std::any::Any;
use std::time::Duration;

use embedded_hal::i2c::Operation;

use super::{Emulator, convert};
use crate::chips::ltc4151::Ltc4151Wiring;
use crate::config::Settings;
use crate::hal::BusError;
use crate::sim::plant::{Plant, Probe, Sense};

/// Sense, supply and ADIN: 7.5 scans a second.
const CONVERSION: [Duration; 3] =
    [Duration::from_millis(67), Duration::from_millis(33), Duration::from_millis(33)];
const FULL_SCALE_V: [f64; 3] = [0.08192, 102.4, 2.048];
const MIN_SUPPLY_V: f64 = 7.0;
const AT_POWER_UP: [u8; 7] = [0, 0, 0, 0, 0, 0, 0x0c];
const CONTROL: usize = 6;
const SNAPSHOT: u8 = 0x80;
const TEST_MODE: u8 = 0x10;
const PAGE_ACCESS: u8 = 0x08;
const BUSY: u8 = 0x08;

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<Ltc4151Wiring>()?;
    let adin = wiring.adin.as_ref().and_then(|sensor| {
        Some((Probe::of(settings, &sensor.channel)?, sensor.at_zero.0, sensor.per_kelvin.0))
    });
    let sense = if wiring.reversed { Sense::Charge } else { Sense::Discharge };
    Some(Box::new(Ltc4151 {
        address: wiring.at.address,
        sense,
        adin,
        registers: AT_POWER_UP,
        converting: 0,
    }))
}

struct Ltc4151 {
    address: u8,
    sense: Sense,
    /// The temperature sensor on ADIN: where it sits, its volts at 0 °C, and its volts per kelvin.
    adin: Option<(Probe, f64, f64)>,
    registers: [u8; 7],
    converting: usize,
}

impl Ltc4151 {
    fn finish_conversion(&mut self, input: usize, pack: &Plant) {
        let volts = match input {
            0 => pack.shunt_voltage(self.sense).0,
            1 => pack.sensed(Probe::PackVoltage),
            _ => self
                .adin
                .map_or(0.0, |(probe, at_zero, slope)| at_zero + slope * pack.sensed(probe)),
        };
        let word = convert(volts, FULL_SCALE_V[input] / 4096.0, 0xfff) << 4;
        self.registers[2 * input..2 * input + 2].copy_from_slice(&word.to_be_bytes());
    }

    fn snapshot_input(&self) -> Option<usize> {
        let control = self.registers[CONTROL];
        (control & SNAPSHOT != 0).then_some(usize::from(control >> 5 & 3).min(2))
    }

    fn write(&mut self, register: usize, byte: u8) {
        if register == CONTROL || (register < CONTROL && self.registers[CONTROL] & TEST_MODE != 0) {
            self.registers[register] = byte;
        }
        if let (CONTROL, Some(input)) = (register, self.snapshot_input()) {
            self.registers[2 * input + 1] |= BUSY;
        }
    }

    fn next(&self, pointer: usize) -> usize {
        match pointer {
            _ if self.registers[CONTROL] & PAGE_ACCESS == 0 => pointer,
            CONTROL.. => 0,
            _ => pointer + 1,
        }
    }
}

impl Emulator for Ltc4151 {
    fn reboot(&mut self, _: &mut Plant) {
        self.registers = AT_POWER_UP;
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        match self.snapshot_input() {
            _ if pack.truth(Probe::PackVoltage) < MIN_SUPPLY_V => self.registers = AT_POWER_UP,
            _ if self.registers[CONTROL] & TEST_MODE != 0 => {}
            Some(input) if self.registers[2 * input + 1] & BUSY != 0 => {
                self.finish_conversion(input, pack)
            }
            // After a snapshot, everything stays as it is.
            Some(_) => {}
            None => self.finish_conversion(self.converting, pack),
        }
        self.converting = (self.converting + 1) % 3;
        CONVERSION[self.converting]
    }

    fn has_address(&self, address: u8) -> bool {
        address == self.address
    }

    fn i2c(&mut self, operations: &mut [Operation<'_>], pack: &mut Plant) -> Result<(), BusError> {
        if pack.truth(Probe::PackVoltage) < MIN_SUPPLY_V {
            return Err(BusError::NoAcknowledge);
        }
        // The last STOP has put the pointer back to zero.
        let mut pointer = 0;
        for operation in operations {
            match operation {
                Operation::Write([]) => {}
                Operation::Write([register, data @ ..]) => {
                    pointer = usize::from(register & 7);
                    for byte in data {
                        self.write(pointer, *byte);
                        pointer = self.next(pointer);
                    }
                }
                Operation::Read(bytes) => {
                    for byte in bytes.iter_mut() {
                        *byte = self.registers.get(pointer).copied().unwrap_or(0);
                        pointer = self.next(pointer);
                    }
                }
            }
        }
        Ok(())
    }
}
