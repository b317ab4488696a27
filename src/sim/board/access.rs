//! How a daemon's thread reaches the world, and waits as long as a transfer takes.

use std::sync::{Arc, MutexGuard};
use std::time::Duration;

use crate::hal::BusError;
use crate::sim::wire::Transfer;
use crate::sim::world::{SharedWorld, World};
use crate::time::{Clock, Uptime};

const MAX_LEAD: Duration = Duration::from_secs(1);
/// The shortest transfer that takes time in a live run, since a real sleep overshoots by about this much.
const MIN_SLEEP: Duration = Duration::from_micros(60);

/// One thread's way to the world.
pub struct Access {
    pub world: SharedWorld,
    pub life: u32,
    pub started: Uptime,
    pub clock: Arc<dyn Clock>,
    pub real_time: bool,
}

impl Access {
    /// The world at this thread's time. It fails once the daemon has been killed.
    pub fn world(&self) -> Result<MutexGuard<'_, World>, BusError> {
        Some(self.world.at(self.started + self.clock.now().as_duration()))
            .filter(|world| world.life == self.life)
            .ok_or(BusError::Os(libc::ENODEV))
    }

    /// A killed daemon's threads take a moment to end here. On a real board they would log nothing more.
    fn fall_silent(&self) {
        if self.real_time {
            std::mem::forget(tracing::dispatcher::set_default(&tracing::Dispatch::none()));
        }
    }

    /// Makes a transfer, and takes the time that it takes on the wire and in the host.
    pub fn transfer(&self, attempt: impl FnOnce(&mut World) -> Transfer) -> Result<(), BusError> {
        let now = self.started + self.clock.now().as_duration();
        // A hang has put this virtual clock ahead of the world, which must not be dragged after it.
        if !self.real_time && now - self.world.lock().now > MAX_LEAD {
            return Err(BusError::TimedOut);
        }
        let (outcome, call_time) = {
            let mut world = self.world().inspect_err(|_| self.fall_silent())?;
            (attempt(&mut world), world.wires.call_time)
        };
        match outcome {
            Transfer::Done(result, time) => {
                let time = time + call_time;
                if !self.real_time || time >= MIN_SLEEP {
                    // The time that the emulator took is part of it.
                    self.clock.sleep(now + time - (self.started + self.clock.now().as_duration()));
                }
                result
            }
            Transfer::Blocked(until) => {
                let left = || until - (self.started + self.clock.now().as_duration());
                // In real time, look up now and then to see whether the daemon has been killed.
                while self.real_time && !left().is_zero() && self.world().is_ok() {
                    self.clock.sleep(left().min(Duration::from_millis(20)));
                }
                if !self.real_time {
                    self.clock.sleep(left());
                }
                Err(BusError::TimedOut)
            }
        }
    }
}
