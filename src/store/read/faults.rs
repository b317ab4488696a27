//! Faults, their records, and events.

use sqlx::sqlite::SqliteRow;
use sqlx::{Row, SqliteConnection, query, query_as, query_scalar};

use super::{ByteBudget, Chosen, ReadError, misfit};
use crate::api::stored::{
    FaultMoment, Packed, Page, Patterns, RecordFile, RecordPage, StoredEvent, StoredFault,
};
use crate::store::blob::{self, SAMPLE_HEAD, VALUE};
use crate::time::WallTime;

const MAX_ROWS: usize = 100;

pub async fn list(
    database: &mut SqliteConnection,
    kind: &Option<String>,
    before: Option<i64>,
    budget: ByteBudget,
) -> Result<Page, ReadError> {
    let last = before.map_or(i64::MAX, |before| before.saturating_sub(1));
    let mut faults = read(database, kind, [i64::MIN, last], MAX_ROWS + 1).await?;
    let more = cut(&mut faults, budget);
    Ok(Page::Faults { next: faults.last().map(|fault| fault.id).filter(|_| more), faults })
}

/// Makes a page of up to `MOST_ROWS + 1` rows, and tells whether another follows.
fn cut(rows: &mut Vec<impl serde::Serialize>, budget: ByteBudget) -> bool {
    let more = rows.len() > MAX_ROWS;
    rows.truncate(MAX_ROWS);
    budget.trim(rows) || more
}

async fn read(
    database: &mut SqliteConnection,
    kind: &Option<String>,
    [first, last]: [i64; 2],
    most: usize,
) -> Result<Vec<StoredFault>, sqlx::Error> {
    let sql = "SELECT id, run, uptime_ms, wall_ms, kind, channel, value, threshold,
                 (SELECT item.value ->> 1 FROM runs, json_each(runs.channels) AS item
                  WHERE runs.id = faults.run AND item.value ->> 0 = faults.channel) AS unit,
                 EXISTS (SELECT 1 FROM records WHERE run = faults.run AND serial = faults.record) AS has_record
               FROM faults WHERE id BETWEEN ?1 AND ?2 AND (?3 IS NULL OR kind = ?3) ORDER BY id DESC LIMIT ?4";
    let fault = |row: SqliteRow| {
        Ok(StoredFault {
            id: row.try_get("id")?,
            run: row.try_get("run")?,
            uptime_ms: row.try_get("uptime_ms")?,
            wall_ms: WallTime(row.try_get("wall_ms")?),
            kind: row.try_get("kind")?,
            channel: row.try_get("channel")?,
            unit: row.try_get("unit")?,
            value: row.try_get("value")?,
            limit: row.try_get("threshold")?,
            has_record: row.try_get("has_record")?,
        })
    };
    let rows = query(sql).bind(first).bind(last).bind(kind).bind(most as i64);
    rows.try_map(fault).fetch_all(database).await
}

pub async fn moment(database: &mut SqliteConnection, id: Option<i64>) -> Result<Page, ReadError> {
    let ids = id.map_or([i64::MIN, i64::MAX], |id| [id, id]);
    let Some(fault) = read(database, &None, ids, 1).await?.pop() else {
        return Ok(Page::Fault(None));
    };
    let channels = Chosen::of_run(database, fault.run, &Patterns::default()).await?.all;
    let sql = "SELECT sample FROM faults WHERE id = ?";
    let sample: Vec<u8> = query_scalar(sql).bind(fault.id).fetch_one(database).await?;
    if sample.len() != blob::sample_size(channels.len()) {
        return Err(misfit("a fault's sample"));
    }
    Ok(Page::Fault(Some(Box::new(FaultMoment { fault, channels, sample: Packed(sample) }))))
}

/// The record's id, its run, and the length of its samples.
async fn find_record(
    database: &mut SqliteConnection,
    fault: i64,
) -> Result<Option<(i64, i64, u32)>, sqlx::Error> {
    let sql = "SELECT records.id, records.run, length(samples) FROM faults
               JOIN records ON records.run = faults.run AND records.serial = faults.record WHERE faults.id = ?";
    query_as(sql).bind(fault).fetch_optional(database).await
}

