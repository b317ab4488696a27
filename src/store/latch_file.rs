//! `packd.latch`, the latch's second home. It needs no lock and, once made, no free space.
//!
//! It holds the same record twice. The first copy reaches the disk before the second is touched, so a
//! sound first copy is the newest, and a power cut can spoil only one.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::rows::{Revision, State};
use super::{CRC, StoreError};
use crate::api::FaultEntry;
use crate::config;

const FILE: &str = "packd.latch";
/// Room for about 130 faults. Whole pages, so that writing one copy never rewrites the other.
const COPY_BYTES: usize = 16 * 1024;
/// The checksum in hex, and a space.
const HEADER_BYTES: usize = 9;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LatchRecord {
    pub(super) revision: Revision,
    pub(super) boot_id: String,
    pub(super) running: bool,
    pub(super) faults: Vec<FaultEntry>,
    /// Whether later faults did not fit.
    pub(super) overflow: bool,
}

#[derive(Debug)]
pub enum FoundLatch {
    Absent,
    Sound(LatchRecord),
    /// With the reason, and the second copy if that is sound. It may be the older one.
    Damaged(String, Option<LatchRecord>),
}

#[derive(Clone)]
pub struct LatchFile {
    folder: PathBuf,
}

impl LatchFile {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned() }
    }

    pub fn read(&self) -> FoundLatch {
        let mut bytes = Vec::new();
        let read = File::open(self.folder.join(FILE))
            .and_then(|file| file.take(2 * COPY_BYTES as u64).read_to_end(&mut bytes));
        let mut copies = bytes.chunks(COPY_BYTES).map(LatchRecord::decode);
        match (copies.next().flatten(), read) {
            (Some(record), _) => FoundLatch::Sound(record),
            (None, Err(error)) if error.kind() == ErrorKind::NotFound => FoundLatch::Absent,
            (None, Err(error)) => FoundLatch::Damaged(error.to_string(), None),
            (None, Ok(_)) => FoundLatch::Damaged("wrong checksum".into(), copies.next().flatten()),
        }
    }

    pub fn write(&self, record: &LatchRecord) -> Result<(), StoreError> {
        self.write_copies(record).map_err(|error| {
            let forbidden =
                matches!(error.kind(), ErrorKind::ReadOnlyFilesystem | ErrorKind::PermissionDenied);
            let remedy = config::folder_advice(&self.folder).filter(|_| forbidden);
            StoreError::LatchFile {
                path: self.folder.join(FILE),
                cause: error.to_string(),
                remedy: remedy
                    .unwrap_or("free some space, or check the card and its permissions".into()),
            }
        })
    }

    /// Opens the file each time, in case someone has deleted it.
    fn write_copies(&self, record: &LatchRecord) -> io::Result<()> {
        let line = record.encode()?;
        match File::options().write(true).open(self.folder.join(FILE)) {
            Ok(file) if file.metadata()?.len() == 2 * COPY_BYTES as u64 => [0, COPY_BYTES as u64]
                .into_iter()
                .try_for_each(|at| file.write_all_at(&line, at).and_then(|()| file.sync_data())),
            // It is missing, cut short, or was left by a run as root.
            _ => self.create(line),
        }
    }

    /// Writes every block, so that none is allocated later. The file takes its name only when complete.
    fn create(&self, mut line: Vec<u8>) -> io::Result<()> {
        line.resize(COPY_BYTES, b'\n');
        fs::create_dir_all(&self.folder)?;
        let draft = self.folder.join(FILE).with_extension("latch.new");
        let file = File::create(&draft)?;
        file.write_all_at(&line.repeat(2), 0)?;
        file.sync_all()?;
        fs::rename(draft, self.folder.join(FILE))?;
        File::open(&self.folder)?.sync_all()
    }
}

impl LatchRecord {
    pub fn of(state: &State) -> Self {
        Self {
            revision: state.revision.unwrap_or_default(),
            boot_id: state.boot_id.clone(),
            running: state.running,
            faults: state.latch.clone(),
            overflow: false,
        }
    }

    /// One line. Of too many faults the first are kept, as they explain the rest.
    fn encode(&self) -> serde_json::Result<Vec<u8>> {
        let mut kept = Self { faults: Vec::new(), overflow: false, ..self.clone() };
        let mut bytes = HEADER_BYTES + serde_json::to_vec(&kept)?.len() + 1;
        for fault in &self.faults {
            bytes += serde_json::to_vec(fault)?.len() + 1;
            kept.overflow = bytes > COPY_BYTES;
            if kept.overflow {
                break;
            }
            kept.faults.push(fault.clone());
        }
        let json = serde_json::to_string(&kept)?;
        Ok(format!("{:08x} {json}\n", CRC.checksum(json.as_bytes())).into_bytes())
    }

    fn decode(copy: &[u8]) -> Option<Self> {
        let line = copy.split(|byte| *byte == b'\n').next()?;
        let (header, json) = line.split_at_checked(HEADER_BYTES)?;
        let is_sound = header == format!("{:08x} ", CRC.checksum(json)).as_bytes();
        serde_json::from_slice(json).ok().filter(|_| is_sound)
    }
}
