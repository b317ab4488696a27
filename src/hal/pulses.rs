//! The port for pulses on a GPIO line, which the kernel counts and times.

use std::time::Duration;

use super::BusError;

pub type PulsePort = Box<dyn Pulses>;

pub trait Pulses: Send {
    /// The newest rising edge, if there has been any since the line was claimed.
    fn last_edge(&mut self) -> Result<Option<Edge>, BusError>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    /// Counts from 1, and wraps.
    pub number: u32,
    /// Only differences mean anything.
    pub at: Duration,
}
