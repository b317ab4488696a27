//! The figure for the driver: it follows the estimate without a jump, and never rises in discharge.

/// The fastest that a correction is shown, per second.
const CATCH_UP: f64 = 0.001;
/// A smaller discharge than this is a resting sensor's noise.
const RESTING_RATE: f64 = 0.005;

/// Moves `shown` on by one sample, in which `drawn` was counted and the current was `rate`.
pub fn follow(shown: f64, soc: f64, drawn: f64, rate: f64, seconds: f64) -> f64 {
    let step = CATCH_UP * seconds.min(10.0);
    let (fall, rise) = (step + drawn.max(0.0), step - drawn.min(0.0));
    let discharging = rate > RESTING_RATE || drawn * 3600.0 > RESTING_RATE * seconds;
    soc.max(shown - fall).min(if discharging { shown } else { shown + rise })
}
