//! `/dev/i2c-N`. Each chip gets its own handle, because the crate reopens the file whenever the address changes.

use std::io;

use embedded_hal::i2c::{ErrorType, I2c, Operation};
use i2cdev::linux::LinuxI2CError;
use linux_embedded_hal::I2cdev;

use crate::hal::{BusError, I2cPort, OpenError};

struct LinuxI2c(I2cdev);

pub fn open(bus: &str) -> Result<I2cPort, OpenError> {
    let remedy = "enable that bus in the device tree, run `modprobe i2c-dev`, and compare with `ls /dev/i2c-*`";
    match I2cdev::new(bus) {
        Ok(device) => Ok(Box::new(LinuxI2c(device))),
        Err(error) => Err(super::open_error(
            format!("the I2C bus {bus}"),
            &io::Error::from(error),
            "i2c",
            remedy,
        )),
    }
}

impl ErrorType for LinuxI2c {
    type Error = BusError;
}

impl I2c for LinuxI2c {
    fn transaction(
        &mut self,
        address: u8,
        operations: &mut [Operation<'_>],
    ) -> Result<(), BusError> {
        self.0.transaction(address, operations).map_err(|error| {
            let errno = match error.inner() {
                LinuxI2CError::Errno(errno) => *errno,
                LinuxI2CError::Io(error) => error.raw_os_error().unwrap_or(libc::EIO),
            };
            match errno {
                // Adapters differ in how they report a missing acknowledge.
                libc::ENXIO | libc::EREMOTEIO | libc::EIO => BusError::NoAcknowledge,
                libc::ETIMEDOUT => BusError::TimedOut,
                other => BusError::Os(other),
            }
        })
    }
}
