//! The figure for the driver: it follows the estimate without a jump, and never rises in discharge.

/// The fastest that a correction is shown, in SOC per second.
const MAX_SLEW_PER_S: f64 = 0.001;
/// The largest discharge that is taken for a resting sensor's noise.
const MAX_REST_C_RATE: f64 = 0.005;

/// Moves `shown` on by one sample, in which `soc_used` was counted at a current of `c_rate`.
pub fn follow(shown: f64, soc: f64, soc_used: f64, c_rate: f64, seconds: f64) -> f64 {
    let step = MAX_SLEW_PER_S * seconds.min(10.0);
    let (fall, rise) = (step + soc_used.max(0.0), step - soc_used.min(0.0));
    let discharging = c_rate > MAX_REST_C_RATE || soc_used * 3600.0 > MAX_REST_C_RATE * seconds;
    soc.max(shown - fall).min(if discharging { shown } else { shown + rise })
}
