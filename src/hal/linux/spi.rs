//! `/dev/spidevB.C`, with the kernel driving chip select.

use std::io;

use linux_embedded_hal::spidev::{SpiModeFlags, Spidev, SpidevOptions, SpidevTransfer};

use crate::hal::{BusError, OpenError, Spi, SpiLink, SpiMode, SpiPort};

struct LinuxSpi(Spidev);

pub fn open(link: &SpiLink) -> Result<SpiPort, OpenError> {
    let remedy = "enable that chip select in the device tree, run `modprobe spidev`, and compare with `ls /dev/spidev*`";
    match configured(link) {
        Ok(device) => Ok(Box::new(LinuxSpi(device))),
        Err(error) => {
            Err(super::open_error(format!("the SPI device {}", link.path), &error, "spi", remedy))
        }
    }
}

fn configured(link: &SpiLink) -> io::Result<Spidev> {
    let mode = match link.mode {
        SpiMode::Zero => SpiModeFlags::SPI_MODE_0,
        SpiMode::One => SpiModeFlags::SPI_MODE_1,
        SpiMode::Two => SpiModeFlags::SPI_MODE_2,
        SpiMode::Three => SpiModeFlags::SPI_MODE_3,
    };
    let mut device = Spidev::open(&link.path)?;
    device.configure(SpidevOptions::new().bits_per_word(8).max_speed_hz(link.hz).mode(mode))?;
    Ok(device)
}

impl Spi for LinuxSpi {
    fn transfer_frames(&mut self, bytes: &mut [u8], frame_bytes: usize) -> Result<(), BusError> {
        let mut transfers: Vec<_> =
            bytes.chunks_mut(frame_bytes.max(1)).map(SpidevTransfer::read_write_in_place).collect();
        // On the last transfer, this flag would mean the opposite: keep the chip selected.
        transfers.iter_mut().rev().skip(1).for_each(|transfer| transfer.cs_change = 1);
        self.0.transfer_multiple(&mut transfers).map_err(bus_error)
    }

    fn transfer_at(&mut self, frame: &mut [u8], hz: u32) -> Result<(), BusError> {
        let mut transfer = SpidevTransfer::read_write_in_place(frame);
        transfer.speed_hz = hz;
        self.0.transfer(&mut transfer).map_err(bus_error)
    }
}

fn bus_error(error: io::Error) -> BusError {
    match error.raw_os_error() {
        Some(libc::ETIMEDOUT) => BusError::TimedOut,
        errno => BusError::Os(errno.unwrap_or(libc::EIO)),
    }
}
