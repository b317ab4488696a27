//! Frames on an LTC6811 daisy chain: the checksum (PEC), the order of the chips, and waking them.

use std::sync::Arc;
use std::time::Duration;

use super::{Ltc6811Wiring, unconfirmed};
use crate::chips::ChipError;
use crate::hal::{BusError, Hardware, OpenError, SpiLink, SpiPort};
use crate::time::{Clock, Uptime};

/// One chip's register group, as three words.
pub type Group = [u16; 3];

const COMMAND_BYTES: usize = 4;
const GROUP_BYTES: usize = 8;
/// Long enough, at 1 MHz, for one port to come out of idle.
const PULSE_BYTES: usize = 2;
const READ_ATTEMPTS: u32 = 3;

macro_rules! from_chips {
    ($($number:literal)*) => { [$(concat!("a bad checksum from chip ", $number, " of the chain")),*] };
}
const BAD_CHECKSUM: [&str; super::MAX_CHIPS] = from_chips!(1 2 3 4 5 6 7 8 9 10 11 12);

pub fn command_time(link: &SpiLink) -> Duration {
    link.time(COMMAND_BYTES)
}

pub fn group_time(link: &SpiLink, chips: usize) -> Duration {
    link.time(COMMAND_BYTES + GROUP_BYTES * chips)
}

pub fn wake_time(link: &SpiLink, chips: usize) -> Duration {
    link.frames_time(chips + 1, PULSE_BYTES)
}

pub struct Chain {
    spi: SpiPort,
    clock: Arc<dyn Clock>,
    /// Some link is isoSPI, which goes idle.
    idles: bool,
    idle_from: Uptime,
    frame: Vec<u8>,
    /// The nearest chip first.
    groups: Vec<Group>,
}

impl Chain {
    pub fn open(wiring: &Ltc6811Wiring, hardware: &dyn Hardware) -> Result<Self, OpenError> {
        let bus = &wiring.link.path;
        Ok(Self {
            spi: hardware.spi(bus, &wiring.link)?,
            clock: hardware.clock(bus),
            idles: wiring.isospi || wiring.chips > 1,
            idle_from: Uptime::ZERO,
            frame: Vec::new(),
            groups: vec![[0; 3]; wiring.chips],
        })
    }

    /// Each pulse wakes one more port: the bridge's, and then each chip's.
    fn wake(&mut self) -> Result<(), BusError> {
        let mut pulses = [0xff; PULSE_BYTES * (super::MAX_CHIPS + 1)];
        self.spi.transfer_frames(&mut pulses[..PULSE_BYTES * (self.groups.len() + 1)], PULSE_BYTES)
    }

    pub fn wake_from_sleep(&mut self) -> Result<(), BusError> {
        for _ in 0..=self.groups.len() {
            self.spi.transfer_in_place(&mut [0xff; PULSE_BYTES])?;
            self.clock.sleep(unconfirmed::WAKE);
        }
        Ok(())
    }

    fn begin(&mut self, command: u16) {
        self.frame.clear();
        self.append(&command.to_be_bytes());
    }

    fn append(&mut self, bytes: &[u8]) {
        self.frame.extend(bytes);
        self.frame.extend(pec(bytes));
    }

    /// The thread may have been held up for any time, so the clock is asked before every frame.
    fn send(&mut self) -> Result<(), BusError> {
        if self.idles && self.clock.now() >= self.idle_from {
            self.wake()?;
        }
        self.idle_from = self.clock.now() + unconfirmed::STAYS_READY;
        self.spi.transfer_in_place(&mut self.frame)
    }

    pub fn command(&mut self, command: u16) -> Result<(), BusError> {
        self.begin(command);
        self.send()
    }

    /// `groups` begins with the nearest chip, whose bytes go last.
    pub fn write(
        &mut self,
        command: u16,
        groups: impl DoubleEndedIterator<Item = Group>,
    ) -> Result<(), BusError> {
        self.begin(command);
        groups.rev().for_each(|group| self.append(group.map(u16::to_le_bytes).as_flattened()));
        self.send()
    }

    pub fn read(&mut self, command: u16) -> Result<&[Group], ChipError> {
        for attempt in 1.. {
            self.begin(command);
            self.frame.resize(COMMAND_BYTES + GROUP_BYTES * self.groups.len(), 0xff);
            self.send()?;
            match decode(&self.frame[COMMAND_BYTES..], &mut self.groups) {
                Ok(()) => break,
                Err(error) if attempt == READ_ATTEMPTS => return Err(error),
                Err(_) => self.idle_from = Uptime::ZERO,
            }
        }
        Ok(&self.groups)
    }
}

fn decode(answer: &[u8], groups: &mut [Group]) -> Result<(), ChipError> {
    let answers = answer.as_chunks::<GROUP_BYTES>().0;
    for ((bytes, group), complaint) in answers.iter().zip(groups).zip(BAD_CHECKSUM) {
        if pec(&bytes[..6]) != bytes[6..] {
            return Err(ChipError::Garbled(complaint));
        }
        *group = [0, 2, 4].map(|at| u16::from_le_bytes([bytes[at], bytes[at + 1]]));
    }
    Ok(())
}

/// The 15-bit CRC, kept in the top bits of a word, which is how it is sent.
fn pec(bytes: &[u8]) -> [u8; 2] {
    let shift = |crc: u16, _| crc << 1 ^ if crc & 0x8000 == 0 { 0 } else { 0x4599 << 1 };
    let add = |crc: u16, byte: &u8| (0..8).fold(crc ^ u16::from(*byte) << 8, shift);
    bytes.iter().fold(0x0010 << 1, add).to_be_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn published_frames_have_these_checksums() {
        assert_eq!(pec(&[0x00, 0x01]), [0x3d, 0x6e]);
        assert_eq!(pec(&[0x03, 0x60]), [0xf4, 0x6c]);
        assert_eq!(pec(&[0xfc, 0xd5, 0x16, 0xa4, 0x01, 0x02]), [0xc3, 0x00]);
    }

    #[test]
    fn a_broken_chain_names_the_first_chip_that_is_missing() {
        let cells = [0xe8, 0x80, 0xa0, 0x8c, 0x10, 0xa4, 0x0c, 0x94];
        let mut groups = [[0; 3]; 3];
        let result = decode([cells, [0xff; 8], [0xff; 8]].as_flattened(), &mut groups);
        assert_eq!(groups[0], [33000, 36000, 42000]);
        assert_eq!(result, Err(ChipError::Garbled("a bad checksum from chip 2 of the chain")));
    }
}
