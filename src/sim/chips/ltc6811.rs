//! A daisy chain of LTC6811-1, each of which sleeps, idles and ignores a bad frame by itself.

use std::any::Any;
use std::time::Duration;

use super::analog::{SenseWires, scatter, stack_scale};
use super::{Emulator, convert};
use crate::chips::front_end::Thermistors;
use crate::chips::ltc6811::Ltc6811Wiring;
use crate::config::Settings;
use crate::sim::plant::Plant;
use crate::time::Uptime;
use crate::units::Ohms;

const WATCHDOG: Duration = Duration::from_secs(2);
const IDLE: Duration = Duration::from_micros(5500);
const WAKING: Duration = Duration::from_micros(300);
const REFERENCE_UP: Duration = Duration::from_micros(4400);
/// By ADCOPT and MD.
const CONVERSION_US: [[u64; 4]; 2] = [[12807, 1113, 2335, 201_317], [7222, 1288, 3033, 4430]];
const POWER_UP: [u8; 6] = [0xf8, 0, 0, 0, 0, 0];
const LSB_V: f64 = 1e-4;
/// Together they reach the data sheet's total error of 1.2 mV.
const CHANNEL_ERROR_V: f64 = 0.9e-3;
const NOISE_V: f64 = 0.25e-3;
/// How far one pass of 100 µA moves a floating pin.
const PULL_V: f64 = 2.5;
const BLEED: Ohms = Ohms(33.0);
const WIRE_DROP_V: f64 = 0.01;

/// Where each kind of result lies among a chip's 24 words.
const CELLS: std::ops::Range<usize> = 0..12;
const AUXILIARY: std::ops::Range<usize> = 12..18;
const STATUS: std::ops::Range<usize> = 18..24;

pub fn build(wiring: &dyn Any, _: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<Ltc6811Wiring>()?;
    let mut random = fastrand::Rng::with_seed(6811);
    let chip = |first: usize| Monitor {
        wires: SenseWires::new(first..first + wiring.per_chip()),
        idles: wiring.isospi || first != wiring.cells.start,
        errors: std::array::from_fn(|_| CHANNEL_ERROR_V * scatter(&mut random)),
        second_reference: 3.0 + 0.01 * scatter(&mut random),
        random: random.fork(),
        awake_from: None,
        last_traffic: Uptime::ZERO,
        last_command: Uptime::ZERO,
        configuration: POWER_UP,
        reference_from: Uptime::NEVER,
        results: [0xffff; 24],
        converting: None,
    };
    Some(Box::new(Chain {
        path: wiring.link.path.clone(),
        byte_time: Duration::from_secs(8) / wiring.link.hz,
        chips: wiring.cells.clone().step_by(wiring.per_chip()).map(chip).collect(),
        thermistors: wiring.thermistors.clone(),
        frozen: false,
    }))
}

struct Chain {
    path: String,
    byte_time: Duration,
    chips: Vec<Monitor>,
    thermistors: Thermistors,
    frozen: bool,
}

struct Monitor {
    wires: SenseWires,
    idles: bool,
    errors: [f64; 12],
    second_reference: f64,
    random: fastrand::Rng,
    /// `None` in sleep.
    awake_from: Option<Uptime>,
    last_traffic: Uptime,
    last_command: Uptime,
    configuration: [u8; 6],
    reference_from: Uptime,
    results: [u16; 24],
    /// What the results become, and when.
    converting: Option<([u16; 24], Uptime)>,
}

impl Monitor {
    fn discharging(&self) -> u32 {
        u32::from(self.configuration[4]) | u32::from(self.configuration[5] & 0x0f) << 8
    }

    fn configure(&mut self, bytes: [u8; 6], pack: &mut Plant) {
        self.configuration = bytes;
        let on = bytes[0] & 0x04 != 0;
        self.reference_from =
            if on { self.reference_from.min(pack.now + REFERENCE_UP) } else { Uptime::NEVER };
        self.wires.bleed(self.discharging(), BLEED, pack);
    }

    fn watchdog(&mut self, pack: &mut Plant) {
        if self.awake_from.is_some() && pack.now - self.last_command >= WATCHDOG {
            self.awake_from = None;
            self.configure(POWER_UP, pack);
        }
    }

    /// Whether it follows this frame and passes it on. The frame that wakes it is lost.
    fn hears(&mut self, end: Uptime, pack: &mut Plant) -> bool {
        self.watchdog(pack);
        let idle = self.idles && pack.now - self.last_traffic > IDLE;
        self.last_traffic = end;
        if self.awake_from.is_none() {
            (self.awake_from, self.last_command) = (Some(pack.now + WAKING), pack.now);
        }
        if let Some((results, _)) = self.converting.take_if(|(_, done)| pack.now >= *done) {
            self.results = results;
        }
        !idle && self.awake_from <= Some(pack.now)
    }

    fn group(&self, code: u16) -> Option<[u8; 6]> {
        match code {
            0x002 => {
                // The GPIO bits show the pins, which a thermistor holds low.
                let [first, b1, b2, b3, b4, last] = self.configuration;
                Some([first & 0x05, b1, b2, b3, b4, last & 0x0f])
            }
            0x004..=0x012 if code.is_multiple_of(2) => {
                let first = usize::from(code - 4) / 2 * 3;
                Some(std::array::from_fn(|at| self.results[first + at / 2].to_le_bytes()[at % 2]))
            }
            _ => None,
        }
    }

