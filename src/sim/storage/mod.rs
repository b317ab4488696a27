//! A scenario's `storage` events, done to the daemon's real files.

mod full_disk;

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::PathBuf;

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection, SqliteConnection};

use super::scenario::{Effect, Scenario};
use crate::cli::{Failure, Outcome, runtime};
use crate::input::Section;
use crate::time::Uptime;
use full_disk::FullDisk;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StorageFault {
    /// Another client holds the database's write lock.
    Locked,
    /// No file of the database can grow.
    Full,
    Deleted,
    /// The next start finds the database's first page overwritten.
    Corrupt,
    /// The next start finds no write-ahead log.
    LogLost,
}

pub const STORAGE_FAULTS: [(&str, StorageFault); 5] = [
    ("locked", StorageFault::Locked),
    ("full", StorageFault::Full),
    ("deleted", StorageFault::Deleted),
    ("corrupt", StorageFault::Corrupt),
    ("log-lost", StorageFault::LogLost),
];

impl StorageFault {
    /// The `storage` key of an `[[event]]`.
    pub fn read(event: &Section<'_>) -> Option<Self> {
        let fault = event.choice("storage", &STORAGE_FAULTS)?;
        if event.has("for_s") && !fault.can_end() {
            let remedy = "leave `for_s` out, or give this its own [[event]]";
            event.refuse("storage", "damage to a file does not end after `for_s`", remedy);
        }
        Some(fault)
    }

    pub fn can_end(self) -> bool {
        matches!(self, Self::Locked | Self::Full)
    }
}

#[derive(Clone, Copy)]
pub struct StorageEvent {
    fault: StorageFault,
    at: Uptime,
    until: Uptime,
}

pub fn events(scenario: &Scenario) -> Vec<StorageEvent> {
    let events = scenario.events.iter().filter_map(|event| match event.effect {
        Effect::Storage(fault) => {
            Some(StorageEvent { fault, at: event.at, until: event.until.unwrap_or(Uptime::NEVER) })
        }
        _ => None,
    });
    events.collect()
}

/// The card that holds the state folder. It outlives the daemon.
pub struct Card {
    folder: PathBuf,
    /// Those that are not over yet.
    events: Vec<StorageEvent>,
    other_client: Option<SqliteConnection>,
    full: Option<FullDisk>,
    /// The main file as a killed daemon left it. A simulated kill still folds the log in, which this undoes.
    before_kill: Option<Vec<u8>>,
}

impl Card {
    pub fn new(folder: PathBuf, events: Vec<StorageEvent>) -> Self {
        Self { folder, events, other_client: None, full: None, before_kill: None }
    }

    pub fn will_suffer(&self, fault: StorageFault) -> bool {
        self.events.iter().any(|event| event.fault == fault)
    }

    pub fn next_change(&self, now: Uptime) -> Uptime {
        let times = self.events.iter().flat_map(|event| [event.at, event.until]);
        times.filter(|time| *time > now).min().unwrap_or(Uptime::NEVER)
    }

    /// Begins and ends what is due.
    pub fn follow(&mut self, now: Uptime) -> Outcome {
        self.events.retain(|event| event.until > now);
        if self.take_due(StorageFault::Deleted, now) {
            self.unlock();
            self.before_kill = None;
            self.remove(&["", "-wal", "-shm"])?;
        }
        if !self.is_due(StorageFault::Full, now) {
            self.full = None;
        }
        if !self.is_due(StorageFault::Locked, now) {
            self.unlock();
        } else if self.other_client.is_none() && self.file("").exists() {
            // A full disk may keep this client out too. It tries again at the next call.
            self.other_client = runtime()?.block_on(self.lock()).ok();
        }
        if self.is_due(StorageFault::Full, now) && self.full.is_none() {
            self.full = Some(FullDisk::at(&self.folder).map_err(cannot_disturb)?);
        }
        Ok(())
    }

    pub fn daemon_is_killed(&mut self) {
        if self.will_suffer(StorageFault::LogLost) {
            self.before_kill = fs::read(self.file("")).ok();
        }
    }

    /// Damage on a card hides behind the caches until its files are opened again, so it is done here.
    pub fn daemon_will_start(&mut self, now: Uptime) -> Outcome {
        let before_kill = self.before_kill.take();
        if self.take_due(StorageFault::LogLost, now) {
            self.unlock();
            self.remove(&["-wal", "-shm"])?;
            before_kill
                .map_or(Ok(()), |old| fs::write(self.file(""), old))
                .map_err(cannot_disturb)?;
        }
        if self.take_due(StorageFault::Corrupt, now) {
            self.unlock();
            fs::create_dir_all(&self.folder)
                .and_then(|()| {
                    OpenOptions::new().write(true).create(true).truncate(false).open(self.file(""))
                })
                .and_then(|mut file| file.write_all(&[0xa5; 1024]))
                .map_err(cannot_disturb)?;
        }
        self.follow(now)
    }

    fn is_due(&self, fault: StorageFault, now: Uptime) -> bool {
        self.events.iter().any(|event| event.fault == fault && event.at <= now)
    }

    fn take_due(&mut self, fault: StorageFault, now: Uptime) -> bool {
        self.events.extract_if(.., |event| event.fault == fault && event.at <= now).count() > 0
    }

    async fn lock(&self) -> Result<SqliteConnection, sqlx::Error> {
        let options = SqliteConnectOptions::new().filename(self.file(""));
        let mut client = options.disable_statement_logging().connect().await?;
        sqlx::query("BEGIN IMMEDIATE").execute(&mut client).await?;
        Ok(client)
    }

    /// Waits for the lock to be gone, which dropping the connection would not.
    fn unlock(&mut self) {
        if let Some(client) = self.other_client.take() {
            let _ = runtime().map(|runtime| runtime.block_on(client.close()));
        }
    }

    fn remove(&self, endings: &[&str]) -> Outcome {
        let present = endings.iter().map(|ending| self.file(ending)).filter(|file| file.exists());
        present.into_iter().try_for_each(fs::remove_file).map_err(cannot_disturb)
    }

    fn file(&self, ending: &str) -> PathBuf {
        self.folder.join(format!("packd.db{ending}"))
    }
}

impl Drop for Card {
    fn drop(&mut self) {
        self.unlock();
    }
}

fn cannot_disturb(error: io::Error) -> Failure {
    Failure::Failed(format!("a `storage` event failed: {error}; check the state folder"))
}
