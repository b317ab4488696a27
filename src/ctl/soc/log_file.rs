//! Reads a cell's log from CSV, a row at a time.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::log::Row;
use crate::input::Problem;
use crate::input::table::unit::FRACTION;
use crate::input::table::{Column, Table};
use crate::units::{Amps, Celsius, Volts};

/// For commands that hold a whole log in memory: 58 days at a row a second.
const MAX_ROWS: usize = 5_000_000;

const COLUMNS: [Column<'static>; 5] = [
    Column::named("time_s").or(&["t", "test time", "elapsed time", "total time"]).in_unit("s"),
    Column::named("current_a").or(&["i", "cell current"]).in_unit("A"),
    Column::named("voltage_v").or(&["u", "v", "ecell", "cell voltage"]).in_unit("V"),
    Column::named("temperature_c")
        .or(&["temp", "cell temperature", "battery temp", "aux temperature"])
        .in_unit("°C"),
    Column::named("soc_ref").in_unit(FRACTION).optional(),
];

pub struct LogFile {
    table: Table<'static, 5>,
    time_s: Option<f64>,
}

impl LogFile {
    pub fn open(path: &Path) -> Result<Self, Problem> {
        Ok(Self { table: Table::open(path, COLUMNS)?, time_s: None })
    }

    pub fn next_row(&mut self) -> Result<Option<Row>, Problem> {
        let Some(row) = self.table.next_row()? else { return Ok(None) };
        let [Some(time_s), Some(amps), Some(volts), Some(degrees), soc_ref] = row.values else {
            return Err(self.table.incomplete(&row));
        };
        let refuse = |what: String, remedy: &str| Err(self.table.problem(row.line, what, remedy));
        if let Some(before) = self.time_s.replace(time_s).filter(|before| time_s < *before) {
            let remedy = "use the time since the test began, and keep the rows in order";
            return refuse(format!("time goes back from {before} s to {time_s} s"), remedy);
        }
        if time_s.abs() > 1e11 {
            return refuse(format!("{time_s:e} s is no time"), "give `time_s` in seconds");
        }
        if amps.abs() > 1e7 {
            return refuse(format!("{amps:e} A is no current"), "correct or delete the row");
        }
        if !(0.0..=5.5).contains(&volts) {
            let remedy = "log one cell in volts, or head the column `voltage_mv` for millivolts";
            return refuse(format!("{volts} V is not a cell's voltage"), remedy);
        }
        if !(-60.0..=150.0).contains(&degrees) {
            let remedy = "use °C, or name the unit in the heading, as in `temperature (K)`";
            return refuse(format!("{degrees} °C is not a cell's temperature"), remedy);
        }
        if let Some(soc) = soc_ref.filter(|soc| !(-0.2..=1.2).contains(soc)) {
            let remedy = "use 0 to 1, or head the column `soc_ref (%)`";
            return refuse(format!("`soc_ref` is {soc}"), remedy);
        }
        let (current, voltage, temperature) = (Amps(amps), Volts(volts), Celsius(degrees));
        Ok(Some(Row { time_s, current, voltage, temperature, soc_ref }))
    }

    /// Up to `max` further rows.
    pub fn take(&mut self, max: usize) -> Result<Vec<Row>, Problem> {
        std::iter::from_fn(|| self.next_row().transpose()).take(max).collect()
    }
}

pub fn no_rows(path: &Path) -> Problem {
    Problem::new(path, "there are no rows below the header", "export the log again")
}

pub fn read_all(path: &Path) -> Result<Vec<Row>, Problem> {
    let rows = LogFile::open(path)?.take(MAX_ROWS + 1)?;
    match rows.len() {
        0 => Err(no_rows(path)),
        1..=MAX_ROWS => Ok(rows),
        _ => Err(Problem::new(
            path,
            format!("has more than {MAX_ROWS} rows"),
            "average it to one row a second",
        )),
    }
}

/// Refuses to write a result over one of the files that it is made from.
pub fn check_not_input<'a>(
    out: &Path,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> Result<(), Problem> {
    let identity = |path: &Path| {
        fs::metadata(path).ok().filter(fs::Metadata::is_file).map(|file| (file.dev(), file.ino()))
    };
    if identity(out).is_some_and(|out| inputs.into_iter().any(|path| identity(path) == Some(out))) {
        return Err(Problem::new(out, "is also an input", "choose another name for the output"));
    }
    Ok(())
}
