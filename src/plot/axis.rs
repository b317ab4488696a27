//! An axis's range and the text of its ticks.

use std::ops::Range;

/// The largest value on an axis. Beyond it, the plotting library's search for ticks overflows.
const MAX_MAGNITUDE: f64 = 1e100;

pub fn is_drawable(value: f64) -> bool {
    value.abs() <= MAX_MAGNITUDE
}

/// Holds every drawable value with `margin` of the span to spare at each end, and is never empty.
pub fn range(values: impl Iterator<Item = f64>, margin: f64) -> Range<f64> {
    let bounds = values.filter(|value| is_drawable(*value)).map(|value| (value, value));
    let (low, high) = bounds.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 1.0));
    let size = low.abs().max(high.abs());
    let spare = if high - low > (size * 1e-9).max(1e-12) {
        (high - low) * margin
    } else if size > 1e-9 {
        size * 0.01
    } else {
        1.0
    };
    low - spare..high + spare
}

/// With the digits that tell ticks apart on `range`, and no trailing zeros.
pub fn tick(value: f64, range: &Range<f64>) -> String {
    let decimals = (2.0 - (range.end - range.start).log10().floor()).max(0.0) as usize;
    let plain = format!("{value:.decimals$}");
    let plain =
        if decimals > 0 { plain.trim_end_matches('0').trim_end_matches('.') } else { &plain };
    match plain.parse::<f64>() {
        Ok(0.0) => "0".into(),
        Ok(rounded) if plain.len() > 10 => format!("{rounded:.3e}"),
        _ => plain.into(),
    }
}
