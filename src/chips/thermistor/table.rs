//! A maker's table of resistance or voltage against temperature: reading it, and reading between its rows.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use super::ZERO_C_IN_K;
use crate::input::table::{Column, Table};
use crate::input::{Problem, Section, read_text};

/// A CSV file, and the two kinds of inline list.
pub const KEYS: [&str; 3] = ["table", "table_ohm", "table_v"];
const MAX_ROWS: usize = 2000;
const MAX_FILE_BYTES: u64 = 256 << 10;
const CELSIUS: RangeInclusive<f64> = -100.0..=400.0;
/// How far past its first and last row a table is believed, in kelvin: enough for noise at those rows.
const OVERHANG_K: f64 = 5.0;
/// At 25 °C. A table outside this is in other units.
const PLAUSIBLE_OHMS: RangeInclusive<f64> = 100.0..=1e7;

const COLUMNS: [Column<'static>; 3] = [
    Column::named("temperature").or(&["t"]).or_containing(&["temperature", "temp"]).in_unit("°C"),
    Column::named("resistance")
        .or(&["r", "rt", "r nom", "r nominal", "r typ", "r center", "r centre"])
        .or_containing(&["resistance"])
        .in_unit("Ω")
        .optional(),
    Column::named("voltage")
        .or(&["v", "u", "v out", "output"])
        .or_containing(&["voltage"])
        .in_unit("V")
        .optional(),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    Ohms,
    Volts,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SensorTable {
    pub measure: Measure,
    /// (°C, ohms or volts), from the coldest. There are two or more, and the values only rise or only fall.
    pub rows: Arc<[(f64, f64)]>,
    knots: Arc<[Knot]>,
}

/// A row in the coordinates in which the curve is nearly straight: 1/T against ln R, or T against volts.
/// In rising order of `x`.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Knot {
    x: f64,
    y: f64,
    slope: f64,
}

/// A row as it was typed.
struct Row {
    celsius: f64,
    value: f64,
    /// In a CSV file.
    line: Option<usize>,
}

struct Mistake {
    line: Option<usize>,
    what: String,
    remedy: &'static str,
}

impl SensorTable {
    /// `key` is one of `KEYS`. Of a file with both columns, a sensor `in_divider` takes the resistances.
    pub fn read(section: &Section<'_>, key: &str, in_divider: bool) -> Option<Self> {
        if key == "table" {
            let path = section.path(key)?;
            let table = read_text(&path, MAX_FILE_BYTES).and_then(|text| {
                section.attach(&path, &text);
                Self::from_file(&path, in_divider)
            });
            return table.map_err(|problem| section.refuse_file(key, &problem)).ok();
        }
        let measure = if key == "table_v" { Measure::Volts } else { Measure::Ohms };
        let row = |(celsius, value)| Row { celsius, value, line: None };
        Self::new(measure, section.pairs(key)?.into_iter().map(row).collect())
            .map_err(|mistake| section.refuse(key, mistake.what, mistake.remedy))
            .ok()
    }

    fn from_file(path: &Path, in_divider: bool) -> Result<Self, Problem> {
        let mut table = Table::open(path, COLUMNS)?;
        let (measure, column) = match table.headings() {
            [_, Some(_), volts] if in_divider || volts.is_none() => (Measure::Ohms, 1),
            [_, _, Some(_)] => (Measure::Volts, 2),
            _ => {
                let remedy = "head the sensor's column `Resistance (ohm)` or `Voltage (V)`";
                return Err(Problem::new(path, "no column of resistance or voltage", remedy));
            }
        };
        let mut rows = Vec::new();
        while let Some(row) = table.next_row()? {
            let (celsius, value) = row.values[0].zip(row.values[column]).ok_or_else(|| {
                table.problem(row.line, "a cell is empty", "fill it in, or delete the row")
            })?;
            rows.push(Row { celsius, value, line: Some(row.line) });
        }
        Self::new(measure, rows).map_err(|Mistake { line, what, remedy }| Problem {
            line,
            ..Problem::new(path, what, remedy)
        })
    }

    fn new(measure: Measure, mut rows: Vec<Row>) -> Result<Self, Mistake> {
        rows.sort_by(|a, b| a.celsius.total_cmp(&b.celsius));
        check(measure, &rows)?;
        let rows: Arc<[_]> = rows.iter().map(|row| (row.celsius, row.value)).collect();
        let point = |&(celsius, value): &(f64, f64)| match measure {
            Measure::Ohms => (value.ln(), (celsius + ZERO_C_IN_K).recip()),
            Measure::Volts => (value, celsius),
        };
        let mut points: Vec<_> = rows.iter().map(point).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(Self { measure, rows, knots: knots(&points) })
    }

