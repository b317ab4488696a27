//! The registers and the three converters of an ADBMS6830, and its command counter.

use std::time::Duration;

use super::board::Board;
use super::{Core, Frame, Results, group_of, pec, sealed};
use crate::sim::plant::{ChipFault, Plant};
use crate::time::Uptime;

const REFERENCE_UP: Duration = Duration::from_micros(4400);
const ONE_CONVERSION: Duration = Duration::from_millis(1);
const SECOND_CONVERTER: Duration = Duration::from_millis(8);
const ALL_AUXILIARY: Duration = Duration::from_millis(17);
const POWER_UP: [[u8; 6]; 2] = [[0x01, 0, 0, 0xff, 0x03, 0], [0x00, 0xf8, 0x7f, 0, 0, 0]];
const CLEARED: u16 = 0x8000;
const UNCONVERTED: u16 = 0x7fff;
/// What an input keeps under the open-wire load, with and without its wires.
const LOADED_SHARE: f64 = 0.9;
const LOOSE_SHARE: f64 = 0.02;

pub struct Adbms6830 {
    configuration: [[u8; 6]; 2],
    comm: [[u8; 3]; 3],
    muted: bool,
    counter: u8,
    reference_from: Uptime,
    cells: Results<18>,
    switch_pins: Results<18>,
    /// Ten GPIOs, V−, the stack, and then status group A.
    auxiliary: Results<15>,
    /// Status group C, whose first word has a flag for each cell.
    flags: Results<3>,
}

impl Default for Adbms6830 {
    fn default() -> Self {
        Self {
            configuration: POWER_UP,
            comm: [[0; 3]; 3],
            muted: false,
            counter: 0,
            reference_from: Uptime::NEVER,
            cells: Results::all(UNCONVERTED),
            switch_pins: Results::all(UNCONVERTED),
            auxiliary: Results::all(UNCONVERTED),
            flags: Results::all(0xffff),
        }
    }
}

fn code_of(volts: f64) -> u16 {
    (((volts - 1.5) / 150e-6).round().clamp(-23_333.0, 32_767.0) as i16).cast_unsigned()
}

impl Adbms6830 {
    /// A bit for each GPIO whose pull-down is off.
    fn released(&self) -> u16 {
        u16::from_le_bytes([self.configuration[0][3], self.configuration[0][4] & 3])
    }

    fn apply(&mut self, board: &mut Board, pack: &mut Plant) {
        let [a, b] = self.configuration;
        let on = a[0] & 0x80 != 0;
        self.reference_from =
            if on { self.reference_from.min(pack.now + REFERENCE_UP) } else { Uptime::NEVER };
        board.bleed(if self.muted { 0 } else { u16::from_le_bytes([b[4], b[5]]).into() }, pack);
        board.set_gpios(self.released(), pack);
    }

    fn read(&mut self, code: u16, now: Uptime) -> Option<[u8; 6]> {
        let place = |codes: &[u16]| codes.iter().position(|it| *it == code).map(|group| 3 * group);
        Some(match code {
            0x002 => {
                let [b0, b1, b2, b3, b4, last] = self.configuration[0];
                [b0, b1, b2, b3, b4, last | u8::from(self.muted) << 4]
            }
            0x026 => self.configuration[1],
            0x722 => group_of(&self.comm.map(|[opening, byte, closing]| {
                u16::from_le_bytes([opening << 4 | closing, byte])
            })),
            0x032 => group_of(self.flags.at(now)),
            0x019 | 0x01a | 0x01b | 0x01f | 0x030 => {
                group_of(&self.auxiliary.at(now)[place(&[0x019, 0x01a, 0x01b, 0x01f, 0x030])?..])
            }
            0x004 | 0x006 | 0x008..=0x00b => {
                group_of(&self.cells.at(now)[place(&[4, 6, 8, 0xa, 9, 0xb])?..])
            }
            0x003..=0x00f => {
                group_of(&self.switch_pins.at(now)[place(&[3, 5, 7, 0xd, 0xe, 0xf])?..])
            }
            _ => return None,
        })
    }

