//! An HD44780 in four-bit mode behind a PCF8574, driven one short transfer at a time.
//!
//! The controller's long waits pass between calls, and its short ones while bytes are on the wire. The
//! published drivers sleep through both, which the cells' thread must not.

use std::time::Duration;

use super::{COLUMNS, ROWS, Screen};
use crate::hal::{BusError, I2cPort, i2c_time};
use crate::time::{Clock, Uptime};

/// The expander's pins. The upper four carry a nibble.
const DATA: u8 = 0x01;
const READ: u8 = 0x02;
const ENABLE: u8 = 0x04;
const BACKLIGHT: u8 = 0x08;

const HOME: u8 = 0x02;
const MOVE_RIGHT: u8 = 0x06;
const DISPLAY_ON: u8 = 0x0c;
const TWO_LINES: u8 = 0x28;
const GO_TO: u8 = 0x80;
const ROW_STARTS: [u8; ROWS] = [0x00, 0x40, 0x14, 0x54];

/// Bytes in one transfer: ten characters and a cursor move, 4 ms at 100 kHz.
const MAX_BYTES: usize = 44;
/// Nothing can be read back, so what noise may have spoilt is all sent again this often.
const REFRESH_EVERY: Duration = Duration::from_secs(60);
/// An idle display is looked for this often.
const CHECK_EVERY: Duration = Duration::from_secs(1);
/// No screen holds this character, so it differs from any.
const UNKNOWN: Screen = [[0; COLUMNS]; ROWS];

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    PowerUp,
    /// One nibble, which may complete a command that was cut in half.
    Wake,
    /// Three more leave it in four-bit mode, whichever mode it was in.
    Configure,
    Draw,
}

pub struct Hd44780 {
    address: u8,
    stage: Stage,
    busy_until: Uptime,
    last_talked: Uptime,
    refresh_at: Uptime,
    shown: Screen,
    /// Drawing goes on from here, so that busy rows cannot starve the others.
    place: usize,
    bytes: Vec<u8>,
}

impl Hd44780 {
    pub fn new(address: u8) -> Self {
        Self {
            address,
            stage: Stage::PowerUp,
            busy_until: Uptime::ZERO,
            last_talked: Uptime::ZERO,
            refresh_at: Uptime::ZERO,
            shown: UNKNOWN,
            place: 0,
            bytes: Vec::with_capacity(MAX_BYTES),
        }
    }

    pub fn shows(&self, screen: &Screen) -> bool {
        self.stage == Stage::Draw && self.shown == *screen
    }

    /// Takes at most `time` of a 100 kHz bus. Tells whether it used the bus at all.
    pub fn step(
        &mut self,
        port: &mut I2cPort,
        clock: &dyn Clock,
        screen: &Screen,
        time: Duration,
    ) -> Result<bool, BusError> {
        let now = clock.now();
        if now < self.busy_until || (self.shows(screen) && now - self.last_talked < CHECK_EVERY) {
            return Ok(false);
        }
        let fits = |bytes: &usize| i2c_time(2) + i2c_time(*bytes as u64 + 1) <= time;
        let Some(room) = (8..=MAX_BYTES).rev().find(fits) else { return Ok(false) };
        self.last_talked = now;
        let wait =
            self.talk(port, screen, room, now).inspect_err(|_| self.stage = Stage::PowerUp)?;
        self.busy_until = clock.now() + wait;
        Ok(true)
    }

    /// Gives the time for which the controller must be left alone.
    fn talk(
        &mut self,
        port: &mut I2cPort,
        screen: &Screen,
        room: usize,
        now: Uptime,
    ) -> Result<Duration, BusError> {
        // The expander powers up with every pin high, and these two are always left low. So even an
        // unplugging too short to lose a transfer shows.
        let mut pins = [0];
        port.read(self.address, &mut pins)?;
        if pins[0] & (READ | ENABLE) != 0 {
            self.stage = Stage::PowerUp;
        } else if self.stage == Stage::Draw && now >= self.refresh_at {
            self.stage = Stage::Wake;
        }

        self.bytes.clear();
        let (next, wait_ms) = match self.stage {
            Stage::PowerUp => {
                self.bytes.push(BACKLIGHT);
                (Stage::Wake, 50)
            }
            Stage::Wake => {
                self.nibble(0x30);
                (Stage::Configure, 5)
            }
            Stage::Configure => {
                for nibble in [0x30, 0x30, 0x20] {
                    self.nibble(nibble);
                    // Each needs 100 µs, which these make up even at 400 kHz.
                    self.bytes.extend([BACKLIGHT; 3]);
                }
                [TWO_LINES, DISPLAY_ON, MOVE_RIGHT, HOME]
                    .into_iter()
                    .for_each(|command| self.byte(command, 0));
                (self.shown, self.place, self.refresh_at) = (UNKNOWN, 0, now + REFRESH_EVERY);
                (Stage::Draw, 2)
            }
            Stage::Draw => {
                self.draw(screen, room);
                (Stage::Draw, 0)
            }
        };
        if self.bytes.len() > room {
            return Ok(Duration::ZERO);
        }
        if !self.bytes.is_empty() {
            port.write(self.address, &self.bytes)?;
        }
        self.stage = next;
        Ok(Duration::from_millis(wait_ms))
    }

    fn draw(&mut self, screen: &Screen, room: usize) {
        let mut cursor = None;
        for _ in 0..ROWS * COLUMNS {
            let (row, column) = (self.place / COLUMNS, self.place % COLUMNS);
            let (wanted, address) = (screen[row][column], ROW_STARTS[row] + column as u8);
            if self.shown[row][column] != wanted {
                let moves = cursor != Some(address);
                if self.bytes.len() + if moves { 8 } else { 4 } > room {
                    return;
                }
                if moves {
                    self.byte(GO_TO | address, 0);
                }
                self.byte(wanted, DATA);
                (self.shown[row][column], cursor) = (wanted, Some(address + 1));
            }
            self.place = (self.place + 1) % (ROWS * COLUMNS);
        }
    }

    fn byte(&mut self, value: u8, register: u8) {
        self.nibble(value & 0xf0 | register);
        self.nibble(value << 4 | register);
    }

    /// The controller takes it as ENABLE falls.
    fn nibble(&mut self, pins: u8) {
        self.bytes.extend([pins | BACKLIGHT | ENABLE, pins | BACKLIGHT]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_changed_character_is_one_move_and_one_write() {
        let mut driver = Hd44780::new(0x20);
        let mut screen = UNKNOWN;
        screen[2][0] = b'A';
        driver.draw(&screen, MAX_BYTES);
        // Command 0x94, then data 0x41, worked out by hand from the expander's wiring.
        assert_eq!(driver.bytes, [0x9c, 0x98, 0x4c, 0x48, 0x4d, 0x49, 0x1d, 0x19]);
    }
}