    /// A cubic Hermite curve between the rows, and its tangent past the ends. NaN for a value that cannot be.
    pub fn celsius(&self, value: f64) -> f64 {
        let x = if self.measure == Measure::Ohms { value.ln() } else { value };
        let (below, above) = self.knots.split_at(self.knots.partition_point(|knot| knot.x <= x));
        let y = match (below.last(), above.first()) {
            (Some(a), Some(b)) => {
                let (width, rise) = (b.x - a.x, b.y - a.y);
                let t = (x - a.x) / width;
                let bend = (1.0 - t) * (a.slope * width - rise) + t * (rise - b.slope * width);
                a.y + t * rise + t * (1.0 - t) * bend
            }
            (Some(end), None) | (None, Some(end)) => end.y + end.slope * (x - end.x),
            (None, None) => f64::NAN,
        };
        if self.measure == Measure::Ohms { y.recip() - ZERO_C_IN_K } else { y }
    }

    /// From its coldest row to its hottest, with the overhang.
    pub fn celsius_span(&self) -> (f64, f64) {
        let (coldest, hottest) = span(self.rows.iter().map(|row| row.0));
        (coldest - OVERHANG_K, hottest + OVERHANG_K)
    }

    pub fn value_span(&self) -> (f64, f64) {
        span(self.rows.iter().map(|row| row.1))
    }
}

fn span(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), it| (low.min(it), high.max(it)))
}

/// `rows` are in order of temperature.
fn check(measure: Measure, rows: &[Row]) -> Result<(), Mistake> {
    let ([first, .., last], true) = (rows, rows.len() <= MAX_ROWS) else {
        let what = format!("the table has {} rows, and needs 2 to {MAX_ROWS}", rows.len());
        return Err(Mistake { line: None, what, remedy: "give a row for every 5 or 10 K" });
    };
    let refuse = |row: &Row, what, remedy| Err(Mistake { line: row.line, what, remedy });
    let (unit, values, in_units) = match measure {
        Measure::Ohms => ("Ω", 0.01..=1e10, "give ohms; in a file, head kilo-ohms `R (kohm)`"),
        Measure::Volts => ("V", 0.0..=30.0, "give volts; in a file, head millivolts `V (mV)`"),
    };
    for row in rows {
        if !CELSIUS.contains(&row.celsius) {
            let what = format!("{} is not a sensor's temperature", row.celsius);
            return refuse(row, what, "give each row as °C first, and then the sensor's value");
        }
        if !values.contains(&row.value) {
            let what = format!("{} {unit} at {} °C is out of range", row.value, row.celsius);
            return refuse(row, what, in_units);
        }
    }
    for [a, b] in rows.array_windows() {
        if a.celsius == b.celsius {
            return refuse(b, format!("{} °C is given twice", b.celsius), "keep one of the rows");
        }
        if (b.value - a.value) * (last.value - first.value) <= 0.0 {
            let what = format!(
                "{} {unit} at {} °C and {} {unit} at {} °C do not follow the table's direction",
                a.value, a.celsius, b.value, b.celsius
            );
            return refuse(b, what, "correct the wrong one, or drop a row that repeats a value");
        }
    }
    let from_room = |row: &&Row| (row.celsius - 25.0).abs();
    match rows.iter().min_by(|a, b| from_room(a).total_cmp(&from_room(b))) {
        Some(row) if measure == Measure::Ohms && !PLAUSIBLE_OHMS.contains(&row.value) => {
            let what = format!("{} Ω at {} °C is no thermistor's", row.value, row.celsius);
            refuse(row, what, in_units)
        }
        _ => Ok(()),
    }
}

/// Each slope is that of the parabola through the knot and its two nearest, kept within a factor of two
/// of the chords beside it, so that the curve never turns back (after Steffen, 1990).
fn knots(points: &[(f64, f64)]) -> Arc<[Knot]> {
    let chord = |a: &(f64, f64), b: &(f64, f64)| (b.1 - a.1) / (b.0 - a.0);
    let knot = |(index, &(x, y)): (usize, &(f64, f64))| {
        let start = index.saturating_sub(1).min(points.len().saturating_sub(3));
        let slope = match &points[start..] {
            [a, b, c, ..] => {
                let (first, second) = (chord(a, b), chord(b, c));
                let parabola = first + (second - first) / (c.0 - a.0) * (2.0 * x - a.0 - b.0);
                let gentlest = match index - start {
                    0 => first,
                    1 if first.abs() < second.abs() => first,
                    _ => second,
                };
                gentlest * (parabola / gentlest).clamp(0.5, 2.0)
            }
            [a, b] => chord(a, b),
            _ => f64::NAN,
        };
        Knot { x, y, slope }
    };
    points.iter().enumerate().map(knot).collect()
}
