//! Plays the board and systemd: boots the daemon, and starts it again after it has gone.

use std::sync::Arc;
use std::time::Duration;

use crate::api::View;
use crate::cli::Outcome;
use crate::config::Settings;
use crate::daemon;
use crate::sim::board::SimBoard;
use crate::sim::scenario::Power;
use crate::sim::storage::{Card, StorageFault};
use crate::sim::world::SharedWorld;
use crate::time::Uptime;

/// A real board takes longer, but a scenario should not have to wait for it.
const BOOT: Duration = Duration::from_secs(1);
const RESTART: Duration = Duration::from_millis(200);
const SYSTEMD_WATCHDOG: Duration = Duration::from_secs(2);
/// From a crash to systemd's `ExecStopPost`.
const SAFE_STATE: Duration = Duration::from_millis(50);

/// One life of the daemon, on the real clock or a virtual one.
pub trait Daemon: Sized {
    const REAL_TIME: bool;
    fn boot(settings: &Arc<Settings>, world: &SharedWorld) -> Outcome<Self>;
    /// Leaves the world at `time`, or a little later.
    fn run_until(&mut self, time: Uptime) -> Outcome;
    fn view(&self) -> View;
    /// As on SIGHUP.
    fn reload(&self) {}
    /// As on SIGTERM. Dropping it instead is a kill.
    fn stop(self) -> Outcome;
    /// Like `stop`, but it does not wait for the current to fall.
    fn stop_at_once(self) -> Outcome;
}

pub struct Supervisor<D> {
    pub world: SharedWorld,
    pub daemon: Option<D>,
    card: Card,
    settings: Arc<Settings>,
    /// What the daemon last showed before it went.
    last_view: View,
    safe_state_at: Uptime,
    boot_at: Uptime,
}

impl<D: Daemon> Supervisor<D> {
    pub fn start(mut settings: Arc<Settings>, world: SharedWorld) -> Outcome<Self> {
        let events = std::mem::take(&mut world.lock().storage_events);
        let mut card = Card::new(settings.storage.folder.clone(), events);
        if !D::REAL_TIME && card.will_suffer(StorageFault::Locked) {
            // Virtual time stands still while SQLite waits, so the lock could not end meanwhile.
            Arc::make_mut(&mut settings).storage.lock_timeout = Duration::ZERO;
        }
        card.daemon_will_start(Uptime::ZERO)?;
        let daemon = Some(D::boot(&settings, &world)?);
        Ok(Self {
            world,
            daemon,
            card,
            last_view: View::blank(&settings),
            settings,
            safe_state_at: Uptime::NEVER,
            boot_at: Uptime::NEVER,
        })
    }

    pub fn run_until(&mut self, end: Uptime) -> Outcome {
        loop {
            self.follow_power_events()?;
            let now = self.world.lock().now;
            if now >= self.safe_state_at {
                self.safe_state_at = Uptime::NEVER;
                let board =
                    Arc::new(SimBoard::new(&self.world, &self.settings.relay, D::REAL_TIME)) as _;
                // It fails if the scenario has a board missing, and the relay is open all the same.
                let Settings { relay, sources, lcd, .. } = &*self.settings;
                let _ = daemon::safe_state(relay, sources, lcd.as_ref(), &board);
            }
            if now >= self.boot_at {
                self.boot_at = Uptime::NEVER;
                self.card.daemon_will_start(now)?;
                self.daemon = Some(D::boot(&self.last_view.snapshot.settings, &self.world)?);
            }
            self.card.follow(now)?;
            if now >= end {
                return Ok(());
            }
            let until = end
                .min(self.safe_state_at)
                .min(self.boot_at)
                .min(self.card.next_change(now))
                .min(self.world.lock().next_power_event());
            match &mut self.daemon {
                Some(daemon) => daemon.run_until(until)?,
                None => {
                    if D::REAL_TIME {
                        std::thread::sleep(until - now);
                    }
                    self.world.lock().advance_to(until);
                }
            }
        }
    }

    fn follow_power_events(&mut self) -> Outcome {
        let events = std::mem::take(&mut self.world.lock().power_events);
        for power in events {
            if let Some(daemon) = self.daemon.take() {
                self.last_view = daemon.view();
                if power == Power::Restart {
                    daemon.stop()?;
                } else {
                    self.card.daemon_is_killed();
                }
            }
            let now = self.world.lock().now;
            let gone = if power == Power::Hang { now + SYSTEMD_WATCHDOG } else { now };
            self.boot_at = gone + if power == Power::Restart { RESTART } else { BOOT };
            if matches!(power, Power::Crash | Power::Hang) {
                self.safe_state_at = gone + SAFE_STATE;
            }
        }
        Ok(())
    }

    /// `None` while the board is off.
    pub fn view(&self) -> Option<View> {
        self.daemon.as_ref().map(D::view)
    }

    /// If the board is off, what it last showed.
    pub fn final_view(&self) -> View {
        self.view().unwrap_or_else(|| {
            let mut view = self.last_view.clone();
            view.snapshot.state = crate::protection::State::Stopped;
            view
        })
    }

    pub fn stop(self) -> Outcome {
        self.daemon.map_or(Ok(()), D::stop)
    }
}
