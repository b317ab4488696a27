//! History rows by time range and channel.

use sqlx::{SqliteConnection, query_as, query_scalar};

use super::{ByteBudget, Chosen, ReadError, misfit};
use crate::api::stored::{Column, Cursor, Extent, HistoryPage, Packed, Page, Selection};
use crate::store::blob::{self, SPAN_HEAD, SUMMARY};
use crate::time::WallTime;

/// Different channel lists in one range. Each takes a change of hardware.
const MAX_LISTS: i64 = 100;

fn range(selection: &Selection) -> (i64, i64) {
    (
        selection.since.map_or(i64::MIN, |time| time.0),
        selection.until.map_or(i64::MAX, |time| time.0),
    )
}

pub async fn extent(
    database: &mut SqliteConnection,
    selection: &Selection,
) -> Result<Page, ReadError> {
    type Ends = (Option<i64>, Option<i64>);
    let sql = "SELECT (SELECT min(wall_ms) FROM history), (SELECT max(wall_ms) FROM history)";
    let (earliest, latest): Ends = query_as(sql).fetch_one(&mut *database).await?;
    let (since, until) = range(selection);
    let ids = if earliest >= Some(since) && latest <= Some(until) {
        query_as("SELECT (SELECT min(id) FROM history), (SELECT max(id) FROM history)")
    } else {
        query_as("SELECT min(id), max(id) FROM history WHERE wall_ms BETWEEN ? AND ?")
            .bind(since)
            .bind(until)
    };
    let (first, last): Ends = ids.fetch_one(&mut *database).await?;

    let sql = "SELECT max(id) FROM runs WHERE id BETWEEN (SELECT run FROM history WHERE id = ?)
               AND (SELECT run FROM history WHERE id = ?) GROUP BY channels ORDER BY 1 DESC LIMIT ?";
    let runs = query_scalar(sql).bind(first).bind(last).bind(MAX_LISTS + 1);
    let runs: Vec<i64> = runs.fetch_all(&mut *database).await?;
    if runs.len() as i64 > MAX_LISTS {
        return Err(ReadError::Question("its channels change too often; ask for a shorter time"));
    }
    let mut channels: Vec<Column> = Vec::new();
    for run in runs {
        let mut columns = Chosen::of_run(database, run, &selection.channels).await?.columns();
        columns.retain(|column| !channels.contains(column));
        channels.append(&mut columns);
    }
    let sql = "SELECT wall_ms FROM history ORDER BY id DESC LIMIT 1";
    Ok(Page::Extent(Extent {
        newest: query_scalar(sql).fetch_optional(database).await?.map(WallTime),
        cursor: first.zip(last).map(|(first, last)| Cursor { first, last, run: None }),
        channels,
        stored: earliest.map(WallTime).zip(latest.map(WallTime)),
    }))
}

pub async fn page(
    database: &mut SqliteConnection,
    selection: &Selection,
    cursor: Cursor,
    budget: ByteBudget,
) -> Result<Page, ReadError> {
    let sql = "SELECT run FROM history WHERE id BETWEEN ? AND ? ORDER BY id LIMIT 1";
    let run = query_scalar(sql).bind(cursor.first).bind(cursor.last);
    let Some(run) = run.fetch_optional(&mut *database).await? else {
        let (run, rows) = (cursor.run.unwrap_or(0), Packed::default());
        return Ok(Page::History(HistoryPage { run, channels: None, rows, next: None }));
    };
    let chosen = Chosen::of_run(database, run, &selection.channels).await?;
    let (stored, width) = (SUMMARY * chosen.all.len(), blob::span_width(selection.extremes));
    let sent = SPAN_HEAD + width * chosen.count();

    // Rows outside the range count towards the limit too, so that a page's work is bounded.
    let sql = "SELECT id, run, wall_ms, uptime_ms, span_ms, state, soc, iif(run = ?, channels, x'')
               FROM history WHERE id BETWEEN ? AND ? ORDER BY id LIMIT ?";
    // A row in memory takes a few hundred bytes more than its blob.
    let most = budget.packed_rows(stored + 200, sent);
    let found = query_as(sql).bind(run).bind(cursor.first).bind(cursor.last).bind(most);
    type Row = (i64, i64, i64, i64, i64, i64, Option<f64>, Vec<u8>);
    let found: Vec<Row> = found.fetch_all(database).await?;

    let (since, until) = range(selection);
    let (mut rows, mut reached) = (Vec::new(), cursor.last);
    for (id, _, wall, uptime, span, state, soc, summaries) in
        found.into_iter().take_while(|row| row.1 == run)
    {
        reached = id;
        if summaries.len() != stored {
            return Err(misfit(&format!("history row {id}")));
        }
        if (since..=until).contains(&wall) {
            blob::push_span_head(&mut rows, [wall, uptime, span], state, soc);
            for summary in chosen.pick(summaries.chunks_exact(SUMMARY)) {
                rows.extend(summary.iter().take(width));
            }
        }
    }
    Ok(Page::History(HistoryPage {
        run,
        channels: (cursor.run != Some(run)).then(|| chosen.columns()),
        rows: Packed(rows),
        next: (reached < cursor.last).then(|| Cursor {
            first: reached + 1,
            run: Some(run),
            ..cursor
        }),
    }))
}
