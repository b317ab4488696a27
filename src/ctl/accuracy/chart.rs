//! A chart: pairs of a reference value and what the sensor reported.

use std::path::{Path, PathBuf};

use serde_json::json;

use crate::calibration::fit::Point;
use crate::cli::{Failure, Outcome, finite};
use crate::input::Problem;
use crate::input::table::{Column, Heading, MAX_READING, Table};

/// For a fit or an interval. A ramp has its own limit.
pub const MAX_POINTS: usize = 100_000;

pub const REFERENCE: Column = Column::named("reference")
    .or(&["actual", "true", "true value", "applied", "vin", "input"])
    .or_containing(&[
        "reference",
        "ref",
        "multimeter",
        "meter",
        "vmeter",
        "dmm",
        "thermometer",
        "charger",
    ]);
pub const REPORTED: Column =
    Column::named("reported").or(&["reading", "indicated", "output"]).or_containing(&[
        "reported", "raw", "ams", "i2c", "pacman", "packd", "bms", "sensor", "adc", "code",
    ]);

#[derive(Default)]
pub struct Chart {
    /// `None` for points that were not read from a file.
    pub path: Option<PathBuf>,
    pub points: Vec<Point>,
    /// Each point's line in the file, or else its number.
    pub lines: Vec<usize>,
    /// Of the reference, then of the reported value.
    pub headings: [Option<Heading>; 2],
    pub warnings: Vec<String>,
}

impl Chart {
    pub fn of(points: Vec<Point>) -> Self {
        Self { lines: (1..=points.len()).collect(), points, ..Self::default() }
    }

    pub fn read(path: &Path, columns: [Column<'_>; 2], most: usize) -> Result<Self, Problem> {
        let mut table = Table::open(path, columns)?;
        let mut chart =
            Self { path: Some(path.into()), headings: table.headings().clone(), ..Self::default() };
        let (mut first_half_filled, mut half_filled) = (None, 0_usize);
        while let Some(row) = table.next_row()? {
            let [Some(reference), Some(reported)] = row.values else {
                first_half_filled.get_or_insert(row);
                half_filled += 1;
                continue;
            };
            if chart.points.len() == most {
                let what = format!("more rows than the limit of {most}");
                return Err(table.problem(row.line, what, "average or thin them first"));
            }
            chart.points.push(Point { reported, reference });
            chart.lines.push(row.line);
        }
        if chart.points.is_empty() {
            let none =
                || Problem::new(path, "no row is filled in", "enter the readings below the header");
            return Err(first_half_filled.map_or_else(none, |row| table.incomplete(&row)));
        }
        chart.warnings.extend(first_half_filled.map(|row| match half_filled {
            1 => format!("line {} has only one of its two readings, and was left out", row.line),
            count => format!("{count} rows have only one of their two readings, and were left out; the first is line {}", row.line),
        }));
        Ok(chart)
    }

    pub fn retain(&mut self, keep: impl Fn(&Point, usize) -> bool) {
        let rows = self.points.iter().copied().zip(self.lines.iter().copied());
        (self.points, self.lines) = rows.filter(|(point, line)| keep(point, *line)).unzip();
    }

    /// What `lines` counts.
    pub fn row_word(&self) -> &'static str {
        if self.path.is_some() { "line" } else { "point" }
    }

    /// Of the reference and of the reported value, where the file names them.
    pub fn units(&self) -> [Option<&'static str>; 2] {
        self.headings.each_ref().map(|heading| Some(heading.as_ref()?.unit?.base))
    }

    pub fn refusal(&self, what: impl std::fmt::Display, remedy: &str) -> Failure {
        match &self.path {
            Some(path) => Problem::new(path, what.to_string(), remedy).into(),
            None => Failure::Input(format!("{what}; {remedy}")),
        }
    }

    /// Says which columns were taken.
    pub fn describe(&self) -> Vec<String> {
        let line = |(role, heading): (&str, &Option<Heading>)| {
            let Heading { index, text, unit } = heading.as_ref()?;
            let converted = unit.filter(|unit| unit.symbol != unit.base);
            let converted =
                converted.map(|unit| format!(", converted from {} to {}", unit.symbol, unit.base));
            Some(format!(
                "{role}: column {}, \"{text}\"{}",
                index + 1,
                converted.unwrap_or_default()
            ))
        };
        ["Reference", "Reported"].into_iter().zip(&self.headings).filter_map(line).collect()
    }

    pub fn columns_json(&self) -> serde_json::Value {
        let [reference, reported] =
            self.headings.each_ref().map(|at| at.as_ref().map(|at| &at.text));
        json!({ "reference": reference, "reported": reported })
    }
}

#[derive(clap::Args)]
pub struct Columns {
    /// The heading of the column that holds the reference, if it is not found unaided
    #[arg(long, value_name = "HEADING")]
    reference_column: Option<String>,
    /// The heading of the column that holds what the sensor reported
    #[arg(long, value_name = "HEADING")]
    reported_column: Option<String>,
}

impl Columns {
    pub fn or<'a>(&'a self, [reference, reported]: [Column<'a>; 2]) -> [Column<'a>; 2] {
        [
            self.reference_column.as_deref().map_or(reference, Column::named),
            self.reported_column.as_deref().map_or(reported, Column::named),
        ]
    }
}

/// Points from a file, or typed on the command line.
#[derive(clap::Args)]
pub struct Source {
    /// A CSV file of readings
    #[arg(required_unless_present = "point", conflicts_with = "point")]
    chart: Option<PathBuf>,
    /// One pair of readings, instead of a file; repeat it for each
    #[arg(long, value_name = "REFERENCE:REPORTED", value_parser = point, allow_hyphen_values = true)]
    point: Vec<Point>,
    #[command(flatten)]
    columns: Columns,
    /// Leave out this line of the file; may be repeated
    #[arg(long, value_name = "N")]
    skip_line: Vec<usize>,
}

impl Source {
    pub fn read(&self, columns: [Column<'_>; 2]) -> Outcome<Chart> {
        let mut chart = match &self.chart {
            Some(path) => Chart::read(path, self.columns.or(columns), MAX_POINTS)?,
            None => Chart::of(self.point.clone()),
        };
        if let Some(line) = self.skip_line.iter().find(|line| !chart.lines.contains(line)) {
            return Err(chart.refusal(format!("line {line} holds no point"), "correct --skip-line"));
        }
        chart.retain(|_, line| !self.skip_line.contains(&line));
        Ok(chart)
    }
}

fn point(text: &str) -> Result<Point, String> {
    let (reference, reported) =
        text.split_once(':').ok_or("expected two numbers, such as 3.001:2.994")?;
    let reading = |text| match finite(text)? {
        value if value.abs() > MAX_READING => Err(format!("{text} is not a measurement")),
        value => Ok(value),
    };
    Ok(Point { reference: reading(reference)?, reported: reading(reported)? })
}
