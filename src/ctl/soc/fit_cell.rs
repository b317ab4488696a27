//! `packctl fit-cell`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::convention::CurrentOptions;
use super::fit::{SlowTest, fit};
use super::log::{Row, reference};
use super::log_file::{check_not_input, read_all};
use crate::cli::{Failure, Outcome, note};
use crate::config::cell_model;
use crate::input::{Problem, Problems, TomlFile, replace_file};
use crate::units::AmpHours;

const MAX_DRIVES: usize = 40;
const MIN_DRIVE_ROWS: usize = 100;
/// A model that misses a log by more than this does not describe it.
const POOR_FIT_V: f64 = 0.08;

/// Make a cell model from a slow test and drive logs.
///
/// Each log has the columns time_s, current_a, voltage_v and temperature_c. A drive log may also
/// have soc_ref; without it, the log must start full.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  packctl fit-cell --slow slow-25c.csv \
    --drive track-25c.csv --drive track-0c.csv --out my-cell.toml")]
pub struct Arguments {
    /// A discharge from full to empty at about C/20, and if possible the charge back
    #[arg(long, value_name = "CSV")]
    slow: PathBuf,
    /// A log under a varying load; repeat it to cover the temperatures that the pack will see
    #[arg(long, value_name = "CSV", required = true, num_args = 1..)]
    drive: Vec<PathBuf>,
    /// The model file to write
    #[arg(long, value_name = "MODEL")]
    out: PathBuf,
    /// Text for the top of the file, such as the cell's name and who measured it
    #[arg(long, value_name = "TEXT")]
    comment: Option<String>,
    #[command(flatten)]
    current: CurrentOptions,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let Arguments { slow, drive, out, comment, current } = arguments;
    check_not_input(out, drive.iter().chain([slow]).map(PathBuf::as_path))?;
    let (test, drives) = read_logs(slow, drive, *current)?;
    let fitted = fit(&test, &drives.iter().map(Vec::as_slice).collect::<Vec<_>>());

    let mut report = format!("Capacity {:.4}, from {}\n", test.capacity, file_name(slow));
    for (path, error_v) in drive.iter().zip(&fitted.errors_v) {
        report += &format!("Voltage error {:5.1} mV RMS on {}\n", error_v * 1e3, file_name(path));
        if *error_v > POOR_FIT_V {
            let remedy = "check that it is of the same cell, and starts full or has `soc_ref`";
            note(Problem::new(path, "the model fits this log poorly", remedy));
        }
    }
    let title = comment.as_deref().unwrap_or("A cell model.");
    let text =
        cell_model::write(&fitted.model, &format!("{title}\nMade by packctl fit-cell.\n{report}"));
    cell_model::read(&TomlFile::parse(out, &text)?).map_err(|problems| {
        Failure::Failed(format!("these logs give no usable model, so none was written: {problems}"))
    })?;
    replace_file(out, text.as_bytes())?;
    Ok(write!(io::stdout(), "{report}")?)
}

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

pub fn read_logs(
    slow: &Path,
    drives: &[PathBuf],
    current: CurrentOptions,
) -> Outcome<(SlowTest, Vec<Vec<Row>>)> {
    if drives.len() > MAX_DRIVES {
        return Err(Failure::Input(format!("too many drive logs; give at most {MAX_DRIVES}")));
    }
    let test = SlowTest::from_rows(&read_converted(slow, None, current)?).map_err(|what| {
        Problem::new(slow, what, "the slow test must go from full to empty, at about C/20")
    })?;
    if !test.has_charge {
        let remedy = "add the slow charge back to full to measure it";
        note(Problem::new(slow, "has no full charge, so the hysteresis is a guess", remedy));
    }
    let mut problems = Problems::default();
    let read = |path: &PathBuf| problems.collect(read_drive(path, test.capacity, current));
    let logs = drives.iter().filter_map(read).collect();
    if problems.0.is_empty() { Ok((test, logs)) } else { Err(problems.into()) }
}

fn read_converted(
    path: &Path,
    capacity: Option<AmpHours>,
    current: CurrentOptions,
) -> Result<Vec<Row>, Problem> {
    let mut rows = read_all(path)?;
    let factor = current.factor(path, &rows, capacity);
    rows.iter_mut().for_each(|row| row.current = row.current * factor);
    Ok(rows)
}

fn read_drive(
    path: &Path,
    capacity: AmpHours,
    current: CurrentOptions,
) -> Result<Vec<Row>, Problem> {
    let rows = read_converted(path, Some(capacity), current)?;
    if rows.len() < MIN_DRIVE_ROWS {
        let remedy = format!("a drive log needs at least {MIN_DRIVE_ROWS}");
        return Err(Problem::new(path, format!("has only {} rows", rows.len()), remedy));
    }
    if rows.iter().all(|row| row.current.0.abs() < 0.02 * capacity.0) {
        let what = format!("has no load to speak of for a cell of {capacity:.3}");
        return Err(Problem::new(
            path,
            what,
            "check the unit of current here and in the slow test",
        ));
    }
    if let Some(soc) = reference(&rows, capacity).iter().find(|soc| !(-0.2..=1.2).contains(*soc)) {
        let what = format!("counted from full, a cell of {capacity:.3} reaches an SOC of {soc:.2}");
        let remedy = "check that it is the slow test's cell, and starts full or has `soc_ref`";
        return Err(Problem::new(path, what, remedy));
    }
    Ok(rows)
}
