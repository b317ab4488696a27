//! Frames on a daisy chain: the order of the chips, waking them, and the command counter.

use std::sync::Arc;
use std::time::Duration;

use super::complaint::{BAD_CHECKSUM, MISCOUNTED};
use super::family::Group;
use super::pec::{pec10, pec15};
use super::{ChainWiring, MAX_CHIPS};
use crate::chips::ChipError;
use crate::hal::{BusError, Hardware, OpenError, SpiPort};
use crate::time::{Clock, Uptime};

pub const COMMAND_BYTES: usize = 4;
pub const GROUP_BYTES: usize = 8;
/// Long enough, at 1 MHz, for one port to come out of idle.
pub const PULSE_BYTES: usize = 2;
/// An isoSPI port goes idle after 4.3 ms at the earliest. Not checked against the data sheet.
pub const STAYS_READY: Duration = Duration::from_millis(4);
const READ_ATTEMPTS: u32 = 3;
const RDCFGA: u16 = 0x002;
const RSTCC: u16 = 0x02e;
/// The command counter goes on from here to 1.
const MAX_COUNT: u8 = 63;

pub struct Link {
    spi: SpiPort,
    clock: Arc<dyn Clock>,
    /// Some link is isoSPI, which goes idle.
    idles: bool,
    idle_from: Uptime,
    wake_time: Duration,
    has_counter: bool,
    /// What every chip's command counter should read, if that is known.
    count: Option<u8>,
    frame: Vec<u8>,
    /// The nearest chip first.
    groups: Vec<Group>,
}

impl Link {
    pub fn open(wiring: &ChainWiring, hardware: &dyn Hardware) -> Result<Self, OpenError> {
        let (bus, model) = (&wiring.link.path, wiring.family.model());
        Ok(Self {
            spi: hardware.spi(bus, &wiring.link)?,
            clock: hardware.clock(bus),
            idles: wiring.idles(),
            idle_from: Uptime::ZERO,
            wake_time: model.wake_time,
            has_counter: model.has_counter,
            count: None,
            frame: Vec::new(),
            groups: vec![[0; 3]; wiring.boards.len()],
        })
    }

    /// Each pulse wakes one more port: the bridge's, and then each chip's.
    fn wake(&mut self) -> Result<(), BusError> {
        let mut pulses = [0xff; PULSE_BYTES * (MAX_CHIPS + 2)];
        self.spi.transfer_frames(&mut pulses[..PULSE_BYTES * (self.groups.len() + 1)], PULSE_BYTES)
    }

    pub fn wake_from_sleep(&mut self) -> Result<(), BusError> {
        for _ in 0..=self.groups.len() {
            self.spi.transfer_in_place(&mut [0xff; PULSE_BYTES])?;
            self.clock.sleep(self.wake_time);
        }
        Ok(())
    }

    pub fn reset_counter(&mut self) -> Result<(), BusError> {
        if self.has_counter {
            self.command(RSTCC)?;
            self.count = Some(0);
        }
        Ok(())
    }

    fn begin(&mut self, command: u16) {
        self.frame.clear();
        self.frame.extend(command_frame(command));
    }

    /// The thread may have been held up for any time, so the clock is asked before every frame.
    fn keep_awake(&mut self) -> Result<(), BusError> {
        if self.idles && self.clock.now() >= self.idle_from {
            self.wake()?;
        }
        self.idle_from = self.clock.now() + STAYS_READY;
        Ok(())
    }

    fn send(&mut self) -> Result<(), BusError> {
        self.keep_awake()?;
        self.spi.transfer_in_place(&mut self.frame)
    }

    fn send_counted(&mut self) -> Result<(), BusError> {
        self.count = self.count.map(|count| count % MAX_COUNT + 1);
        self.send()
    }

    pub fn command(&mut self, command: u16) -> Result<(), BusError> {
        self.begin(command);
        self.send_counted()
    }

