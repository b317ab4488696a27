//! Condenses full-rate readings into history rows that keep each channel's mean, minimum and maximum.

use std::time::Duration;

use super::blob;
use super::rows::{HistoryRow, Stamp};
use crate::api::View;
use crate::channel::{Quality, Reading};
use crate::protection::State;
use crate::time::Uptime;

const UNDER_LOAD: Duration = Duration::from_secs(1);
const AT_REST: Duration = Duration::from_secs(60);
/// Rows stay dense for this long after the load ends, since cells relax fastest then.
const AFTER_LOAD: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Default)]
struct Summary {
    count: u32,
    sum: f64,
    min: f64,
    max: f64,
    /// The last quality other than good.
    flaw: Option<Quality>,
}

impl Summary {
    fn add(&mut self, reading: &Reading) {
        let Some(value) = reading.good() else {
            self.flaw = Some(reading.quality);
            return;
        };
        (self.min, self.max) = if self.count == 0 {
            (value, value)
        } else {
            (self.min.min(value), self.max.max(value))
        };
        self.sum += value;
        self.count += 1;
    }
}

#[derive(Default)]
pub struct History {
    summaries: Vec<Summary>,
    span_start: Uptime,
    /// The last moment added to the open row.
    last: Option<(Stamp, State, Option<f64>)>,
    dense_until: Uptime,
    pub last_load: Option<Uptime>,
}

impl History {
    /// Gives the row that ended just before this view, if one did.
    pub fn add(&mut self, view: &View) -> Option<HistoryRow> {
        let snapshot = &view.snapshot;
        let rules = &snapshot.settings.rules;
        let current = snapshot.readings[rules.layout.pack_current.0].bound();
        let loaded = current.is_some_and(|current| current.abs() > rules.limits.idle_current.0);
        // A long row of rest ends where the load begins, so that its mean is that of rest alone.
        let load_begins = loaded && snapshot.at >= self.dense_until;
        if loaded {
            self.dense_until = snapshot.at + AFTER_LOAD;
            self.last_load = Some(snapshot.at);
        }
        let span = if snapshot.at < self.dense_until { UNDER_LOAD } else { AT_REST };
        let ended = self.last.is_some_and(|(stamp, state, _)| {
            load_begins
                || state != snapshot.state
                || stamp.uptime + rules.timing.period / 2 - self.span_start >= span
        });
        let row = if ended { self.finish() } else { None };

        self.summaries.resize(snapshot.readings.len(), Summary::default());
        self.summaries
            .iter_mut()
            .zip(&snapshot.readings)
            .for_each(|(summary, reading)| summary.add(reading));
        self.last = Some((Stamp::of(view), snapshot.state, view.soc.map(|soc| soc.best)));
        row
    }

    /// Ends the open row.
    pub fn finish(&mut self) -> Option<HistoryRow> {
        let (stamp, state, soc) = self.last.take()?;
        let mut channels = Vec::with_capacity(13 * self.summaries.len());
        for summary in self.summaries.drain(..) {
            let figures = [summary.sum / f64::from(summary.count), summary.min, summary.max];
            blob::push_summary(
                &mut channels,
                summary.flaw.unwrap_or(Quality::Good),
                figures.map(|figure| (summary.count > 0).then_some(figure)),
            );
        }
        let span = stamp.uptime - std::mem::replace(&mut self.span_start, stamp.uptime);
        Some(HistoryRow { stamp, span, state, soc, channels })
    }
}
