//! How long the pack has rested. Where the records leave doubt, the answer is the shorter time.

use std::time::Duration;

use sqlx::{SqliteConnection, query_as};

use super::{Chosen, ReadError};
use crate::api::View;
use crate::api::stored::{Page, Patterns};
use crate::channel::{PACK_CURRENT, Quality};
use crate::protection::State;
use crate::store::blob::{Figures, SUMMARY};
use crate::time::{Uptime, WallTime};
use crate::units::Amps;

const LONG_ENOUGH: Duration = Duration::from_secs(24 * 3600);
/// A day of rest has half as many.
const MAX_ROWS: usize = 3000;
/// A power cut can take this much history with it: a row of rest, and its wait for the disk.
const UNSAVED_MS: i64 = 70_000;
/// 2020. A clock that shows less has not been set.
const CLOCK_IS_SET_MS: i64 = 1_577_836_800_000;

/// What the running daemon knows, and the disk does not yet.
#[derive(Clone, Copy, Debug)]
pub struct Present {
    uptime: Uptime,
    wall: WallTime,
    last_load: Option<Uptime>,
    idle: Amps,
}

impl Present {
    pub fn new(view: &View, last_load: Option<Uptime>) -> Self {
        let idle = view.settings().rules.limits.idle_current;
        Self { uptime: view.snapshot.at, wall: view.wall, last_load, idle }
    }

    /// The answer, if this run alone gives it.
    pub(super) fn rest(self) -> Option<Page> {
        let rested = self.uptime - self.last_load.unwrap_or_default();
        (self.last_load.is_some() || rested >= LONG_ENOUGH)
            .then_some(Page::Rest { rested_s: rested.as_secs_f64() })
    }
}

/// Adds the time switched off, and the rest with which earlier runs ended.
pub async fn before_this_run(
    database: &mut SqliteConnection,
    present: Present,
) -> Result<Page, ReadError> {
    let mut rested_ms = present.uptime.as_millis() as i64;
    let mut later_start = present.wall.0.saturating_sub(rested_ms);
    let (mut before, mut current) = (i64::MAX, None::<(i64, Chosen)>);
    let enough_ms = LONG_ENOUGH.as_millis() as i64;
    for _ in 0..MAX_ROWS {
        let sql = "SELECT id, run, wall_ms, span_ms, state, channels FROM history
                   WHERE id < ? AND run < (SELECT max(id) FROM runs) ORDER BY id DESC LIMIT 1";
        let row: Option<(i64, i64, i64, i64, i64, Vec<u8>)> =
            query_as(sql).bind(before).fetch_optional(&mut *database).await?;
        let Some((id, run, wall, span, state, summaries)) = row else { break };
        if current.as_ref().is_none_or(|(known, _)| *known != run) {
            let off = if wall >= CLOCK_IS_SET_MS { later_start.saturating_sub(wall) } else { 0 };
            let clean = state == State::Stopped as i64;
            let off = off.saturating_sub(if clean { 0 } else { UNSAVED_MS });
            rested_ms = rested_ms.saturating_add(off.max(0));
            if !clean {
                break;
            }
            let patterns = Patterns(vec![PACK_CURRENT.into()]);
            current = Some((run, Chosen::of_run(database, run, &patterns).await?));
        }
        let summary =
            current.as_ref().and_then(|(_, chosen)| chosen.pick(summaries.chunks(SUMMARY)).next());
        if rested_ms >= enough_ms || summary.is_none_or(|bytes| loaded(bytes, present.idle)) {
            break;
        }
        rested_ms = rested_ms.saturating_add(span);
        (before, later_start) = (id, wall.saturating_sub(span));
    }
    Ok(Page::Rest { rested_s: rested_ms.min(enough_ms) as f64 / 1000.0 })
}

fn loaded(summary: &[u8], idle: Amps) -> bool {
    let Figures { quality, min, max, .. } = Figures::read(summary);
    quality == Quality::Saturated
        || [min, max].into_iter().flatten().any(|current| f64::from(current.abs()) > idle.0)
}
