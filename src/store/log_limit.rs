//! Keeps the write-ahead log inside the size cap. It cannot be folded in while a reader has a transaction open.

use sqlx::{SqliteConnection, query_as, query_scalar};

use super::open::LOG_BYTES;
use super::{Batch, StoreError};

/// For the folder's small files, the first block of the log's index, and one commit's own pages.
const RESERVE_BYTES: u64 = 150_000;

/// Fails if the log, now `log_bytes` long, has no room for this batch and cannot be emptied.
pub async fn make_room(
    database: &mut SqliteConnection,
    log_bytes: u64,
    max_bytes: u64,
    batch: &Batch,
) -> Result<(), StoreError> {
    if log_bytes <= LOG_BYTES {
        return Ok(());
    }
    // The main file grows to this while the log is folded in.
    let sql = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
    let main_bytes: i64 = query_scalar(sql).fetch_one(&mut *database).await?;
    // The log's index grows by under 1 % of the log.
    let room = max_bytes.saturating_sub(main_bytes.unsigned_abs() + RESERVE_BYTES) / 100 * 99;
    let history: usize = batch.history.iter().map(|row| row.channels.len()).sum();
    let bulk = history + batch.record.as_ref().map_or(0, |record| record.samples.len());
    // Bulk stops halfway, which leaves the rest for the state and the faults. It will be in both files.
    let allowed = if bulk > 0 { (room / 2).saturating_sub(2 * bulk as u64) } else { room };
    if log_bytes <= allowed {
        return Ok(());
    }
    let (blocked, ..): (bool, i64, i64) =
        query_as("PRAGMA wal_checkpoint(TRUNCATE)").fetch_one(database).await?;
    if blocked { Err(StoreError::LogHeld) } else { Ok(()) }
}
