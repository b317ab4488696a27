//! `/dev/spidevB.C`, with the kernel driving chip select.

use std::io;

use embedded_hal::spi::{ErrorType, Operation, SpiDevice};
use linux_embedded_hal::SpidevDevice;
use linux_embedded_hal::spidev::{SpiModeFlags, Spidev, SpidevOptions};

use crate::hal::{BusError, OpenError, SpiLink, SpiMode, SpiPort};

struct LinuxSpi(SpidevDevice);

pub fn open(link: &SpiLink) -> Result<SpiPort, OpenError> {
    let remedy = "enable that chip select in the device tree, run `modprobe spidev`, and compare with `ls /dev/spidev*`";
    match configured(link) {
        Ok(device) => Ok(Box::new(LinuxSpi(SpidevDevice(device)))),
        Err(error) => {
            Err(super::open_error(format!("the SPI device {}", link.path), &error, "spi", remedy))
        }
    }
}

fn configured(link: &SpiLink) -> io::Result<Spidev> {
    let mode = match link.mode {
        SpiMode::Zero => SpiModeFlags::SPI_MODE_0,
        SpiMode::Three => SpiModeFlags::SPI_MODE_3,
    };
    let mut device = Spidev::open(&link.path)?;
    device.configure(SpidevOptions::new().bits_per_word(8).max_speed_hz(link.hz).mode(mode))?;
    Ok(device)
}

impl ErrorType for LinuxSpi {
    type Error = BusError;
}

impl SpiDevice for LinuxSpi {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), BusError> {
        self.0.transaction(operations).map_err(|error| match error.inner().raw_os_error() {
            Some(libc::ETIMEDOUT) => BusError::TimedOut,
            errno => BusError::Os(errno.unwrap_or(libc::EIO)),
        })
    }
}
