//! What the host sets in the chips: balancing and the multiplexer, which share the configuration.

use std::sync::Arc;

use super::ChainWiring;
use super::complaint::{ADDRESS_LINE, NO_ACKNOWLEDGE, NOT_CONFIGURED};
use super::family::{CONFIGURATION, Family, Group};
use super::link::Link;
use super::multiplexer::{I2cPart, Select};
use crate::chips::ChipError;

const WRCOMM: u16 = 0x721;
const RDCOMM: u16 = 0x722;
const STCOMM: u16 = 0x723;
/// Three for each of the two bytes that a multiplexer takes.
pub const I2C_CLOCK_BYTES: usize = 6;

/// The codes that open and close a byte in the COMM group, and the closing codes that are read back.
mod i2c {
    pub const START: u8 = 6;
    pub const CARRY_ON: u8 = 0;
    pub const SEND_NOTHING: u8 = 7;
    pub const AWAIT_ACK: u8 = 8;
    pub const AWAIT_ACK_AND_STOP: u8 = 9;
    pub const ACKED: u8 = 7;
    pub const ACKED_AND_STOPPED: u8 = 1;
}

pub struct Registers {
    wiring: Arc<ChainWiring>,
    /// For each chip, a bit for each input.
    pub balancing: Vec<u32>,
    /// A bit for each GPIO whose pull-down is off.
    gpios: u16,
    /// The multiplexer's slot, if it is known.
    selected: Option<usize>,
}

impl ChainWiring {
    /// Where these GPIOs and balancing switches lie in the configuration.
    pub(super) fn bits_of(&self, gpios: u16, balancing: u32) -> [Group; 2] {
        let (with, without) =
            (self.family.configuration(gpios, balancing), self.family.configuration(0, 0));
        [0, 1].map(|group| [0, 1, 2].map(|word| with[group][word] ^ without[group][word]))
    }
}

impl Registers {
    pub fn new(wiring: Arc<ChainWiring>) -> Self {
        Self { balancing: vec![0; wiring.boards.len()], wiring, gpios: u16::MAX, selected: None }
    }

    /// A chip that reset itself, perhaps from heat, does not go back to balancing unasked.
    pub fn forget(&mut self) {
        self.balancing.fill(0);
        self.selected = None;
    }

    pub fn is_balancing(&self) -> bool {
        self.balancing.iter().any(|inputs| *inputs != 0)
    }

    pub fn write_all(&self, link: &mut Link) -> Result<(), ChipError> {
        let groups = 0..self.wiring.family.model().configuration_groups;
        // Every group is sent before any is checked, so that balancing ends wherever the chain is heard.
        groups.clone().try_for_each(|group| self.write(link, group))?;
        groups.into_iter().try_for_each(|group| self.verify(link, group, [0; 3]))
    }

    fn wanted(&self, chip: usize, group: usize) -> Group {
        self.wiring.family.configuration(self.gpios, self.balancing[chip])[group]
    }

    fn write(&self, link: &mut Link, group: usize) -> Result<(), ChipError> {
        let groups = (0..self.balancing.len()).map(|chip| self.wanted(chip, group));
        Ok(link.write(CONFIGURATION[group].0, groups)?)
    }

    /// A bad write is ignored without a word, so it is read back. GPIO bits read as the pins' levels,
    /// so of those only the address `lines` are compared.
    fn verify(&self, link: &mut Link, group: usize, lines: Group) -> Result<(), ChipError> {
        let mut kept = self.wiring.bits_of(0, u32::MAX)[group];
        kept[0] |= if group == 0 { self.wiring.family.model().option_bits } else { 0 };
        for (chip, read) in link.read(CONFIGURATION[group].1)?.iter().enumerate() {
            let wanted = self.wanted(chip, group);
            if differ(*read, wanted, kept) {
                return Err(NOT_CONFIGURED.of(chip));
            }
            if self.has_sensors(chip) && differ(*read, wanted, lines) {
                return Err(ADDRESS_LINE.of(chip));
            }
        }
        Ok(())
    }

    fn has_sensors(&self, chip: usize) -> bool {
        !self.wiring.boards[chip].thermistors.cells.is_empty()
    }

    /// Switches every chip's multiplexer to this slot, and says whether it was elsewhere.
    pub fn select(&mut self, link: &mut Link, slot: usize) -> Result<bool, ChipError> {
        let wiring = self.wiring.clone();
        let Some(multiplexer) = wiring.multiplexer.as_ref().filter(|_| self.selected != Some(slot))
        else {
            return Ok(false);
        };
        let (before, width) = (self.selected.take(), multiplexer.width());
        let channel = wiring.slots[slot].channel;
        match &multiplexer.select {
            Select::Lines(_) => {
                let lines = multiplexer.line_levels(usize::MAX);
                self.gpios = !lines | multiplexer.line_levels(channel.unwrap_or(0));
                for (group, bits) in wiring.bits_of(lines, 0).into_iter().enumerate() {
                    if bits != [0; 3] {
                        self.write(link, group)?;
                        self.verify(link, group, bits)?;
                    }
                }
            }
            // Units may share an input, so any other that can be on is turned off first.
            Select::I2c { part, units } => {
                let unit_of = |slot: usize| wiring.slots[slot].channel.map(|at| at / width);
                for (index, unit) in units.iter().enumerate() {
                    let may_be_on = before.is_none_or(|before| unit_of(before) == Some(index));
                    if may_be_on && unit_of(slot) != Some(index) {
                        self.send_i2c(link, *part, part.bytes(*unit, None))?;
                    }
                }
                if let Some(channel) = channel {
                    let bytes = part.bytes(units[channel / width], Some(channel % width));
                    self.send_i2c(link, *part, bytes)?;
                }
            }
        }
        self.selected = Some(slot);
        Ok(true)
    }

    fn send_i2c(&self, link: &mut Link, part: I2cPart, bytes: [u8; 2]) -> Result<(), ChipError> {
        let family = self.wiring.family.as_ref();
        link.write(WRCOMM, std::iter::repeat_n(comm_group(family, bytes), self.balancing.len()))?;
        link.clock_out(STCOMM, I2C_CLOCK_BYTES, part.max_spi_hz().min(self.wiring.link.hz))?;
        let acked = [
            family.comm_word(0, bytes[0], i2c::ACKED),
            family.comm_word(0, bytes[1], i2c::ACKED_AND_STOPPED),
            0,
        ];
        let compared = family.comm_word(0, 0xff, 0xf);
        let mut answers = link.read(RDCOMM)?.iter().enumerate();
        let unheard = answers.find(|(chip, read)| {
            self.has_sensors(*chip) && differ(**read, acked, [compared, compared, 0])
        });
        unheard.map_or(Ok(()), |(chip, _)| Err(NO_ACKNOWLEDGE.of(chip)))
    }
}

/// An I2C write of an address byte and a data byte.
pub fn comm_group(family: &dyn Family, [address, data]: [u8; 2]) -> Group {
    [
        family.comm_word(i2c::START, address, i2c::AWAIT_ACK),
        family.comm_word(i2c::CARRY_ON, data, i2c::AWAIT_ACK_AND_STOP),
        family.comm_word(i2c::SEND_NOTHING, 0, 0),
    ]
}

fn differ(one: Group, other: Group, bits: Group) -> bool {
    (0..3).any(|word| (one[word] ^ other[word]) & bits[word] != 0)
}
