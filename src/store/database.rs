//! Writes batches to the database, and reconnects after a failure.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use sqlx::{Connection, SqliteConnection, query, query_scalar};

use super::rows::{Batch, Learned, Stamp};
use super::{health, log_limit, open, prune, state_row};
use crate::config::Settings;
use crate::management::Health;
use crate::time::WallTime;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database is damaged ({0})")]
    Damaged(String),
    #[error(
        "the database cannot be written ({0}); free some space, or check the card and its permissions"
    )]
    Disk(String),
    #[error(
        "another program has locked the database; close it there, or end its transaction. To look at the data, use packctl or a copy"
    )]
    Locked,
    #[error(
        "another program keeps a transaction open on the database, so that its log has reached `max_mb` and nothing more fits; close it there, and read a copy instead"
    )]
    LogHeld,
    #[error("the database or its log was deleted while in use; packd is making a new one")]
    Deleted,
    /// Nothing was written, so that what the database held can be taken in first.
    #[error("the database could not be read at start, and is being read now")]
    ReadLate(Box<Learned>),
    #[error("{} cannot be written ({cause}), so a fault may not outlast a power cut; {remedy}", path.display())]
    LatchFile { path: PathBuf, cause: String, remedy: String },
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        // SQLite's primary codes: ERROR (here, a missing table), CORRUPT, CONSTRAINT, MISMATCH and NOTADB.
        const DAMAGED: [u32; 5] = [1, 11, 19, 20, 26];
        // BUSY and LOCKED.
        const LOCKED: [u32; 2] = [5, 6];
        match &error {
            sqlx::Error::Database(cause) => {
                let code =
                    cause.code().and_then(|code| code.parse::<u32>().ok()).unwrap_or(0) & 0xff;
                let message = cause.message().to_owned();
                match code {
                    _ if DAMAGED.contains(&code) => Self::Damaged(message),
                    _ if LOCKED.contains(&code) => Self::Locked,
                    _ => Self::Disk(message),
                }
            }
            sqlx::Error::ColumnDecode { .. }
            | sqlx::Error::Decode(_)
            | sqlx::Error::RowNotFound => Self::Damaged(error.to_string()),
            _ => Self::Disk(error.to_string()),
        }
    }
}

impl From<std::io::Error> for StoreError {
    fn from(error: std::io::Error) -> Self {
        Self::Disk(error.to_string())
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}

pub struct Store {
    pub(super) folder: PathBuf,
    /// Held on the folder, so that a second daemon refuses to start.
    pub(super) lock: Option<File>,
    pub(super) connection: Option<SqliteConnection>,
    /// As the database has it.
    pub(super) health: Option<Arc<Health>>,
    pub(super) lock_timeout: Duration,
    /// The database may hold a state that could not be read yet, and must not be overwritten.
    pub(super) unread: bool,
    max_bytes: u64,
    /// This start's row in `runs`, once it has one.
    pub(super) run: Option<i64>,
    started: WallTime,
    boot_id: String,
    channels: String,
}

impl Store {
    pub fn new(settings: &Settings, boot_id: &str, started: WallTime) -> Self {
        let channels: serde_json::Value = settings
            .channels
            .iter()
            .map(|(_, channel)| vec![channel.name.clone(), channel.unit.clone()])
            .collect();
        Self {
            folder: settings.storage.folder.clone(),
            lock: None,
            connection: None,
            health: None,
            max_bytes: settings.storage.max_bytes,
            lock_timeout: settings.storage.lock_timeout,
            unread: false,
            run: None,
            started,
            boot_id: boot_id.to_owned(),
            channels: channels.to_string(),
        }
    }

    pub fn is_unread(&self) -> bool {
        self.unread
    }

