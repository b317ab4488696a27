//! The bq77PL900 and the ADC on its VOUT pin. Its power FETs are not in the modelled current's path.

use std::any::Any;
use std::time::Duration;

use embedded_hal::i2c::Operation;

use super::Emulator;
use super::analog::{Max1116x, SenseWires, Settling};
use crate::chips::bq77pl900::Bq77pl900Wiring;
use crate::config::Settings;
use crate::hal::BusError;
use crate::sim::plant::Plant;
use crate::units::Ohms;

/// One device within the data sheet's spread.
const REFERENCE_V: f64 = 0.986;
const HIGH_REFERENCE_V: f64 = 2.488;
const AMPLIFIER_OFFSET_V: f64 = 0.0023;
const AMPLIFIER_GAIN: f64 = 0.1512;
const HOLD_GAIN: f64 = 0.988;
const HOLD_OFFSET_V: f64 = 0.004;
/// An assumption: the data sheet's figure is not known.
const OUTPUT_S: f64 = 70e-6;
/// The internal switch and two filter resistors.
const BLEED: Ohms = Ohms(1400.0);
const WIRE_DROP_V: f64 = 1.0;
/// What its EEPROM is set to.
const TRIPS_V: (f64, f64) = (2.0, 4.25);
const EEPROM: [u8; 6] = [0xfa, 0x16, 0x2a, 0x00, 0x74, 0x00];

pub fn build(wiring: &dyn Any, _: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<Bq77pl900Wiring>()?;
    Some(Box::new(Protector {
        wires: SenseWires::new(wiring.cells.clone()),
        adc: Max1116x::new(&wiring.adc),
        output: Settling::new(OUTPUT_S),
        ram: [0; 6],
        pointer: 0,
        output_alive: false,
        latched: 0,
        ruined: false,
    }))
}

struct Protector {
    wires: SenseWires,
    adc: Max1116x,
    output: Settling,
    ram: [u8; 6],
    pointer: usize,
    output_alive: bool,
    latched: u8,
    /// By balancing cells that are too close, or by a write to its EEPROM. It never answers again.
    ruined: bool,
}

impl Protector {
    fn switches(&self) -> u32 {
        u32::from(self.ram[4]) | u32::from(self.ram[3] >> 6) << 8
    }

    fn target(&mut self, pack: &Plant) -> f64 {
        let amplified = |volts: f64| {
            REFERENCE_V + (1.0 + AMPLIFIER_GAIN) * AMPLIFIER_OFFSET_V - AMPLIFIER_GAIN * volts
        };
        let held = |volts: f64| amplified(HOLD_GAIN * volts + HOLD_OFFSET_V);
        let input = usize::from(self.ram[5] & 0x0f);
        let volts = match self.ram[5] >> 4 & 7 {
            _ if !self.output_alive => 0.0,
            _ if self.ram[3] & 0x18 != 0 => self.wires.stack(1.0, pack) / 50.0,
            0 => held(
                self.wires.voltage(input, pack)
                    + SenseWires::disturbance(self.switches(), input, WIRE_DROP_V),
            ),
            1 => amplified(0.0),
            2 => amplified(REFERENCE_V),
            3 => REFERENCE_V,
            4 => amplified(HIGH_REFERENCE_V),
            5 => held(REFERENCE_V),
            6 => held(HIGH_REFERENCE_V),
            _ => 0.0,
        };
        volts.max(0.0)
    }

    fn live_faults(&mut self, pack: &Plant) -> u8 {
        (0..self.wires.count()).fold(0, |faults, input| {
            let volts = self.wires.voltage(input, pack);
            faults | u8::from(volts > TRIPS_V.1) << 2 | u8::from(volts < TRIPS_V.0) << 3
        })
    }

    fn read(&self) -> u8 {
        let on = |command: u8, fault: u8| {
            u8::from(self.ram[1] & command != 0 && self.latched & fault == 0)
        };
        match self.pointer {
            0 => self.latched | on(0x04, 0x04) << 7 | on(0x02, 0x08) << 6,
            at @ 1..6 => self.ram[at],
            at => EEPROM.get(at - 6).copied().unwrap_or(0xff),
        }
    }

    fn write(&mut self, value: u8, pack: &mut Plant) {
        let (at, host) = (self.pointer, self.ram[2] & 0x02 != 0);
        self.ruined |= at >= 6;
        if at == 0 || at >= 6 || !(host || at == 2) {
            return;
        }
        let target = self.target(pack);
        self.output.leave(target, pack.now);
        let before = std::mem::replace(&mut self.ram[at], value);
        match (at, before & 1, value & 1) {
            (1, 1, 0) if self.live_faults(pack) == 0 => self.latched = 0,
            (3, 0, 1) => self.output_alive = self.ram[5] & 0x70 == 0,
            (3, _, 0) => self.output_alive = false,
            _ => {}
        }
        let switches = self.switches();
        self.ruined |= switches & (switches >> 1 | switches >> 2) != 0;
        self.wires.short(switches, pack);
        self.wires.bleed(switches, BLEED, pack);
    }
}

impl Emulator for Protector {
    fn reboot(&mut self, pack: &mut Plant) {
        self.lose_power();
        self.wires.bleed(0, BLEED, pack);
    }

    /// Its own protection. There is no watchdog.
    fn tick(&mut self, pack: &mut Plant) -> Duration {
        self.latched |= self.live_faults(pack);
        Duration::from_millis(500)
    }

    fn freeze(&mut self, frozen: bool) {
        self.adc.frozen = frozen;
    }

    fn lose_power(&mut self) {
        (self.ram, self.output_alive, self.latched) = ([0; 6], false, 0);
    }

    fn has_address(&self, address: u8) -> bool {
        address == 0x20 >> 1
    }

    fn i2c(&mut self, operations: &mut [Operation<'_>], pack: &mut Plant) -> Result<(), BusError> {
        if self.ruined {
            return Err(BusError::NoAcknowledge);
        }
        for operation in operations {
            match operation {
                Operation::Write([register, values @ ..]) => {
                    self.pointer = usize::from(*register);
                    values.iter().for_each(|value| self.write(*value, pack));
                }
                Operation::Write([]) => {}
                Operation::Read(bytes) => bytes.fill(self.read()),
            }
        }
        Ok(())
    }

    fn has_chip_select(&self, path: &str) -> bool {
        path == self.adc.path
    }

    fn spi(&mut self, _: &str, bytes: &mut [u8], pack: &mut Plant) {
        let target = self.target(pack);
        self.adc.transfer(bytes, self.output.towards(target, pack.now));
    }
}
