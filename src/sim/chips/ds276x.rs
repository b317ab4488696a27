//! A DS276x as the kernel's driver shows it: 64 bytes of registers in one file.

use std::any::Any;
use std::time::Duration;

use super::Emulator;
use crate::channel::CellSensor;
use crate::chips::ds276x::Ds276xWiring;
use crate::config::Settings;
use crate::hal::BusError;
use crate::sim::plant::cell::settled;
use crate::sim::plant::{Plant, Probe, Sense};

/// Current is averaged over 8 of these, and temperature converted every 20.
const TICK: Duration = Duration::from_millis(11);
/// Invented: Dallas's note gives no figure for either.
const KELVINS_PER_WATT: f64 = 60.0;
const WARMING_S: f64 = 10.0;
const ONE_WIRE_BYTE: Duration = Duration::from_micros(560);
/// The reset, the address and the command.
const PREAMBLE_BYTES: u32 = 13;

pub fn build(wiring: &dyn Any, _: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<Ds276xWiring>()?;
    Some(Box::new(Monitor {
        file: [wiring.file.clone()],
        cell: wiring.cell - 1,
        heater_ohm: wiring.internal.then_some(wiring.sense.0),
        registers: [0; 64],
        ticks: 0,
        sense_sum: 0.0,
        volt_hours: 0.025,
        warmth: 0.0,
        random: fastrand::Rng::with_seed(2762),
    }))
}

struct Monitor {
    file: [String; 1],
    cell: usize,
    heater_ohm: Option<f64>,
    registers: [u8; 64],
    ticks: u32,
    sense_sum: f64,
    volt_hours: f64,
    /// Of the die, above the cell.
    warmth: f64,
    random: fastrand::Rng,
}

impl Monitor {
    /// Signed and left-justified, with junk in the `spare` low bits.
    fn store(&mut self, address: usize, count: f64, spare: u32) {
        let count = count.round().clamp(f64::from(i16::MIN >> spare), f64::from(i16::MAX >> spare));
        let word = (count as i16) << spare | self.random.i16(0..1 << spare);
        self.registers[address..address + 2].copy_from_slice(&word.to_be_bytes());
    }
}

impl Emulator for Monitor {
    fn reboot(&mut self, _: &mut Plant) {
        (self.registers, self.ticks, self.sense_sum) = ([0; 64], 0, 0.0);
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        let charging = -pack.shunt_voltage(Sense::Both).0;
        let watts = self.heater_ohm.map_or(0.0, |ohm| pack.truth(Probe::PackCurrent).powi(2) * ohm);
        self.warmth += (KELVINS_PER_WATT * watts - self.warmth) * settled(TICK, WARMING_S);
        self.sense_sum += charging.clamp(-0.064, 0.064);
        self.ticks = (self.ticks + 1) % 40;

        self.store(0x0c, pack.sensed(Probe::CellVoltage(self.cell)) / 4.88e-3, 5);
        if self.ticks.is_multiple_of(8) {
            let mean = std::mem::take(&mut self.sense_sum) / 8.0;
            self.volt_hours += mean * 8.0 * TICK.as_secs_f64() / 3600.0;
            self.store(0x0e, mean * 64_000.0, 3);
            self.store(0x10, self.volt_hours * 160_000.0, 0);
        }
        if self.ticks.is_multiple_of(20) {
            self.store(
                0x18,
                (pack.sensed(Probe::CellTemperature(CellSensor::first_on(self.cell)))
                    + self.warmth)
                    * 8.0,
                5,
            );
        }
        TICK
    }

    fn files(&self) -> &[String] {
        &self.file
    }

    /// Its sense wire is also its supply, and the kernel cannot tell that nothing answered.
    fn file(&mut self, _: &str, pack: &mut Plant) -> Result<Vec<u8>, BusError> {
        let powered = !pack.open_wires.contains(&Probe::CellVoltage(self.cell));
        Ok(if powered { self.registers.to_vec() } else { vec![0xff; 64] })
    }

    fn hides_silence(&self) -> bool {
        true
    }

    fn file_time(&self, bytes: usize) -> Duration {
        ONE_WIRE_BYTE * (PREAMBLE_BYTES + bytes as u32)
    }
}
