//! The ports for I2C, SPI and sysfs.

use embedded_hal::i2c::{self, I2c, Operation};
use embedded_hal::spi::{self, SpiDevice};

use super::Access;
use crate::hal::{BusError, SpiLink, Sysfs};

pub struct SimI2c {
    pub access: Access,
    pub bus: String,
}

impl i2c::ErrorType for SimI2c {
    type Error = BusError;
}

impl I2c for SimI2c {
    fn transaction(
        &mut self,
        address: u8,
        operations: &mut [Operation<'_>],
    ) -> Result<(), BusError> {
        self.access
            .transfer(|world| world.wires.i2c(&self.bus, address, operations, &mut world.pack))
    }
}

pub struct SimSysfs(pub Access);

impl Sysfs for SimSysfs {
    fn read_at(&mut self, path: &str, offset: u64, buffer: &mut [u8]) -> Result<usize, BusError> {
        let mut length = 0;
        self.0.transfer(|world| {
            world.wires.read_file(path, offset, buffer, &mut length, &mut world.pack)
        })?;
        Ok(length)
    }

    fn list(&mut self, folder: &str) -> Result<Vec<String>, BusError> {
        Some(self.0.world()?.wires.list(folder))
            .filter(|names| !names.is_empty())
            .ok_or(BusError::ABSENT)
    }
}

pub struct SimSpi {
    pub access: Access,
    pub link: SpiLink,
}

impl spi::ErrorType for SimSpi {
    type Error = BusError;
}

impl SpiDevice for SimSpi {
    /// Serves the one kind of transaction that the drivers make.
    fn transaction(&mut self, operations: &mut [spi::Operation<'_, u8>]) -> Result<(), BusError> {
        let [spi::Operation::TransferInPlace(bytes)] = operations else {
            return Err(BusError::Os(libc::EOPNOTSUPP));
        };
        let time = self.link.time(bytes.len());
        self.access.transfer(|world| world.wires.spi(&self.link.path, bytes, time, &mut world.pack))
    }
}