    fn cells(&mut self, discharge_permitted: bool, results: &mut [u16], pack: &Plant) {
        let discharging = if discharge_permitted { self.discharging() } else { 0 };
        for (input, result) in results.iter_mut().enumerate() {
            let error = self.errors[input] + NOISE_V * scatter(&mut self.random);
            let volts = self.wires.voltage(input, pack)
                + SenseWires::disturbance(discharging, input, WIRE_DROP_V);
            *result = if volts < 0.01 { 0 } else { convert(volts + error, LSB_V, 0xdfff) };
        }
    }

    /// `scale` is asked only by the one command that needs it.
    fn act(&mut self, code: u16, ntc: &Thermistors, scale: &mut impl FnMut() -> f64, pack: &Plant) {
        let (mode, adcopt) = (usize::from(code >> 7 & 3), usize::from(self.configuration[0] & 1));
        let mut results = self.results;
        match (code, code & !0x180) {
            (0x711, _) => return self.results[CELLS].fill(0xffff),
            (0x712, _) => return self.results[AUXILIARY].fill(0xffff),
            (0x713, _) => return self.results[STATUS].fill(0xffff),
            (_, plain @ (0x260 | 0x270)) => {
                self.cells(plain & 0x10 != 0, &mut results[CELLS], pack)
            }
            (_, plain @ (0x228 | 0x268)) => {
                self.wires.pull(if plain & 0x40 != 0 { PULL_V } else { -PULL_V }, pack);
                self.cells(false, &mut results[CELLS], pack);
            }
            (_, 0x227) => {
                results[CELLS].fill(if mode == 1 { [0x9565, 0x9553][adcopt] } else { 0x9555 })
            }
            (_, 0x460) => {
                for (gpio, result) in results[AUXILIARY].iter_mut().enumerate() {
                    let fraction = match gpio {
                        5 => 1.0,
                        _ if self.configuration[0] >> (3 + gpio) & 1 == 0 => 0.0,
                        _ => self.wires.thermistor(ntc, gpio, pack),
                    };
                    *result = convert(fraction * self.second_reference, LSB_V, 0xdfff);
                }
            }
            (_, 0x468) => {
                let sum = convert(self.wires.stack(scale(), pack) / 20.0, LSB_V, 0xdfff);
                // The die at 25 °C, and the two supplies.
                results[STATUS][..4].copy_from_slice(&[sum, 22350, 50000, 33000]);
            }
            _ => return,
        }
        let start = self.reference_from.min(pack.now + REFERENCE_UP).max(self.last_traffic);
        self.converting =
            Some((results, start + Duration::from_micros(CONVERSION_US[adcopt][mode])));
    }
}

impl Emulator for Chain {
    fn reboot(&mut self, pack: &mut Plant) {
        for chip in &mut self.chips {
            (chip.awake_from, chip.results, chip.converting) = (None, [0xffff; 24], None);
            chip.configure(POWER_UP, pack);
        }
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        self.chips.iter_mut().for_each(|chip| chip.watchdog(pack));
        Duration::from_millis(100)
    }

    fn freeze(&mut self, frozen: bool) {
        self.frozen = frozen;
    }

    fn has_chip_select(&self, path: &str) -> bool {
        path == self.path
    }

    fn spi(&mut self, _: &str, bytes: &mut [u8], pack: &mut Plant) {
        let end = pack.now + self.byte_time * bytes.len() as u32;
        let reached = self.chips.iter_mut().position(|chip| !chip.hears(end, pack));
        let reached = reached.unwrap_or(self.chips.len());
        let chips = &mut self.chips[..reached];
        let Some(command) = bytes.get(..4).and_then(checked::<2>) else { return bytes.fill(0xff) };
        let code = u16::from_be_bytes(command);
        chips.iter_mut().for_each(|chip| chip.last_command = pack.now);

        if code == 0x001 {
            // The bytes shift through the chain, so the last ones stay in the nearest chip.
            for (chip, data) in chips.iter_mut().zip(bytes[4..].rchunks(8)) {
                if let Some(data) = checked(data) {
                    chip.configure(data, pack);
                }
            }
        } else if !self.frozen {
            let mut known = None;
            let mut scale = || *known.get_or_insert_with(|| stack_scale(pack));
            chips.iter_mut().for_each(|chip| chip.act(code, &self.thermistors, &mut scale, pack));
        }
        bytes.fill(0xff);
        for (chip, slot) in chips.iter().zip(bytes[4..].chunks_mut(8)) {
            if let Some(data) = chip.group(code) {
                let answer = data.into_iter().chain(pec(&data));
                slot.iter_mut().zip(answer).for_each(|(byte, answer)| *byte = answer);
            }
        }
    }
}

fn checked<const LENGTH: usize>(bytes: &[u8]) -> Option<[u8; LENGTH]> {
    let (data, check) = bytes.split_first_chunk()?;
    (pec(data) == check).then_some(*data)
}

/// A shift register with the taps x^15 + x^14 + x^10 + x^8 + x^7 + x^4 + x^3 + 1.
fn pec(bytes: &[u8]) -> [u8; 2] {
    const TAPS: u16 = 1 << 14 | 1 << 10 | 1 << 8 | 1 << 7 | 1 << 4 | 1 << 3 | 1;
    let mut register: u16 = 1 << 4;
    for byte in bytes {
        for bit in (0..8).rev() {
            let feedback = (u16::from(byte >> bit) ^ register >> 14) & 1;
            register = (register << 1 & 0x7fff) ^ (feedback * TAPS);
        }
    }
    (register << 1).to_be_bytes()
}
