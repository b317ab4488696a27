//! `[storage]`: where the database and the control socket live.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::input::Section;

const DEFAULT_FOLDER: &str = "/var/lib/packd";
pub const DEFAULT_SOCKET: &str = "/run/packd/packd.sock";
pub const LOCK_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq)]
pub struct StorageSettings {
    pub folder: PathBuf,
    pub socket: PathBuf,
    pub max_bytes: u64,
    /// How long to wait for another client's lock. No key sets it.
    pub lock_timeout: Duration,
}

pub fn read(section: &Section<'_>) -> StorageSettings {
    StorageSettings {
        folder: section.path("folder").unwrap_or(DEFAULT_FOLDER.into()),
        socket: section.path("socket").unwrap_or(DEFAULT_SOCKET.into()),
        max_bytes: section.integer_in("max_mb", 2..=100_000_u64).unwrap_or(256) * 1_000_000,
        lock_timeout: LOCK_TIMEOUT,
    }
}

impl StorageSettings {
    /// Lays `PACKD_STORAGE_FOLDER` and `PACKD_STORAGE_SOCKET` over the file, for a second pack on one board.
    ///
    /// Only paths take this way: the `config` crate converts numbers silently, which a limit cannot afford.
    pub fn with_environment(self) -> Self {
        let layers = config::Config::builder()
            .add_source(config::Environment::with_prefix("PACKD_STORAGE"))
            .build();
        let path = |key| {
            layers
                .as_ref()
                .ok()?
                .get_string(key)
                .ok()
                .filter(|path| !path.is_empty())
                .map(PathBuf::from)
        };
        Self {
            folder: path("folder").unwrap_or(self.folder),
            socket: path("socket").unwrap_or(self.socket),
            ..self
        }
    }

    /// Everything in one folder, as `packsim --state` has it.
    pub fn all_in(self, folder: &Path) -> Self {
        Self { folder: folder.to_owned(), socket: folder.join("packd.sock"), ..self }
    }
}
