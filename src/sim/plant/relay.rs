//! The safety relay, the external watchdog in series with it, and the board's lines to both.

use std::time::Duration;

use crate::time::Uptime;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RelayLine {
    Drive,
    Heartbeat,
    Feedback,
    Button,
    Charger,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineFault {
    /// The wire stays active, or inactive, whatever drives it.
    Stuck(bool),
    /// Every system call on it fails.
    Error,
}

#[derive(Default)]
pub struct RelayCircuit {
    /// The drive pin.
    pub pin: bool,
    /// The contact stays closed, or open, whatever its coil does.
    pub stuck: Option<bool>,
    /// By `RelayLine`.
    pub faults: [Option<LineFault>; 5],
    /// The watchdog's time-out, if there is one.
    watchdog: Option<Duration>,
    /// Its contact is closed until then.
    fed_until: Uptime,
}

impl RelayCircuit {
    pub fn new(watchdog: Option<Duration>) -> Self {
        Self { watchdog, ..Self::default() }
    }

    pub fn fails(&self, line: RelayLine) -> bool {
        self.faults[line as usize] == Some(LineFault::Error)
    }

    /// What arrives at the far end of a line that is driven so.
    pub fn level(&self, line: RelayLine, driven: bool) -> bool {
        if let Some(LineFault::Stuck(level)) = self.faults[line as usize] { level } else { driven }
    }

    /// The heartbeat pin has changed.
    pub fn beat(&mut self, now: Uptime) {
        if let (Some(timeout), None) = (self.watchdog, self.faults[RelayLine::Heartbeat as usize]) {
            self.fed_until = now + timeout;
        }
    }

    pub fn contact_closed(&self) -> bool {
        self.stuck.unwrap_or(self.level(RelayLine::Drive, self.pin))
    }

    pub fn conducts(&self, now: Uptime) -> bool {
        self.contact_closed() && (self.watchdog.is_none() || now < self.fed_until)
    }

    /// When the watchdog will next open, unless it is fed.
    pub fn next_timeout(&self, now: Uptime) -> Uptime {
        if now < self.fed_until { self.fed_until } else { Uptime::NEVER }
    }
}
