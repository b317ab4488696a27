//! `[storage]`: where the database and the control socket live.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::input::{Section, TomlFile, read_text};

const DEFAULT_FOLDER: &str = "/var/lib/packd";
/// Of a `packd.toml` that is searched line by line.
const MAX_SEARCHED_BYTES: u64 = 1 << 20;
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

/// Where the configuration at `path` may have had its storage, however broken or absent it is now.
pub fn storage_folders(path: &Path) -> Vec<PathBuf> {
    let text = read_text(path, MAX_SEARCHED_BYTES).unwrap_or_default();
    let named = text.lines().filter(|line| line.contains("folder")).filter_map(|line| {
        let line = TomlFile::parse(path, line).ok()?;
        line.read_anyway(|top| top.path("folder").or(top.section("storage").path("folder"))).0
    });
    environment("folder").into_iter().chain(named).chain([DEFAULT_FOLDER.into()]).collect()
}

/// What the shipped service needs before it can keep its state in `folder`, if anything.
pub fn folder_advice(folder: &Path) -> Option<String> {
    let folder = std::path::absolute(folder).unwrap_or(folder.to_owned());
    let is_in = |parents: &[&str]| parents.iter().any(|parent| folder.starts_with(parent));
    if is_in(&[DEFAULT_FOLDER]) {
        None
    } else if is_in(&["/tmp", "/var/tmp", "/run", "/dev"]) {
        Some(format!(
            "under packd.service nothing in {} outlasts a restart, not even a latched fault; use {DEFAULT_FOLDER}",
            folder.display()
        ))
    } else if is_in(&["/home", "/root"]) {
        Some(format!("packd.service cannot see home folders (ProtectHome); use {DEFAULT_FOLDER}"))
    } else {
        Some(format!(
            "packd.service may write only to {DEFAULT_FOLDER} (ProtectSystem); give the folder to the user packd, run `systemctl edit packd`, and add `ReadWritePaths={}` under [Service]",
            folder.display()
        ))
    }
}

fn environment(key: &str) -> Option<PathBuf> {
    let source = config::Environment::with_prefix("PACKD_STORAGE");
    let layers = config::Config::builder().add_source(source).build().ok()?;
    layers.get_string(key).ok().filter(|path| !path.is_empty()).map(PathBuf::from)
}

impl StorageSettings {
    /// Lays `PACKD_STORAGE_FOLDER` and `PACKD_STORAGE_SOCKET` over the file, for a second pack on one board.
    ///
    /// Only paths take this way: the `config` crate converts numbers silently, which a limit cannot afford.
    pub fn with_environment(self) -> Self {
        Self {
            folder: environment("folder").unwrap_or(self.folder),
            socket: environment("socket").unwrap_or(self.socket),
            ..self
        }
    }

    /// Everything in one folder, as `packsim --state` has it.
    pub fn all_in(self, folder: &Path) -> Self {
        Self { folder: folder.to_owned(), socket: folder.join("packd.sock"), ..self }
    }
}
