//! Tells systemd that the daemon is ready, what state it is in, and that its control loop turns.

use std::time::Duration;

use sd_notify::NotifyState;

use crate::api::View;
use crate::protection::State;
use crate::time::Uptime;

/// Well inside any useful `WatchdogSec`.
const FEED_EVERY: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Systemd {
    shown: Option<(State, usize)>,
    next_feed: Uptime,
}

impl Systemd {
    /// Call for a new snapshot only: that is the proof that the control loop is alive.
    pub fn loop_turned(&mut self, view: &View) {
        let now = (view.snapshot.state, view.faults.len());
        let before = self.shown.replace(now);
        if before != Some(now) {
            let fault = view
                .faults
                .first()
                .map(|fault| format!(": {}", fault.kind.row().name))
                .unwrap_or_default();
            notify(NotifyState::Status(&format!("{}{fault}", now.0.name())));
        }
        if before.is_none() {
            notify(NotifyState::Ready);
        }
        if view.snapshot.at >= self.next_feed {
            self.next_feed = view.snapshot.at + FEED_EVERY;
            notify(NotifyState::Watchdog);
        }
    }

    pub fn stopping(&self) {
        notify(NotifyState::Stopping);
    }
}

fn notify(state: NotifyState<'_>) {
    // Outside systemd this does nothing. Under it, a failure ends in its watchdog, which is the right answer.
    let _ = sd_notify::notify(&[state]);
}
