//! Results for people and for scripts.

use std::io::{self, Write};

use crate::cli::{Failure, Outcome, note, print_json};

pub fn round_to(value: f64, digits: usize) -> f64 {
    // Adding zero turns −0 into 0.
    format!("{value:.*e}", digits.saturating_sub(1)).parse().unwrap_or(value) + 0.0
}

/// To this many significant digits.
pub fn figure(value: f64, digits: usize) -> String {
    let value = round_to(value, digits);
    if value == 0.0 || (1e-6..1e10).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

/// `unit` may be empty.
pub fn amount(value: f64, digits: usize, unit: &str) -> String {
    format!("{} {unit}", figure(value, digits)).trim_end().into()
}

/// Lines the cells up: the first column to the left, and the others to the right.
pub fn columns<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> Vec<String> {
    let rows: Vec<_> = rows.into_iter().collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).enumerate().map(|(at, (cell, width))| match at {
            0 => format!("  {cell:width$}"),
            _ => format!("  {cell:>width$}"),
        });
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

#[derive(clap::Args, Default)]
pub struct Output {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

impl Output {
    /// Warnings go to stderr, last, where they are seen; the JSON object lists them too.
    pub fn print(
        &self,
        lines: &[String],
        mut json: serde_json::Value,
        warnings: &[String],
    ) -> Outcome {
        if let Some(object) = json.as_object_mut() {
            object.insert("warnings".into(), warnings.into());
        }
        let printed = if self.json {
            print_json(&json)
        } else {
            writeln!(io::stdout(), "{}", lines.join("\n")).map_err(Into::into)
        };
        warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
        match printed {
            // A reader that leaves early must not skip a write, or turn a failed check into a pass.
            Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            other => other,
        }
    }
}