pub async fn record(
    database: &mut SqliteConnection,
    fault: i64,
    patterns: &Patterns,
    from: u32,
    budget: ByteBudget,
) -> Result<Page, ReadError> {
    let Some((id, run, length)) = find_record(database, fault).await? else {
        return Ok(Page::Record(None));
    };
    let chosen = Chosen::of_run(database, run, patterns).await?;
    let size = blob::sample_size(chosen.all.len());
    if !(length as usize).is_multiple_of(size) {
        return Err(misfit("a fault's record"));
    }
    let total = (length as usize / size) as u32;
    let (start, rows) =
        (from.min(total), budget.packed_rows(size, blob::sample_size(chosen.count())));
    let stored: Vec<u8> = query_scalar("SELECT substr(samples, ?, ?) FROM records WHERE id = ?")
        .bind(i64::from(start) * size as i64 + 1)
        .bind(i64::from(rows) * size as i64)
        .bind(id)
        .fetch_one(database)
        .await?;
    let mut samples = Vec::new();
    for (head, values) in stored.chunks_exact(size).map(|sample| sample.split_at(SAMPLE_HEAD)) {
        samples.extend(head);
        samples.extend(chosen.pick(values.chunks_exact(VALUE)).flatten());
    }
    Ok(Page::Record(Some(RecordPage {
        channels: (from == 0).then(|| chosen.columns()),
        samples: Packed(samples),
        total,
        next: Some(start.saturating_add(rows)).filter(|next| *next < total),
    })))
}

pub async fn record_file(
    database: &mut SqliteConnection,
    fault: i64,
    file: RecordFile,
    from: u32,
    budget: ByteBudget,
) -> Result<Page, ReadError> {
    let Some((id, ..)) = find_record(database, fault).await? else {
        return Ok(Page::RecordFile { text: None, next: None });
    };
    // Quotes and line ends take two bytes in JSON.
    let characters = (budget.0 * 3 / 4).max(1) as u32;
    let sql = "SELECT substr(text, ?2 + 1, ?3), length(text)
               FROM (SELECT iif(?1, settings, calibration) AS text FROM records WHERE id = ?4)";
    let part =
        query_as(sql).bind(file == RecordFile::Settings).bind(from).bind(characters).bind(id);
    let (text, length): (String, u32) = part.fetch_one(database).await?;
    let next = Some(from.saturating_add(characters)).filter(|next| *next < length);
    Ok(Page::RecordFile { text: Some(text), next })
}

pub async fn events(
    database: &mut SqliteConnection,
    kind: &Option<String>,
    before: Option<i64>,
    budget: ByteBudget,
) -> Result<Page, ReadError> {
    // Details can be long, so their sizes come first.
    let sql = if kind.is_some() {
        "SELECT id, length(detail) FROM events WHERE id < ?1 AND kind = ?2 ORDER BY id DESC LIMIT ?3"
    } else {
        "SELECT id, length(detail) FROM events WHERE id < ?1 ORDER BY id DESC LIMIT ?3"
    };
    let sizes = query_as(sql).bind(before.unwrap_or(i64::MAX)).bind(kind).bind(MAX_ROWS as i64 + 1);
    let sizes: Vec<(i64, u32)> = sizes.fetch_all(&mut *database).await?;
    let (mut events, mut used) = (Vec::new(), 0);
    for &(id, size) in &sizes {
        if used > budget.0 {
            break;
        }
        used += size as usize;
        let sql = "SELECT run, uptime_ms, wall_ms, kind, detail FROM events WHERE id = ?";
        let (run, uptime_ms, wall, kind, detail) =
            query_as(sql).bind(id).fetch_one(&mut *database).await?;
        events.push(StoredEvent { id, run, uptime_ms, wall_ms: WallTime(wall), kind, detail });
    }
    cut(&mut events, budget);
    let more = events.len() < sizes.len();
    Ok(Page::Events { next: events.last().map(|event| event.id).filter(|_| more), events })
}
