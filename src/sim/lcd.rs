//! A 20×4 HD44780 behind a PCF8574: P0 is RS, P1 R/W, P2 E, P3 the backlight, and P4 to P7 are D4 to D7.
//!
//! It starts in eight-bit mode, keeps half a byte for as long as it has power, and ignores whatever
//! comes while it is busy.

use std::time::Duration;

use embedded_hal::i2c::Operation;

use super::wire::Transfer;
use crate::chips::wiring::I2cAddress;
use crate::hal::BusError;
use crate::time::Uptime;

/// Nine clocks at 100 kHz.
const BYTE: Duration = Duration::from_micros(90);
const START_AND_STOP: Duration = Duration::from_micros(20);

pub struct Lcd {
    pub at: I2cAddress,
    /// `None` while it is unplugged.
    chip: Option<Controller>,
    /// Bytes that it has been sent.
    pub received: usize,
}

struct Controller {
    pins: u8,
    four_bits: bool,
    high_nibble: Option<u8>,
    two_lines: bool,
    on: bool,
    forwards: bool,
    address: u8,
    memory: [u8; 128],
    busy_until: Uptime,
    function_sets: u32,
}

impl Lcd {
    pub fn new(at: &I2cAddress) -> Self {
        let chip = Some(Controller::powered_at(Uptime::ZERO));
        Self { at: at.clone(), chip, received: 0 }
    }

    pub fn plug(&mut self, plugged: bool, now: Uptime) {
        self.chip = plugged.then(|| self.chip.take().unwrap_or(Controller::powered_at(now)));
    }

    pub fn cut_power(&mut self, now: Uptime) {
        self.chip.iter_mut().for_each(|chip| *chip = Controller::powered_at(now));
    }

    pub fn i2c(&mut self, operations: &mut [Operation<'_>], now: Uptime) -> Transfer {
        let Some(chip) = &mut self.chip else {
            return Transfer::Done(Err(BusError::NoAcknowledge), BYTE + START_AND_STOP);
        };
        let mut time = START_AND_STOP;
        for operation in operations {
            time += BYTE;
            match operation {
                Operation::Read(bytes) => {
                    bytes.fill(chip.pins);
                    time += BYTE * bytes.len() as u32;
                }
                Operation::Write(bytes) => {
                    self.received += bytes.len();
                    for pins in bytes.iter() {
                        time += BYTE;
                        chip.set_pins(*pins, now + time);
                    }
                }
            }
        }
        Transfer::Done(Ok(()), time)
    }

    /// What a person would read.
    pub fn rows(&self) -> [String; 4] {
        let lit = self.chip.as_ref().filter(|chip| chip.on && chip.pins & 0x08 != 0);
        [0x00, 0x40, 0x14, 0x54].map(|start: usize| match lit {
            Some(chip) if chip.two_lines || start < 0x40 => {
                let glyph =
                    |code: &u8| if (0x20..0x7e).contains(code) { *code as char } else { '▒' };
                chip.memory[start..start + 20].iter().map(glyph).collect()
            }
            _ => " ".repeat(20),
        })
    }
}

/// The rows in a frame.
pub fn framed(rows: &[String; 4]) -> String {
    let edge = "-".repeat(20);
    format!("  +{edge}+\n  |{}|\n  +{edge}+  the pack's LCD", rows.join("|\n  |"))
}

/// Picks the screens worth printing during a run: one for each state, once it has settled.
#[derive(Default)]
pub struct Watcher {
    seen: String,
    printed: String,
}

impl Watcher {
    pub fn news(&mut self, lcd: &Lcd) -> Option<String> {
        let rows = lcd.rows();
        let state = rows[0].split_whitespace().nth(1).unwrap_or_default().to_owned();
        let settled = std::mem::replace(&mut self.seen, state.clone()) == state;
        (settled && std::mem::replace(&mut self.printed, state.clone()) != state)
            .then(|| framed(&rows))
    }
}

impl Controller {
    fn powered_at(now: Uptime) -> Self {
        Self {
            pins: 0xff,
            four_bits: false,
            high_nibble: None,
            two_lines: false,
            on: false,
            forwards: true,
            address: 0,
            memory: [b' '; 128],
            busy_until: now + Duration::from_millis(50),
            function_sets: 0,
        }
    }

