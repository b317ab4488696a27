//! Logs what changes in the pack. Something that comes and goes is logged once a minute at most.

use std::collections::HashMap;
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
    warnings: HashMap<Subject, Warning>,
}

struct Warning {
    seen: Uptime,
    logged: Uptime,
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
            let more = if alike.len() > 1 {
                format!(" (and {} more)", alike.len() - 1)
            } else {
                String::new()
            };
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
        self.warnings.retain(|(name, _), warning| {
            warning.present &= warning.seen == snapshot.at;
            let over = snapshot.at - warning.seen >= QUIET;
            if over {
                tracing::info!("warning {name} has ended");
            }
            !over
        });
    }

    fn warn(&mut self, subject: Subject, now: Uptime, message: impl FnOnce() -> String) {
        let Some(warning) = self.warnings.get_mut(&subject) else {
            tracing::warn!("warning {}: {}", subject.0, message());
            self.warnings
                .insert(subject, Warning { seen: now, logged: now, returns: 0, present: true });
            return;
        };
        warning.returns += u32::from(!warning.present);
        (warning.seen, warning.present) = (now, true);
        if warning.returns > 0 && now - warning.logged >= QUIET {
            tracing::warn!("warning {}: {} (came back {}×)", subject.0, message(), warning.returns);
            (warning.logged, warning.returns) = (now, 0);
        }
    }
}
