//! The registers and converters of an LTC6811-1, or of the larger LTC6812-1, LTC6813-1 and ADBMS1818.

use std::ops::Range;
use std::time::Duration;

use super::board::Board;
use super::{Core, Frame, Results, group_of, pec, sealed};
use crate::sim::chips::convert;
use crate::sim::plant::Plant;
use crate::time::Uptime;

const REFERENCE_UP: Duration = Duration::from_micros(4400);
/// By ADCOPT and MD: all cells, and the larger chips' GPIOs.
const CELLS_US: [[u64; 4]; 2] = [[12816, 1121, 2343, 201_325], [7230, 1296, 3041, 4437]];
const NINE_GPIOS_US: [[u64; 4]; 2] = [[21316, 1825, 3862, 335_498], [12007, 2116, 5025, 7353]];
const DIAGN_US: u64 = 4000;
const POWER_UP: [[u8; 6]; 2] = [[0xf8, 0, 0, 0, 0, 0], [0x0f, 0, 0, 0, 0, 0]];
const LSB_V: f64 = 1e-4;
const TOP: u16 = 0xdfff;
/// How far 100 µA moves a floating pin, in the passes that the board's capacitors need.
const PULL_V: f64 = 5.0;

/// Where each kind of result lies among a chip's words. The two after GPIO9 are no results.
const CELLS: Range<usize> = 0..18;
const AUXILIARY: Range<usize> = 18..28;
const STATUS: Range<usize> = 30..36;
const MUXFAIL: u16 = 1 << 9;

pub struct Ltc681x {
    inputs: usize,
    pull_v: f64,
    configuration: [[u8; 6]; 2],
    comm: [[u8; 3]; 3],
    reference_from: Uptime,
    results: Results<36>,
}

impl Ltc681x {
    pub fn new(name: &str, passes: usize) -> Self {
        Self {
            inputs: match name {
                "LTC6811" => 12,
                "LTC6812" => 15,
                _ => 18,
            },
            pull_v: PULL_V / passes as f64,
            configuration: POWER_UP,
            comm: [[0; 3]; 3],
            reference_from: Uptime::NEVER,
            results: Self::powered_up(),
        }
    }

    fn powered_up() -> Results<36> {
        let mut results = Results::all(0xffff);
        results.words[AUXILIARY.end..STATUS.start].fill(0);
        results
    }

    fn is_large(&self) -> bool {
        self.inputs > 12
    }

    /// A bit for each GPIO whose pull-down is off.
    fn released(&self) -> u16 {
        u16::from(self.configuration[0][0] >> 3) | u16::from(self.configuration[1][0] & 0x0f) << 5
    }

    fn apply(&mut self, board: &mut Board, pack: &mut Plant) {
        let [a, b] = self.configuration.map(|group| group.map(u32::from));
        let on = a[0] & 0x04 != 0;
        self.reference_from =
            if on { self.reference_from.min(pack.now + REFERENCE_UP) } else { Uptime::NEVER };
        board.bleed(a[4] | (a[5] & 0x0f) << 8 | (b[0] >> 4) << 12 | (b[1] & 3) << 16, pack);
        board.set_gpios(self.released(), pack);
    }

    fn read(&mut self, code: u16, board: &Board, now: Uptime) -> Option<[u8; 6]> {
        let first = match code {
            // The GPIO bits show the pins, and the timer's bits the time left.
            0x002 => {
                let [first, b1, b2, b3, b4, last] = self.configuration[0];
                return Some([
                    first & 0x05 | (board.gpio_levels() as u8) << 3,
                    b1,
                    b2,
                    b3,
                    b4,
                    last & 0x0f,
                ]);
            }
            0x026 if self.is_large() => {
                let [first, second, ..] = self.configuration[1];
                return Some([first & 0xf0 | (board.gpio_levels() >> 5) as u8, second, 0, 0, 0, 0]);
            }
            0x722 => {
                let pairs = self.comm.map(|[opening, byte, closing]| {
                    u16::from_le_bytes([opening << 4 | byte >> 4, byte << 4 | closing])
                });
                return Some(group_of(&pairs));
            }
            0x004 | 0x006 | 0x008 | 0x00a => usize::from(code - 4) / 2 * 3,
            0x009 if self.is_large() => 12,
            0x00b if self.inputs == 18 => 15,
            0x00c => 18,
            0x00e => 21,
            0x00d if self.is_large() => 24,
            0x00f if self.is_large() => 27,
            0x010 => 30,
            0x012 => 33,
            _ => return None,
        };
        Some(group_of(&self.results.at(now)[first..]))
    }

    fn write(&mut self, frame: &Frame<'_>, board: &mut Board, pack: &mut Plant) {
        let Some(&[b0, b1, b2, b3, b4, b5, first, second]) = frame.data else { return };
        let data = [b0, b1, b2, b3, b4, b5];
        match frame.code {
            _ if pec::of_15(&data) != [first, second] => return,
            0x001 => self.configuration[0] = data,
            0x024 if self.is_large() => self.configuration[1] = data,
            0x721 => {
                let pairs = [[b0, b1], [b2, b3], [b4, b5]];
                self.comm = pairs.map(|[high, low]| [high >> 4, high << 4 | low >> 4, low & 0x0f]);
                return;
            }
            _ => return,
        }
        self.apply(board, pack);
    }

