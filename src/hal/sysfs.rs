//! The port for chips that a kernel driver serves as files: IIO, hwmon and 1-Wire.

use super::BusError;

pub type SysfsPort = Box<dyn Sysfs>;

/// Each call opens its path anew, so that a device that comes late or is renumbered is found.
/// What is not there gives `BusError::ABSENT`.
pub trait Sysfs: Send {
    /// One read, which is one measurement. Gives the number of bytes.
    fn read_at(&mut self, path: &str, offset: u64, buffer: &mut [u8]) -> Result<usize, BusError>;

    /// The names in a folder, sorted.
    fn list(&mut self, folder: &str) -> Result<Vec<String>, BusError>;
}

impl BusError {
    pub const ABSENT: Self = Self::Os(libc::ENOENT);
}
