//! What the drivers of insulation monitors share.

use std::time::Duration;

use super::wiring::input;
use super::{ChipError, Sample};
use crate::channel::{Channel, INSULATION_RESISTANCE};
use crate::time::Uptime;

/// Five of a monitor's frames or slowest pulses.
const TIMEOUT: Duration = Duration::from_millis(500);
/// How long a monitor can take to show a change.
const RESPONSE_TIME: Duration = Duration::from_secs(30);

pub const MEASURING: ChipError =
    ChipError::Reports("it has no result yet", "wait: its first can take 20 s after power-on");
pub const DEVICE_ERROR: ChipError = ChipError::Reports(
    "it reports a device error",
    "power it again, and replace it if that does not help",
);
pub const EARTH_LEAD: ChipError = ChipError::Reports(
    "it reports that it is not connected to the chassis",
    "check both of its earth leads",
);

pub fn channel(max_ohm: f64) -> Channel {
    input(INSULATION_RESISTANCE, "Ω", (0.0, max_ohm), 1000.0, RESPONSE_TIME)
}

/// What a monitor last said, and when.
pub struct Latest(Result<Sample, ChipError>, Uptime);

impl Latest {
    pub fn new(now: Uptime) -> Self {
        Self(Ok(Sample::Pending), now)
    }

    pub fn set(&mut self, result: Result<Sample, ChipError>, now: Uptime) {
        *self = Self(result, now);
    }

    /// `silent` once that is too long ago.
    pub fn get(&self, now: Uptime, silent: ChipError) -> Result<Sample, ChipError> {
        if now - self.1 > TIMEOUT { Err(silent) } else { self.0 }
    }
}
