//! Notices a current reading that stands still near zero, which tells about the sensor's bias.

use super::belief::{IDLE_RATE, ZERO_RATE};
use super::observation::Second;

/// The reading is steady while its means over this long agree.
const WINDOW_S: f64 = 10.0;
/// A smaller change of level is as likely a standby current as anything.
const NEW_LEVEL: f64 = 2.5 * ZERO_RATE;
/// Longer than a stop in traffic.
const STEADY_FOR_S: f64 = 120.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct IdleWatch {
    started: bool,
    window: Mean,
    steady: Mean,
    new_level: Option<f64>,
    /// The same level is evidence only once, or a small real load would be learned as bias.
    pub last_level: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    seconds: f64,
    rate: f64,
}

impl Mean {
    fn add(&mut self, seconds: f64, rate: f64) {
        self.seconds += seconds;
        self.rate += (rate - self.rate) * seconds / self.seconds;
    }
}

impl IdleWatch {
    pub fn watch(&mut self, second: &Second) {
        if second.blind_s > 0.0 || second.seconds > STEADY_FOR_S / 2.0 {
            (self.window, self.steady) = Default::default();
            return;
        }
        // A pack boots with its relay open, so a reading of zero then need not last.
        if !std::mem::replace(&mut self.started, true) && second.rate.abs() <= ZERO_RATE {
            self.new_level = Some(second.rate);
        }
        self.window.add(second.seconds, second.rate);
        if self.window.seconds < WINDOW_S {
            return;
        }
        let window = std::mem::take(&mut self.window);
        if (window.rate - self.steady.rate).abs() > ZERO_RATE {
            self.steady = Mean::default();
        }
        self.steady.add(window.seconds, window.rate);
        let Mean { seconds, rate } = self.steady;
        let new = self.last_level.is_none_or(|last| (rate - last).abs() > NEW_LEVEL);
        if new && seconds >= STEADY_FOR_S && rate.abs() <= IDLE_RATE {
            self.new_level = Some(rate);
        }
    }

    /// The rate, if the reading has settled at a new level.
    pub fn take_new_level(&mut self) -> Option<f64> {
        self.last_level = self.new_level.or(self.last_level);
        self.new_level.take()
    }
}
