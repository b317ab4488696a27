//! The only way to the chip's registers. It cannot name the EEPROM, or balance cells that are too close.

use super::ADDRESS;
use super::unconfirmed::BALANCING_DISTANCE;
use crate::chips::ChipError;
use crate::hal::{BusError, I2cPort};

#[derive(Clone, Copy)]
pub enum Register {
    Status = 0x00,
    OutputControl = 0x01,
    StateControl = 0x02,
    FunctionControl = 0x03,
    CellBalance = 0x04,
    CellSelect = 0x05,
}

/// VAEN, and TOUT, which powers the thermistor of the chip's own protection.
const OUTPUTS_ON: u8 = 0x21;
/// CBAL10 and CBAL9.
const TOP_SWITCHES: u8 = 0xc0;

pub struct Registers {
    i2c: I2cPort,
    /// FUNCTION_CONTROL without its balancing bits.
    functions: u8,
    /// Every switch has been seen to be off.
    all_off: bool,
}

impl Registers {
    pub fn new(i2c: I2cPort) -> Self {
        Self { i2c, functions: 0, all_off: false }
    }

    pub fn read(&mut self, register: Register) -> Result<u8, BusError> {
        let mut value = [0];
        self.i2c.write_read(ADDRESS, &[register as u8], &mut value)?;
        Ok(value[0])
    }

    pub fn write(&mut self, register: Register, value: u8) -> Result<(), BusError> {
        let mut write = || self.i2c.write(ADDRESS, &[register as u8, value]);
        write().or_else(|error| if error == BusError::NoAcknowledge { write() } else { Err(error) })
    }

    /// Whether the bits in `mask` have this value. A second read forgives one bad transfer.
    pub fn holds(&mut self, register: Register, mask: u8, value: u8) -> Result<bool, BusError> {
        match self.read(register) {
            Ok(read) if read & mask == value => Ok(true),
            Ok(_) | Err(BusError::NoAcknowledge) => Ok(self.read(register)? & mask == value),
            Err(error) => Err(error),
        }
    }

    pub fn expect(&mut self, register: Register, mask: u8, value: u8) -> Result<(), ChipError> {
        let held = self.holds(register, mask, value)?;
        held.then_some(()).ok_or(ChipError::Garbled("a register that does not read back"))
    }

    /// VOUT stays dead if it is enabled while a calibration signal is selected.
    pub fn restart_output(&mut self) -> Result<(), ChipError> {
        self.write(Register::FunctionControl, 0)?;
        self.write(Register::CellSelect, 0)?;
        self.functions = OUTPUTS_ON;
        Ok(self.write(Register::FunctionControl, self.functions)?)
    }

    pub fn stop_balancing(&mut self) -> Result<(), ChipError> {
        self.all_off = false;
        self.write(Register::CellBalance, 0)?;
        self.write(Register::FunctionControl, self.functions)?;
        self.expect(Register::CellBalance, 0xff, 0)?;
        self.expect(Register::FunctionControl, TOP_SWITCHES, 0)?;
        self.all_off = true;
        Ok(())
    }

    /// Balances as many of `wanted` as is safe. A different `turn` favours different cells.
    pub fn balance(&mut self, wanted: u32, turn: usize) -> Result<(), ChipError> {
        // The switches span two registers, so old and new ones must never be on together.
        if !self.all_off {
            self.stop_balancing()?;
        }
        let [low, high, ..] = spaced(wanted, turn).to_le_bytes();
        if low | high != 0 {
            self.all_off = false;
            self.write(Register::CellBalance, low)?;
            self.write(Register::FunctionControl, self.functions | high << 6)?;
        }
        Ok(())
    }
}

pub fn spaced(wanted: u32, turn: usize) -> u32 {
    let cells = || (0..10).filter(|cell| wanted >> cell & 1 == 1);
    let favoured = cells().filter(|cell| cell % BALANCING_DISTANCE == turn % BALANCING_DISTANCE);
    favoured.chain(cells()).fold(0, |chosen, cell: usize| {
        let near =
            |other: usize| chosen >> other & 1 == 1 && other.abs_diff(cell) < BALANCING_DISTANCE;
        if (0..10).any(near) { chosen } else { chosen | 1 << cell }
    })
}
