//! The ADS1115 in single-shot mode: a read that comes early finds the result before.

use std::any::Any;
use std::time::Duration;

use embedded_hal::i2c::Operation;

use super::Emulator;
use crate::chips::ads1115::Ads1115Wiring;
use crate::config::Settings;
use crate::hal::BusError;
use crate::sim::plant::{Plant, Probe};
use crate::time::Uptime;

/// Result, configuration, and the comparator's two thresholds.
const AT_POWER_UP: [u16; 4] = [0, 0x8583, 0x8000, 0x7fff];
const IDLE: u16 = 1 << 15;
const FULL_SCALE_MV: [f64; 8] = [6144.0, 4096.0, 2048.0, 1024.0, 512.0, 256.0, 256.0, 256.0];
const PER_SECOND: [u32; 8] = [8, 16, 32, 64, 128, 250, 475, 860];
/// This part's oscillator is nearly as slow as it may be.
const SLOW_SECOND: Duration = Duration::from_millis(1090);

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<Ads1115Wiring>()?;
    let mut inputs = [None; 8];
    for input in &wiring.inputs {
        *inputs.get_mut(usize::from(input.selection))? = Probe::of(settings, &input.channel);
    }
    Some(Box::new(Ads1115 {
        address: wiring.at.address,
        inputs,
        registers: AT_POWER_UP,
        pointer: 0,
        converting: None,
        frozen: false,
    }))
}

struct Ads1115 {
    address: u8,
    /// By the multiplexer's code.
    inputs: [Option<Probe>; 8],
    registers: [u16; 4],
    pointer: usize,
    /// The result to come, and when.
    converting: Option<(i16, Uptime)>,
    frozen: bool,
}

impl Ads1115 {
    fn configure(&mut self, word: u16, pack: &Plant) {
        let field = |lowest_bit: u16| usize::from(word >> lowest_bit & 7);
        // A conversion under way runs to its end, whatever is written meanwhile.
        if word & IDLE != 0 && self.converting.is_none() {
            let volts = self.inputs[field(12)].map_or(0.0, |probe| pack.at_input(probe));
            let code = (volts * 1000.0 / FULL_SCALE_MV[field(9)] * 32768.0).round() as i16;
            self.converting = Some((code, pack.now + SLOW_SECOND / PER_SECOND[field(5)]));
        }
        self.registers[1] = if self.converting.is_some() { word & !IDLE } else { word | IDLE };
    }
}

impl Emulator for Ads1115 {
    fn reboot(&mut self, _: &mut Plant) {
        self.lose_power();
    }

    /// It converts only when asked.
    fn tick(&mut self, _: &mut Plant) -> Duration {
        Duration::from_secs(3600)
    }

    fn lose_power(&mut self) {
        (self.registers, self.pointer, self.converting) = (AT_POWER_UP, 0, None);
    }

    fn freeze(&mut self, frozen: bool) {
        self.frozen = frozen;
    }

    fn has_address(&self, address: u8) -> bool {
        address == self.address
    }

    fn i2c(&mut self, operations: &mut [Operation<'_>], pack: &mut Plant) -> Result<(), BusError> {
        if let Some((code, _)) = self.converting.take_if(|(_, at)| *at <= pack.now && !self.frozen)
        {
            self.registers[0] = code.cast_unsigned();
            self.registers[1] |= IDLE;
        }
        for operation in operations {
            match operation {
                Operation::Write([]) => {}
                Operation::Write([pointer, data @ ..]) => {
                    self.pointer = usize::from(pointer & 3);
                    if let (1, &[high, low]) = (self.pointer, data) {
                        self.configure(u16::from_be_bytes([high, low]), pack);
                    }
                }
                Operation::Read(bytes) => super::answer_word(bytes, self.registers[self.pointer]),
            }
        }
        Ok(())
    }
}