    fn convert(&mut self, frame: &Frame<'_>, board: &mut Board, pack: &Plant) {
        let (code, is_large, released) = (frame.code, self.is_large(), self.released());
        let (mode, adcopt) =
            (usize::from(code >> 7 & 3), usize::from(self.configuration[0][0] & 1));
        let plain = if code == 0x715 { code } else { code & !0x180 };
        // All cells take six steps of the converters, and a single step a little more than its share.
        let cells_us = CELLS_US[adcopt][mode];
        let step_us = cells_us * 405 / 2335;
        let micros = match plain {
            0x260 | 0x270 | 0x228 | 0x268 | 0x227 => cells_us,
            0x460 | 0x427 if is_large => NINE_GPIOS_US[adcopt][mode],
            0x460 | 0x427 => cells_us,
            0x201 | 0x461..=0x464 if is_large => 2 * step_us,
            0x201 | 0x461..=0x466 => step_us,
            0x468 => 4 * step_us,
            0x715 => DIAGN_US,
            _ => return,
        };
        let start = self.reference_from.min(pack.now + REFERENCE_UP).max(frame.end);
        let results = self.results.convert(pack.now, start + Duration::from_micros(micros));
        let pattern = if mode == 1 { [0x9565, 0x9553][adcopt] } else { 0x9555 };
        match plain {
            0x227 => results[CELLS].fill(pattern),
            0x427 => results[AUXILIARY].fill(pattern),
            0x715 => results[STATUS.end - 1] &= !MUXFAIL,
            0x201 => {
                for slot in [6, 12].into_iter().take(1 + usize::from(is_large)) {
                    let first = convert(board.input_volts(slot, false, pack), LSB_V, TOP);
                    results[slot..slot + 2].copy_from_slice(&[first, first + 7]);
                }
            }
            0x460..=0x466 => {
                let channel = usize::from(plain & 7);
                for gpio in 1..=if is_large { 9 } else { 5 } {
                    if channel == 0 || channel == (gpio - 1) % 5 + 1 {
                        let is_released = released >> (gpio - 1) & 1 == 1;
                        let volts = if is_released { board.gpio_volts(gpio, pack) } else { 0.0 };
                        let word = AUXILIARY.start + gpio - usize::from(gpio <= 5);
                        results[word] = convert(volts, LSB_V, TOP);
                    }
                }
                if channel == 0 || channel == 6 {
                    results[AUXILIARY.start + 5] = convert(board.second_reference, LSB_V, TOP);
                }
            }
            0x468 => {
                let (divider, slope, zero) =
                    if is_large { (30.0, 7.6e-3, 276.0) } else { (20.0, 7.5e-3, 273.0) };
                let stack = board.stack_volts(frame.stack_scale, pack) / divider;
                let volts = [stack, (board.die_celsius(pack) + zero) * slope, 5.0, 3.3];
                results[STATUS][..4].copy_from_slice(&volts.map(|it| convert(it, LSB_V, TOP)));
            }
            _ => {
                if matches!(plain, 0x228 | 0x268) && !pack.open_wires.is_empty() {
                    board
                        .wires
                        .pull(if plain & 0x40 != 0 { self.pull_v } else { -self.pull_v }, pack);
                }
                for (input, result) in results[..self.inputs].iter_mut().enumerate() {
                    *result = if is_large && board.disagrees(input, pack) {
                        0xff03
                    } else {
                        convert(board.input_volts(input, plain == 0x270, pack), LSB_V, TOP)
                    };
                }
            }
        }
    }
}

impl Core for Ltc681x {
    fn reset(&mut self, lost_power: bool, board: &mut Board, pack: &mut Plant) {
        if lost_power {
            self.results = Self::powered_up();
        }
        self.configuration = POWER_UP;
        self.apply(board, pack);
    }

    fn measures_stack(&self, code: u16) -> bool {
        code & !0x180 == 0x468
    }

    fn obey(&mut self, frame: &Frame<'_>, board: &mut Board, pack: &mut Plant) -> Option<[u8; 8]> {
        if let Some(data) = self.read(frame.code, board, pack.now) {
            return Some(sealed(data, pec::of_15(&data)));
        }
        match frame.code {
            0x001 | 0x024 | 0x721 => self.write(frame, board, pack),
            0x723 => {
                let released = self.released();
                board.run_i2c(&mut self.comm, frame, released, pack);
            }
            _ if frame.frozen => {}
            0x711 => self.results.at(pack.now)[CELLS].fill(0xffff),
            0x712 => self.results.at(pack.now)[AUXILIARY].fill(0xffff),
            0x713 => self.results.at(pack.now)[STATUS].fill(0xffff),
            _ => self.convert(frame, board, pack),
        }
        None
    }
}
