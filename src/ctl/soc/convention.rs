//! Notices a log whose current has the other sign, or is in milliamps. The physics tells: a cell's
//! voltage falls in discharge, and it cannot give many times its capacity.

use std::path::Path;

use super::log::{Row, with_steps};
use crate::cli::note;
use crate::units::AmpHours;

/// Overrides for what is otherwise worked out from each log.
#[derive(clap::Args, Clone, Copy, Default)]
pub struct CurrentOptions {
    /// Which way positive current flows in the logs [default: worked out]
    #[arg(long, value_name = "WAY")]
    positive_current: Option<Direction>,
    /// The unit of a current column whose heading gives none, or the wrong one [default: worked out]
    #[arg(long, value_name = "UNIT", ignore_case = true)]
    current_unit: Option<CurrentUnit>,
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
enum Direction {
    Discharge,
    Charge,
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
enum CurrentUnit {
    A,
    Ma,
}

impl CurrentOptions {
    /// What to multiply the current of `rows` by. Says so when it has worked out a change.
    /// `capacity` is `None` for the slow test, which is what measures it.
    pub fn factor(self, path: &Path, rows: &[Row], capacity: Option<AmpHours>) -> f64 {
        let detected = |found: bool, what: &str, flag: &str| {
            if found {
                note(format_args!("{}: {what} (if not, pass {flag})", path.display()));
            }
            found
        };
        let reversed = self.positive_current.map_or_else(
            || {
                let what = "positive current is charge here, so its sign was reversed";
                detected(is_reversed(rows), what, "--positive-current discharge")
            },
            |direction| direction == Direction::Charge,
        );
        let milli = self.current_unit.map_or_else(
            || {
                let what = "the current is in milliamps, and was converted";
                detected(is_milliamps(rows, capacity), what, "--current-unit a")
            },
            |unit| unit == CurrentUnit::Ma,
        );
        (if reversed { -1.0 } else { 1.0 }) / if milli { 1000.0 } else { 1.0 }
    }
}

/// Whether voltage rises with current: at steps of the load, or failing those, over the whole log.
fn is_reversed(rows: &[Row]) -> bool {
    let changes = rows.iter().zip(rows.iter().skip(1));
    let steps = changes.map(|(a, b)| ((b.current - a.current).0, (b.voltage - a.voltage).0));
    let (mut together, mut amps, mut volts) = (0.0, 0.0, 0.0);
    for (current, voltage) in steps {
        together += current * voltage;
        amps += current * current;
        volts += voltage * voltage;
    }
    // The voltage change that the steps explain: sensor noise alone gives far under a millivolt.
    let explained_v = together / f64::sqrt(amps);
    if explained_v.abs() > 0.005 && explained_v.abs() > 0.4 * volts.sqrt() && rows.len() > 2 {
        return explained_v > 0.0;
    }
    // Voltage must on the whole move against the charge drawn.
    let (mut along, mut swing) = (0.0, 0.0);
    for stretch in rows.chunks(rows.len().div_ceil(20).max(2)) {
        let (Some(first), Some(last)) = (stretch.first(), stretch.last()) else { continue };
        let charge_used: f64 =
            with_steps(stretch).map(|(row, seconds)| row.current.0 * seconds).sum();
        along += charge_used * (last.voltage - first.voltage).0;
        swing += charge_used.abs();
    }
    along > 0.002 * swing
}

fn is_milliamps(rows: &[Row], capacity: Option<AmpHours>) -> bool {
    let (mut charge_used, mut min, mut max) = (0.0_f64, 0.0_f64, 0.0_f64);
    let mut loaded = 0;
    for (row, seconds) in with_steps(rows) {
        charge_used += row.current.0 * seconds / 3600.0;
        (min, max) = (min.min(charge_used), max.max(charge_used));
        loaded += usize::from(capacity.is_some_and(|size| row.current.0.abs() > 100.0 * size.0));
    }
    match capacity {
        // One wild reading is not enough.
        Some(capacity) => loaded > rows.len() / 100 || max - min > 40.0 * capacity.0,
        // Cells of over 700 Ah are far rarer than cells of over 700 mAh.
        None => max - min > 700.0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{Amps, Celsius, Volts};

    /// A 3 Ah cell of 30 mΩ whose voltage falls 1 V from full to empty.
    fn log(amps: impl Fn(u32) -> f64, logged_as: f64) -> Vec<Row> {
        let row = |charge_used: &mut f64, second: u32| {
            *charge_used += amps(second) / 3600.0 / 3.0;
            Some(Row {
                time_s: f64::from(second),
                current: Amps(amps(second) * logged_as),
                voltage: Volts(3.8 - *charge_used - 0.03 * amps(second)),
                temperature: Celsius(25.0),
                soc_ref: None,
            })
        };
        (0..1800).scan(0.0, row).collect()
    }

    #[test]
    fn sign_and_unit_are_found_in_pulses_and_in_steady_current() {
        let loads: [fn(u32) -> f64; 3] = [|second| f64::from(second / 10 % 3), |_| 1.5, |_| -1.5];
        for amps in loads {
            for logged_as in [1.0, -1.0, 1000.0, -1000.0] {
                let rows = log(amps, logged_as);
                let factor =
                    CurrentOptions::default().factor(Path::new("a"), &rows, Some(AmpHours(3.0)));
                assert_eq!(factor * logged_as, 1.0, "logged as {logged_as}");
            }
        }
    }

    #[test]
    fn a_rest_is_left_alone() {
        let rows = log(|_| 0.0, 1.0);
        assert!(!is_reversed(&rows) && !is_milliamps(&rows, Some(AmpHours(3.0))));
    }
}
