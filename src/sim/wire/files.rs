//! The simulated `/sys`: the files of every emulator that a kernel driver would serve.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{Transfer, Wires, spoil};
use crate::hal::BusError;
use crate::sim::plant::Plant;
use crate::sim::scenario::FailMode;

const LOOK_UP: Duration = Duration::from_micros(20);

impl Wires {
    /// Sets `length` to the number of bytes read.
    pub fn read_file(
        &mut self,
        path: &str,
        offset: u64,
        buffer: &mut [u8],
        length: &mut usize,
        pack: &mut Plant,
    ) -> Transfer {
        let serves = |files: &[String]| files.iter().any(|file| file == path);
        let Some(index) = self.chips.iter().position(|chip| serves(chip.emulator.files())) else {
            return Transfer::Done(Err(BusError::ABSENT), LOOK_UP);
        };
        if let Some(until) = self.hung_until(&self.chips[index].bus) {
            return Transfer::Blocked(until);
        }
        let noise = self.noise();
        let chip = &mut self.chips[index];
        let mode = chip.next_failure().or(noise);
        if mode == Some(FailMode::Nak) && chip.emulator.hides_silence() {
            buffer.iter_mut().zip(&chip.kernel_buffer).for_each(|(byte, old)| *byte = *old);
            *length = buffer.len();
            return Transfer::Done(Ok(()), chip.emulator.file_time(0));
        }
        let contents = match mode {
            Some(FailMode::Nak) => Err(BusError::Os(libc::EIO)),
            _ => chip.emulator.file(path, pack),
        };
        let result = contents.map(|contents| {
            let rest = contents.get(usize::try_from(offset).unwrap_or(usize::MAX)..);
            let rest = rest.unwrap_or_default();
            *length = rest.len().min(buffer.len());
            buffer[..*length].copy_from_slice(&rest[..*length]);
            spoil(&mut buffer[..*length], mode, &mut self.random);
            buffer[..*length].clone_into(&mut chip.kernel_buffer);
        });
        Transfer::Done(result, chip.emulator.file_time(*length))
    }

    pub fn list(&self, folder: &str) -> Vec<String> {
        let files = self.chips.iter().flat_map(|chip| chip.emulator.files());
        let names = files.filter_map(|file| {
            file.strip_prefix(folder.trim_end_matches('/'))?.strip_prefix('/')?.split('/').next()
        });
        names.collect::<BTreeSet<_>>().into_iter().map(str::to_owned).collect()
    }
}