    fn set_pins(&mut self, pins: u8, now: Uptime) {
        // What counts is the last byte with E high.
        let held = std::mem::replace(&mut self.pins, pins);
        let (e_fell, writing) = (held & 0x04 != 0 && pins & 0x04 == 0, held & 0x02 == 0);
        if !e_fell || !writing || now < self.busy_until {
            return;
        }
        let nibble = held & 0xf0;
        let value = match self.high_nibble.take() {
            Some(high) => high | nibble >> 4,
            None if self.four_bits => return self.high_nibble = Some(nibble),
            // D0 to D3 are not wired, and float high.
            None => nibble | 0x0f,
        };
        let busy_us = if held & 0x01 != 0 { self.write(value) } else { self.obey(value) };
        self.busy_until = now + Duration::from_micros(busy_us);
    }

    fn write(&mut self, code: u8) -> u64 {
        self.memory[usize::from(self.address)] = code;
        self.address = match (self.forwards, self.address) {
            (true, 0x27) if self.two_lines => 0x40,
            (true, 0x67) => 0x00,
            (true, address) => (address + 1) & 0x7f,
            (false, address) => address.wrapping_sub(1) & 0x7f,
        };
        37
    }

    /// Gives the time that the command takes, in microseconds.
    fn obey(&mut self, command: u8) -> u64 {
        match command {
            0x01 => (self.memory, self.address, self.forwards) = ([b' '; 128], 0, true),
            0x02..=0x03 => self.address = 0,
            0x04..=0x07 => self.forwards = command & 0x02 != 0,
            0x08..=0x0f => self.on = command & 0x04 != 0,
            0x20..=0x3f => {
                (self.four_bits, self.two_lines) = (command & 0x10 == 0, command & 0x08 != 0);
                self.function_sets = self.function_sets.saturating_add(1);
            }
            0x80..=0xff => self.address = command & 0x7f,
            // Shifts and custom characters are not modelled.
            _ => {}
        }
        match (command, self.function_sets) {
            (0x01..=0x03, _) => 2000,
            (0x20..=0x3f, 1) => 4100,
            (0x20..=0x3f, 2..=4) => 100,
            _ => 37,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn played(steps: &[(&[u8], u64)]) -> [String; 4] {
        let mut lcd = Lcd::new(&I2cAddress { bus: String::new(), address: 0x20 });
        let mut now = Uptime::ZERO;
        for (bytes, wait_us) in steps {
            let Transfer::Done(Ok(()), time) = lcd.i2c(&mut [Operation::Write(bytes)], now) else {
                panic!()
            };
            now = now + time + Duration::from_micros(*wait_us);
        }
        lcd.rows().map(|row| row.trim_end().to_owned())
    }

    #[test]
    fn the_standard_start_prints_only_if_its_waits_are_kept() {
        let mut steps: [(&[u8], u64); 10] = [
            (&[0x08], 50_000),
            (&[0x3c, 0x38], 4100),
            (&[0x3c, 0x38], 100),
            (&[0x3c, 0x38], 100),
            (&[0x2c, 0x28], 100),
            (&[0x2c, 0x28, 0x8c, 0x88], 37),
            (&[0x0c, 0x08, 0xcc, 0xc8], 37),
            (&[0x0c, 0x08, 0x1c, 0x18], 2000),
            (&[0x0c, 0x08, 0x6c, 0x68], 37),
            // The second character drops its data pins together with E.
            (&[0x9c, 0x98, 0x4c, 0x48, 0x4d, 0x49, 0x1d, 0x19, 0x4d, 0x08, 0x2d, 0x08], 37),
        ];
        assert_eq!(played(&steps), ["", "", "AB", ""]);
        steps[0].1 = 0;
        assert_eq!(played(&steps), ["", "", "", ""]);
    }
}
