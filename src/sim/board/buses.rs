//! The ports for I2C, SPI and sysfs.

use std::time::Duration;

use embedded_hal::i2c::{self, I2c, Operation};

use super::Access;
use crate::hal::{BusError, Spi, SpiLink, Sysfs};
use crate::sim::wire::Transfer;

/// The kernel's default time with chip select high, between the transfers of one message.
const CS_CHANGE_DELAY: Duration = Duration::from_micros(10);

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

impl Spi for SimSpi {
    fn transfer_at(&mut self, frame: &mut [u8], hz: u32) -> Result<(), BusError> {
        let usual = std::mem::replace(&mut self.link.hz, hz);
        let result = self.transfer_in_place(frame);
        self.link.hz = usual;
        result
    }

    fn transfer_frames(&mut self, bytes: &mut [u8], frame_bytes: usize) -> Result<(), BusError> {
        self.access.transfer(|world| {
            let (start, mut elapsed) = (world.pack.now, Duration::ZERO);
            for frame in bytes.chunks_mut(frame_bytes.max(1)) {
                world.advance_to(start + elapsed);
                let time = self.link.time(frame.len());
                match world.wires.spi(&self.link.path, frame, time, &mut world.pack) {
                    Transfer::Done(Ok(()), time) => elapsed += time + CS_CHANGE_DELAY,
                    failed => return failed,
                }
            }
            Transfer::Done(Ok(()), elapsed.saturating_sub(CS_CHANGE_DELAY))
        })
    }
}
