//! A channel's uncertainty, for people.

use crate::api::Status;
use crate::calibration::status::CalibrationStatus;

/// Such as "±0.0036", or the reason why there is none.
pub fn note(status: &Status, name: &str) -> String {
    let Some(channel) = status.channels.get(name) else { return String::new() };
    let Some(uncertainty) = channel.uncertainty else { return channel.calibration.words().into() };
    let decimals = (1.0 - uncertainty.log10().floor()).clamp(0.0, 9.0) as usize;
    match channel.calibration {
        CalibrationStatus::Calibrated => format!("±{uncertainty:.decimals$}"),
        other => format!("±{uncertainty:.decimals$}, {}", other.words()),
    }
}
