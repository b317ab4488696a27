//! Logs what changes in the pack. Each kind of warning is logged once a minute at most.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use crate::api::{View, describe};
use crate::channel::ChannelId;
use crate::protection::State;
use crate::protection::contactors::ContactorState;
use crate::time::Uptime;

const QUIET: Duration = Duration::from_secs(60);

/// The name of a warning, and its channel.
type Subject = (&'static str, Option<ChannelId>);

#[derive(Default)]
pub struct Journal {
    state: Option<State>,
    connected: bool,
    next_fault: u32,
    /// Bounded, since there are only so many kinds and channels.
    warnings: BTreeMap<&'static str, Warning>,
}

/// All warnings of one kind.
#[derive(Default)]
struct Warning {
    seen: Uptime,
    logged: Option<Uptime>,
    channels: HashSet<Option<ChannelId>>,
    /// The first message that waits to be logged, and how many more channels have joined it.
    waiting: Option<(String, usize)>,
    /// Times that it came back since it was logged.
    returns: u32,
    present: bool,
}

impl Journal {
    pub fn follow(&mut self, view: &View) {
        let snapshot = &view.snapshot;
        let known = self.next_fault;
        let new = &view.faults[view.faults.partition_point(|fault| fault.serial < known)..];
        // A lost bus is a fault for each of its channels, and one line says it all.
        for alike in new.chunk_by(|a, b| a.kind == b.kind) {
            let (row, alert) = (alike[0].kind.row(), alike[0].alert(&view.settings().channels));
            let more = and_more(alike.len() - 1);
            tracing::error!(
                "fault {}{more}: {}. {}",
                row.name,
                describe(&alert, snapshot),
                row.advice
            );
        }
        self.next_fault = new.last().map_or(known, |fault| fault.serial.saturating_add(1));
        if self.state.replace(snapshot.state) != Some(snapshot.state) {
            tracing::info!(
                "{}: the relay is {}",
                snapshot.state.name(),
                if snapshot.state.relay_closed() { "closed" } else { "open" }
            );
        }
        let connected = snapshot.contactors.is_some_and(|it| it.state == ContactorState::Closed);
        if std::mem::replace(&mut self.connected, connected) != connected {
            tracing::info!("the contactors are {}", if connected { "closed" } else { "opening" });
        }

        let unlatched = snapshot
            .warnings
            .iter()
            .filter(|alert| !snapshot.latch.iter().any(|fault| fault.alert.same_cause(alert)));
        for alert in unlatched {
            self.warn((alert.kind.row().name, alert.channel), snapshot.at, || {
                describe(alert, snapshot)
            });
        }
        for notice in &view.notices {
            let channel =
                notice.channel.as_deref().and_then(|name| view.settings().channels.find(name));
            self.warn((notice.kind.name(), channel), snapshot.at, || notice.message.clone());
        }
        self.warnings.retain(|name, warning| {
            warning.present &= warning.seen == snapshot.at;
            let over = snapshot.at - warning.seen >= QUIET;
            let is_due = snapshot.state == State::Stopped
                || warning.logged.is_none_or(|at| snapshot.at - at >= QUIET);
            if let Some((message, others)) = warning.waiting.take_if(|_| is_due || over) {
                let returns = match std::mem::take(&mut warning.returns) {
                    0 => String::new(),
                    times => format!(" (came back {times}×)"),
                };
                tracing::warn!("warning {name}: {message}{}{returns}", and_more(others));
                warning.logged = Some(snapshot.at);
            }
            if over {
                tracing::info!("warning {name} has ended");
            }
            !over
        });
    }

    fn warn(&mut self, (name, channel): Subject, now: Uptime, message: impl FnOnce() -> String) {
        let warning = self.warnings.entry(name).or_default();
        warning.returns += u32::from(!warning.present && warning.logged.is_some());
        (warning.seen, warning.present) = (now, true);
        let is_new = warning.channels.insert(channel);
        let is_back = warning.returns > 0 && warning.logged.is_some_and(|at| now - at >= QUIET);
        match &mut warning.waiting {
            Some((_, others)) => *others += usize::from(is_new),
            None if is_new || is_back => warning.waiting = Some((message(), 0)),
            None => {}
        }
    }
}

fn and_more(others: usize) -> String {
    if others > 0 { format!(" (and {others} more)") } else { String::new() }
}
