//! The daemon in real time, with all its threads, its socket and its CAN task.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tokio::sync::{oneshot, watch};

use super::supervisor::Daemon;
use crate::api::View;
use crate::cli::{Failure, Outcome};
use crate::config::Settings;
use crate::daemon::{self, CONTROL_CLOCK, Signals};
use crate::hal::Hardware;
use crate::sim::board::SimBoard;
use crate::sim::world::SharedWorld;
use crate::time::Uptime;

pub struct Live {
    signals: Signals,
    world: SharedWorld,
    board: Arc<SimBoard>,
    views: watch::Receiver<View>,
    thread: Option<JoinHandle<Outcome>>,
    /// Dropping it ends the daemon with nothing more saved.
    _power: oneshot::Sender<()>,
}

impl Daemon for Live {
    const REAL_TIME: bool = true;

    fn boot(settings: &Arc<Settings>, world: &SharedWorld) -> Outcome<Self> {
        Self::on(SimBoard::new(world, &settings.relay, true), settings, world)
    }

    fn run_until(&mut self, time: Uptime) -> Outcome {
        let clock = self.board.clock(CONTROL_CLOCK);
        loop {
            let now = self.board.started + clock.now().as_duration();
            self.world.lock().advance_to(now);
            if self.thread.as_ref().is_some_and(JoinHandle::is_finished) {
                return self.join();
            }
            if now >= time {
                return Ok(());
            }
            thread::sleep((time - now).min(Duration::from_millis(250)));
        }
    }

    fn view(&self) -> View {
        self.views.borrow().clone()
    }

    fn reload(&self) {
        self.signals.reload.store(true, Ordering::Relaxed);
    }

    fn stop(mut self) -> Outcome {
        self.signals.stop.store(true, Ordering::Release);
        self.join()
    }

    fn stop_at_once(self) -> Outcome {
        self.signals.at_once.store(true, Ordering::Relaxed);
        self.stop()
    }
}

impl Live {
    pub fn on(board: SimBoard, settings: &Arc<Settings>, world: &SharedWorld) -> Outcome<Self> {
        let (board, signals) = (Arc::new(board), Signals::default());
        let (shown, views) = watch::channel(View::blank(settings));
        let (power, cut) = oneshot::channel();
        let (settings, for_daemon, stop) = (settings.clone(), board.clone(), signals.clone());
        let thread = thread::Builder::new().name("packd".into()).spawn(move || {
            crate::cli::runtime()?.block_on(async {
                tokio::select! {
                    outcome = daemon::serve(settings, for_daemon, stop, shown) => outcome,
                    _ = cut => Ok(()),
                }
            })
        })?;
        Ok(Self {
            signals,
            world: world.clone(),
            board,
            views,
            thread: Some(thread),
            _power: power,
        })
    }

    fn join(&mut self) -> Outcome {
        self.thread.take().map_or(Ok(()), |thread| {
            thread.join().unwrap_or_else(|_| Err(Failure::Failed("the daemon panicked".into())))
        })
    }
}
