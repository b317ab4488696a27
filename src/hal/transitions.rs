//! The port for both edges of a slow signal on a GPIO line, which the kernel numbers and times.

use std::time::Duration;

use super::BusError;

/// How many the kernel keeps. It drops the oldest.
pub const MAX_TRANSITIONS: u32 = 64;

pub type TransitionPort = Box<dyn Transitions>;

pub trait Transitions: Send {
    /// The oldest not yet taken. It never waits.
    fn take(&mut self) -> Result<Option<Transition>, BusError>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transition {
    /// Counts both kinds, and wraps.
    pub number: u32,
    /// Only differences mean anything.
    pub at: Duration,
    /// The line has become active.
    pub rising: bool,
}