    /// A command that the host goes on clocking at `hz`. No document says whether the chips count it.
    pub fn clock_out(&mut self, command: u16, bytes: usize, hz: u32) -> Result<(), BusError> {
        self.begin(command);
        self.frame.resize(COMMAND_BYTES + bytes, 0xff);
        self.count = None;
        self.keep_awake()?;
        self.spi.transfer_at(&mut self.frame, hz)
    }

    /// `groups` begins with the nearest chip, whose bytes go last.
    pub fn write(
        &mut self,
        command: u16,
        groups: impl DoubleEndedIterator<Item = Group>,
    ) -> Result<(), BusError> {
        self.begin(command);
        for group in groups.rev() {
            self.frame.extend(encode(group, self.has_counter));
        }
        self.send_counted()
    }

    /// Gives how many chips in a row answered soundly.
    fn request(&mut self, command: u16) -> Result<usize, BusError> {
        self.begin(command);
        self.frame.resize(COMMAND_BYTES + GROUP_BYTES * self.groups.len(), 0xff);
        self.send()?;
        let sound = decode(&self.frame[COMMAND_BYTES..], self.has_counter, &mut self.groups);
        if sound < self.groups.len() {
            self.idle_from = Uptime::ZERO;
        }
        Ok(sound)
    }

    fn answering(&mut self, command: u16) -> Result<usize, BusError> {
        let mut best = 0;
        for _ in 0..READ_ATTEMPTS {
            best = best.max(self.request(command)?);
            if best == self.groups.len() {
                break;
            }
        }
        Ok(best)
    }

    pub fn read(&mut self, command: u16) -> Result<&[Group], ChipError> {
        let sound = self.answering(command)?;
        if sound < self.groups.len() {
            return Err(BAD_CHECKSUM.of(sound));
        }
        if self.has_counter {
            let answers = self.frame[COMMAND_BYTES..].as_chunks::<GROUP_BYTES>().0;
            for (chip, count) in answers.iter().map(|bytes| bytes[6] >> 2).enumerate() {
                if *self.count.get_or_insert(count) != count {
                    return Err(MISCOUNTED.of(chip));
                }
            }
        }
        Ok(&self.groups)
    }

    /// How many chips answer, whatever the configuration says.
    pub fn count_chips(&mut self) -> Result<usize, BusError> {
        let configured = std::mem::replace(&mut self.groups, vec![[0; 3]; MAX_CHIPS + 1]);
        let found = self.wake_from_sleep().and_then(|()| self.answering(RDCFGA));
        self.groups = configured;
        found
    }
}

pub fn command_frame(command: u16) -> [u8; COMMAND_BYTES] {
    let [high, low] = command.to_be_bytes();
    let [first, second] = pec15(&[high, low]);
    [high, low, first, second]
}

pub fn encode(group: Group, has_counter: bool) -> [u8; GROUP_BYTES] {
    let mut bytes = [0; GROUP_BYTES];
    let (data, pec) = bytes.split_at_mut(6);
    data.copy_from_slice(group.map(u16::to_le_bytes).as_flattened());
    pec.copy_from_slice(&if has_counter { pec10(data, 0) } else { pec15(data) });
    bytes
}

/// Fills `groups` up to the first bad checksum, and gives how many that were.
pub fn decode(answer: &[u8], has_counter: bool, groups: &mut [Group]) -> usize {
    let mut sound = 0;
    for (bytes, group) in answer.as_chunks::<GROUP_BYTES>().0.iter().zip(groups) {
        let [b0, b1, b2, b3, b4, b5, first, second] = *bytes;
        let pec = if has_counter { pec10(&bytes[..6], first >> 2) } else { pec15(&bytes[..6]) };
        if pec != [first, second] {
            break;
        }
        let word = |low, high| u16::from_le_bytes([low, high]);
        *group = [word(b0, b1), word(b2, b3), word(b4, b5)];
        sound += 1;
    }
    sound
}
