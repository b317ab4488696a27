//! The daemon's real threads, with one of them made to panic or block.
//!
//! These check that the relay opens at all. How soon is a matter for the benchmark.

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::Rig;
use crate::api::View;
use crate::cli::Outcome;
use crate::config::{self, Settings};
use crate::daemon::{self, Signals};
use crate::input::TomlFile;
use crate::sim::board::SimBoard;
use crate::sim::plant::Probe;
use crate::sim::scenario::{Effect, Scenario};
use crate::sim::world::{SharedWorld, World};
use crate::time::{Clock, SystemClock, Uptime, WallTime};

const TIMEOUT: Duration = Duration::from_secs(20);

/// Once armed, it strikes the thread of that name at its next look at the clock.
struct TrappedClock {
    clock: SystemClock,
    thread: &'static str,
    panics: bool,
    armed: AtomicBool,
}

impl Clock for TrappedClock {
    fn now(&self) -> Uptime {
        let aimed_at = thread::current().name() == Some(self.thread) && !thread::panicking();
        while aimed_at && self.armed.load(Ordering::Relaxed) {
            assert!(!self.panics, "on purpose");
            thread::sleep(Duration::from_millis(10));
        }
        self.clock.now()
    }

    fn sleep(&self, duration: Duration) {
        self.clock.sleep(duration);
    }
}

/// The hub, CAN, the socket and the store's feeding all run only inside `serve_until`.
struct Running {
    daemon: Pin<Box<dyn Future<Output = Outcome>>>,
    runtime: Runtime,
    world: SharedWorld,
    clock: Arc<TrappedClock>,
    signals: Signals,
    views: watch::Receiver<View>,
    _folder: tempfile::TempDir,
}

impl Running {
    fn closed(thread: &'static str, panics: bool) -> Self {
        // A busy test machine must not trip it first.
        let folder = Rig::files(&[("packd.toml", "lost_after_ms = 210", "lost_after_ms = 1000")]);
        let settings = config::load(&folder.path().join("packd.toml")).unwrap();
        let settings = Arc::new(Settings {
            storage: settings.storage.clone().all_in(folder.path()),
            ..settings
        });
        let scenario =
            Scenario::read(&TomlFile::parse(folder.path(), "").unwrap(), &settings).unwrap();
        let world = World::start(&settings, &scenario, Vec::new(), WallTime(0));
        let clock = Arc::new(TrappedClock {
            clock: SystemClock::start(),
            thread,
            panics,
            armed: AtomicBool::new(false),
        });
        let board =
            Arc::new(SimBoard::new(&world, &settings.relay, true).with_clock(clock.clone()));
        let (signals, (shown, views)) =
            (Signals::default(), watch::channel(View::blank(&settings)));
        let daemon = Box::pin(daemon::serve(settings, board, signals.clone(), shown));
        let mut running = Self {
            daemon,
            runtime: crate::cli::runtime().unwrap(),
            world,
            clock,
            signals,
            views,
            _folder: folder,
        };
        assert!(running.serve_until(|view| view.snapshot.state.relay_closed()).is_none());
        running
    }

    /// Gives the daemon's outcome if it ends first.
    fn serve_until(&mut self, condition: impl FnMut(&View) -> bool) -> Option<Outcome> {
        let race = async {
            tokio::select! {
                biased;
                outcome = &mut self.daemon => Some(outcome),
                Ok(_) = self.views.wait_for(condition) => None,
            }
        };
        self.runtime.block_on(async { tokio::time::timeout(TIMEOUT, race).await }).unwrap()
    }

    fn arm(&self) {
        self.clock.armed.store(true, Ordering::Relaxed);
    }
}

fn opens(world: &SharedWorld) -> bool {
    let began = Instant::now();
    while world.lock().relay.len() < 2 && began.elapsed() < TIMEOUT {
        thread::sleep(Duration::from_millis(5));
    }
    world.lock().relay.len() == 2
}

#[test]
fn a_bus_thread_that_panics_or_blocks_is_a_lost_measurement() {
    for panics in [true, false] {
        let mut running = Running::closed("i2c-1", panics);
        running.arm();
        assert!(
            running.serve_until(|view| !view.faults.is_empty()).is_none() && opens(&running.world)
        );
        assert_eq!(running.views.borrow().faults[0].kind.row().name, "measurement_lost");
        running.clock.armed.store(false, Ordering::Relaxed);
    }
}

#[test]
fn a_panic_in_the_control_thread_opens_the_relay_and_fails_the_daemon() {
    let mut running = Running::closed("control", true);
    running.arm();
    assert!(opens(&running.world));
    assert!(
        running
            .serve_until(|_| false)
            .unwrap()
            .unwrap_err()
            .to_string()
            .contains("control loop died")
    );
}

#[test]
fn with_everything_else_stalled_a_fault_still_opens_the_relay_and_is_reported_afterwards() {
    let mut running = Running::closed("", false);
    // Long enough to use up every queue between the control loop and the hub.
    thread::sleep(Duration::from_millis(1200));
    running.world.lock().cause(Effect::Set(Probe::CellVoltage(0), Some(4.0)));
    assert!(opens(&running.world));
    assert!(running.serve_until(|view| !view.faults.is_empty()).is_none());
}

#[test]
fn with_everything_else_stalled_a_stop_signal_still_opens_the_relay() {
    let mut running = Running::closed("", false);
    running.signals.stop.store(true, Ordering::Relaxed);
    assert!(opens(&running.world));
    assert!(running.serve_until(|_| false).unwrap().is_ok());
}

#[test]
fn a_panic_in_the_hub_opens_the_relay() {
    let (sender, receiver) = mpsc::channel();
    let hub = thread::spawn(move || {
        let running = Running::closed("", false);
        sender.send(running.world.clone()).unwrap();
        panic!("on purpose");
    });
    assert!(hub.join().is_err() && opens(&receiver.recv().unwrap()));
}