    /// Commits the batch whole, or not at all.
    pub async fn write(&mut self, batch: &Batch) -> Result<(), StoreError> {
        let result = self.commit(batch).await;
        if let Err(error) = &result {
            self.health = None;
            if !matches!(error, StoreError::Locked | StoreError::LogHeld) {
                self.close().await;
            }
            if matches!(error, StoreError::Damaged(_))
                && open::set_aside(&self.folder, error).is_ok()
            {
                self.run = None;
            }
        }
        result
    }

    pub async fn close(&mut self) {
        if let Some(connection) = self.connection.take() {
            // Everything is committed; closing only folds the log into the main file.
            let _ = connection.close().await;
        }
    }

    async fn commit(&mut self, batch: &Batch) -> Result<(), StoreError> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        let connection = self.connection.insert(connection);
        // SQLite would go on writing to files that have lost their names.
        let log_bytes = open::log_bytes(&self.folder)?.ok_or(StoreError::Deleted)?;
        log_limit::make_room(connection, log_bytes, self.max_bytes, batch).await?;
        let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
        let run = match self.run {
            Some(run) => run,
            None => {
                query_scalar("INSERT INTO runs (wall_ms, boot_id, version, channels) VALUES (?, ?, ?, ?) RETURNING id")
                    .bind(self.started.0)
                    .bind(&self.boot_id)
                    .bind(env!("CARGO_PKG_VERSION"))
                    .bind(&self.channels)
                    .fetch_one(&mut *transaction)
                    .await?
            }
        };
        if let Some(state) = &batch.state {
            state_row::write(&mut transaction, state).await?;
            let changed = |new: &&Arc<Health>| self.health.as_ref() != Some(new);
            if let Some(new) = state.learned.health.as_ref().filter(changed) {
                health::write(&mut transaction, new).await?;
                self.health = Some(new.clone());
            }
        }
        write_rows(&mut transaction, run, batch).await?;
        if batch.record.is_some() || !batch.history.is_empty() {
            prune::to_size(&mut transaction, self.max_bytes, batch.record.is_some()).await?;
        }
        transaction.commit().await?;
        self.run = Some(run);
        Ok(())
    }
}

async fn write_rows(
    database: &mut SqliteConnection,
    run: i64,
    batch: &Batch,
) -> Result<(), sqlx::Error> {
    let stamped = |sql: &'static str, stamp: Stamp| {
        query(sql).bind(run).bind(stamp.uptime.as_millis() as i64).bind(stamp.wall.0)
    };
    for row in &batch.faults {
        let sql = "INSERT OR IGNORE INTO faults (run, uptime_ms, wall_ms, serial, kind, channel, value, threshold, record, sample)
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        let fault = &row.fault;
        let insert = stamped(sql, row.stamp)
            .bind(fault.serial)
            .bind(fault.kind.row().name)
            .bind(&fault.channel);
        insert
            .bind(fault.value)
            .bind(fault.limit)
            .bind(row.record)
            .bind(&row.sample)
            .execute(&mut *database)
            .await?;
    }
    for row in &batch.events {
        let sql =
            "INSERT INTO events (run, uptime_ms, wall_ms, kind, detail) VALUES (?, ?, ?, ?, ?)";
        stamped(sql, row.stamp).bind(row.kind).bind(&row.detail).execute(&mut *database).await?;
    }
    for row in &batch.history {
        let sql = "INSERT INTO history (run, uptime_ms, wall_ms, span_ms, state, soc, channels) VALUES (?, ?, ?, ?, ?, ?, ?)";
        let insert =
            stamped(sql, row.stamp).bind(row.span.as_millis() as i64).bind(row.state as u8);
        insert.bind(row.soc).bind(&row.channels).execute(&mut *database).await?;
    }
    if let Some(row) = &batch.record {
        let sql = "INSERT OR REPLACE INTO records (run, serial, settings, calibration, samples) VALUES (?, ?, ?, ?, ?)";
        query(sql)
            .bind(run)
            .bind(row.serial)
            .bind(&*row.settings)
            .bind(&*row.calibration)
            .bind(&row.samples)
            .execute(database)
            .await?;
    }
    Ok(())
}