    /// Says whether the data were taken.
    fn write(&mut self, frame: &Frame<'_>, board: &mut Board, pack: &mut Plant) -> bool {
        let Some(&[b0, b1, b2, b3, b4, b5, first, second]) = frame.data else { return false };
        let data = [b0, b1, b2, b3, b4, b5];
        match frame.code {
            _ if pec::of_10(&data, 0) != [first, second] => return false,
            0x717 => self.flags.at(pack.now)[0] &= !u16::from_le_bytes([b0, b1]),
            0x721 => {
                let pairs = [[b0, b1], [b2, b3], [b4, b5]];
                self.comm = pairs.map(|[codes, byte]| [codes >> 4, byte, codes & 0x0f]);
            }
            code => {
                self.configuration[usize::from(code == 0x024)] = data;
                self.apply(board, pack);
            }
        }
        true
    }

    /// The balancing switches stay as they are, whatever the command says of discharge.
    fn convert(&mut self, frame: &Frame<'_>, board: &mut Board, pack: &Plant) {
        let (now, released) = (pack.now, self.released());
        let start = self.reference_from.min(now + REFERENCE_UP).max(frame.end);
        match frame.code {
            0x711 => self.cells.at(now).fill(CLEARED),
            0x712 => self.auxiliary.at(now)[..12].fill(CLEARED),
            0x260 | 0x360 => {
                let results = self.cells.convert(now, start + ONE_CONVERSION);
                for (input, result) in results[..16].iter_mut().enumerate() {
                    *result = code_of(board.input_volts(input, true, pack));
                }
                if frame.code == 0x360 {
                    let flags =
                        (0..16).map(|input| u16::from(board.disagrees(input, pack)) << input);
                    self.flags.convert(now, start + SECOND_CONVERTER)[0] |= flags.sum::<u16>();
                }
            }
            0x168..=0x16a => {
                let results = self.switch_pins.convert(now, start + SECOND_CONVERTER);
                for (input, result) in results[..16].iter_mut().enumerate() {
                    let is_even_cell = input % 2 == 1;
                    let share = match frame.code & 3 == if is_even_cell { 1 } else { 2 } {
                        true if board.floats(input, pack) => LOOSE_SHARE,
                        true => LOADED_SHARE,
                        false => 1.0,
                    };
                    *result = code_of(share * board.input_volts(input, true, pack));
                }
            }
            0x410..=0x41a => {
                let channel = usize::from(frame.code & 0x0f);
                let time = if channel == 0 { ALL_AUXILIARY } else { ONE_CONVERSION };
                let results = self.auxiliary.convert(now, start + time);
                for gpio in (1..=10).filter(|gpio| channel == 0 || channel == *gpio) {
                    let is_released = released >> (gpio - 1) & 1 == 1;
                    results[gpio - 1] =
                        code_of(if is_released { board.gpio_volts(gpio, pack) } else { 0.0 });
                }
                if channel == 0 {
                    let stack = board.stack_volts(frame.stack_scale, pack) / 25.0;
                    let die = (board.die_celsius(pack) + 273.0) * 7.5e-3;
                    results[10..14]
                        .copy_from_slice(&[0.0, stack, board.second_reference, die].map(code_of));
                }
            }
            _ => {}
        }
    }
}

impl Core for Adbms6830 {
    fn reset(&mut self, lost_power: bool, board: &mut Board, pack: &mut Plant) {
        if lost_power {
            *self = Self::default();
        }
        (self.configuration, self.muted, self.counter) = (POWER_UP, false, 0);
        self.apply(board, pack);
    }

    fn measures_stack(&self, code: u16) -> bool {
        code == 0x410
    }

    fn obey(&mut self, frame: &Frame<'_>, board: &mut Board, pack: &mut Plant) -> Option<[u8; 8]> {
        if let Some(data) = self.read(frame.code, pack.now) {
            return Some(sealed(data, pec::of_10(&data, self.counter)));
        }
        match frame.code {
            0x02e => self.counter = 0,
            0x001 | 0x024 | 0x717 | 0x721 => self.write(frame, board, pack).then_some(())?,
            0x028 | 0x029 => {
                self.muted = frame.code == 0x028;
                self.apply(board, pack);
            }
            0x723 => {
                let released = self.released();
                board.run_i2c(&mut self.comm, frame, released, pack);
            }
            _ if frame.frozen => {}
            _ => self.convert(frame, board, pack),
        }
        if frame.code != 0x02e && !board.has(ChipFault::CommandCounter, pack) {
            self.counter = if self.counter == 63 { 1 } else { self.counter + 1 };
        }
        None
    }
}
