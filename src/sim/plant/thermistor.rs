//! The voltage that a temperature sensor puts on its input. It goes from temperature to volts, by another
//! interpolation than the drivers use the other way.

use crate::chips::thermistor::{Resistance, Thermistor};

pub fn volts(sensor: &Thermistor, celsius: f64) -> f64 {
    let per_kelvin = |celsius: f64| 1.0 / (celsius + 273.15).max(50.0);
    match sensor {
        Thermistor::Voltage(table) => between(&table.rows, celsius, |it| it, |it| it).max(0.0),
        Thermistor::Divider { resistance, series, supply, grounded } => {
            let ohms = match resistance {
                Resistance::Beta { at_25, beta_k } => {
                    at_25.0 * (beta_k * (per_kelvin(celsius) - per_kelvin(25.0))).exp()
                }
                Resistance::Table(table) => {
                    between(&table.rows, celsius, per_kelvin, f64::ln).exp()
                }
            };
            supply.0 * if *grounded { ohms } else { series.0 } / (ohms + series.0)
        }
    }
}

/// `y` of the table's value: Lagrange's polynomial in `x` of the temperature through the two rows on either
/// side, or past an end the line through the last two.
fn between(rows: &[(f64, f64)], celsius: f64, x: fn(f64) -> f64, y: fn(f64) -> f64) -> f64 {
    let next = rows.partition_point(|row| row.0 <= celsius);
    let near = &rows[next.saturating_sub(2)..(next + 2).min(rows.len())];
    let term = |row: &(f64, f64)| {
        let others = near.iter().filter(|other| other.0 != row.0).map(|other| x(other.0));
        y(row.1) * others.map(|other| (x(celsius) - other) / (x(row.0) - other)).product::<f64>()
    };
    near.iter().map(term).sum()
}
