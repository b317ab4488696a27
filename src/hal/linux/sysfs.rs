//! The kernel's own files.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

use crate::hal::{BusError, Sysfs};

const MAX_NAMES: usize = 4096;

pub struct LinuxSysfs;

impl Sysfs for LinuxSysfs {
    fn read_at(&mut self, path: &str, offset: u64, buffer: &mut [u8]) -> Result<usize, BusError> {
        File::open(path).and_then(|file| file.read_at(buffer, offset)).map_err(bus_error)
    }

    fn list(&mut self, folder: &str) -> Result<Vec<String>, BusError> {
        let entries = fs::read_dir(folder).map_err(bus_error)?.take(MAX_NAMES).flatten();
        let mut names: Vec<String> =
            entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
        names.sort();
        Ok(names)
    }
}

fn bus_error(error: io::Error) -> BusError {
    BusError::Os(error.raw_os_error().unwrap_or(libc::EIO))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_are_listed_and_read_from_an_offset() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().to_str().unwrap();
        for name in ["b", "a"] {
            fs::write(folder.path().join(name), "0123456").unwrap();
        }
        let mut buffer = [0; 8];
        assert_eq!(LinuxSysfs.list(root).unwrap(), ["a", "b"]);
        assert_eq!(LinuxSysfs.read_at(&format!("{root}/a"), 4, &mut buffer), Ok(3));
        assert_eq!(&buffer[..3], b"456");
        assert_eq!(LinuxSysfs.read_at(&format!("{root}/c"), 0, &mut buffer), Err(BusError::ABSENT));
    }
}
