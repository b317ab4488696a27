//! Keeps the database inside its size cap by dropping the oldest rows. SQLite reuses their pages.

use sqlx::{SqliteConnection, query, query_scalar};

use super::open::LOG_BYTES;

/// Fault records may take this share of the cap. The newest is always kept.
const RECORD_SHARE: u64 = 4;
/// Where several tables must give way, this is the order. Each keeps its newest rows.
const DELETIONS: [&str; 5] = [
    "DELETE FROM history WHERE id IN (SELECT id FROM history ORDER BY id LIMIT 64) AND id < (SELECT max(id) - 100 FROM history)",
    "DELETE FROM runs WHERE id < min((SELECT run FROM history ORDER BY id LIMIT 1),
         (SELECT coalesce(min(run), 1 << 60) FROM faults), (SELECT coalesce(min(run), 1 << 60) FROM records))",
    "DELETE FROM records WHERE id = (SELECT min(id) FROM records) AND id < (SELECT max(id) FROM records)",
    "DELETE FROM faults WHERE id IN (SELECT id FROM faults ORDER BY id LIMIT 64) AND id < (SELECT max(id) - 100 FROM faults)",
    "DELETE FROM events WHERE id IN (SELECT id FROM events ORDER BY id LIMIT 64) AND id < (SELECT max(id) - 100 FROM events)",
];
/// Rounds of pruning in one commit. After the cap is lowered, the work is spread over many commits so that none holds up a fault.
const MAX_ROUNDS: usize = 16;

pub async fn to_size(
    database: &mut SqliteConnection,
    max_bytes: u64,
    records_grew: bool,
) -> Result<(), sqlx::Error> {
    if records_grew {
        let sql = "DELETE FROM records WHERE id < (SELECT max(id) FROM records) AND id IN (SELECT id FROM
                   (SELECT id, sum(length(samples)) OVER (ORDER BY id DESC) AS total FROM records) WHERE total > ?)";
        query(sql).bind((max_bytes / RECORD_SHARE) as i64).execute(&mut *database).await?;
    }
    // The write-ahead log and its index count too, and the next batch needs room.
    let allowed = max_bytes.saturating_sub(LOG_BYTES + max_bytes / 20 + 200_000) as i64;
    for _ in 0..MAX_ROUNDS {
        let sql = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
        let used: i64 = query_scalar(sql).fetch_one(&mut *database).await?;
        if used <= allowed {
            break;
        }
        for deletion in DELETIONS {
            if query(deletion).execute(&mut *database).await?.rows_affected() > 0 {
                break;
            }
        }
    }
    Ok(())
}
