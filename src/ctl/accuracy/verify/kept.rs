//! Where results are kept: in the pack's database, or one to a line in a file of JSON.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::api::Request;
use crate::calibration::check::{self, Check};
use crate::cli::{Outcome, note};
use crate::ctl::events;
use crate::ctl::link::Link;
use crate::input::{Problem, read_text};

const MAX_CHECKS: usize = 2000;
const MAX_FILE: u64 = 64 << 20;

pub fn keep_in_pack(link: &mut dyn Link, check: &Check) -> Outcome<String> {
    link.command(&Request::KeepCheck { check: check.clone() })
}

pub fn append(path: &Path, check: &Check) -> Result<(), Problem> {
    // It may be some other file, named by mistake.
    let ends_open = path.is_file() && {
        read_file(path)?;
        !read_text(path, MAX_FILE)?.ends_with('\n')
    };
    let write = || {
        let line =
            format!("{}{}\n", if ends_open { "\n" } else { "" }, serde_json::to_string(check)?);
        OpenOptions::new().create(true).append(true).open(path)?.write_all(line.as_bytes())
    };
    write().map_err(|error| {
        Problem::new(path, format!("cannot be written: {error}"), "name another file")
    })
}

fn read_file(path: &Path) -> Result<Vec<Check>, Problem> {
    let text = read_text(path, MAX_FILE)?;
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
    lines
        .map(|(number, line)| {
            serde_json::from_str(line).map_err(|_| Problem {
                line: Some(number),
                ..Problem::new(
                    path,
                    "this is not the result of a check",
                    "remove the line, or name a file that --results made",
                )
            })
        })
        .collect()
}

#[derive(clap::Args, Default)]
pub struct Source {
    /// Take in the results that checks have added to this file
    #[arg(long, value_name = "FILE")]
    pub results: Option<PathBuf>,
}

impl Source {
    /// Oldest first.
    pub fn read(&self, link: &mut dyn Link, pack: u8) -> Outcome<Vec<Check>> {
        let mut checks = from_pack(link)?;
        let in_file = self.results.as_deref().map(read_file).transpose()?.unwrap_or_default();
        for check in in_file.into_iter().filter(|check| check.pack == pack) {
            // The pack's own order holds whatever its clock did, so the list is not sorted.
            if !checks.contains(&check) {
                let earlier = checks.iter().rposition(|kept| kept.wall_ms <= check.wall_ms);
                checks.insert(earlier.map_or(0, |at| at + 1), check);
            }
        }
        Ok(checks)
    }
}

fn from_pack(link: &mut dyn Link) -> Outcome<Vec<Check>> {
    let (events, more) = events::newest(link, Some(check::EVENT), MAX_CHECKS)?;
    let mut checks = Vec::new();
    for event in events.iter().rev() {
        match serde_json::from_str(&event.detail) {
            Ok(check) => checks.push(check),
            Err(error) => {
                note(format_args!("warning: the check of {} is left out: {error}", event.wall_ms))
            }
        }
    }
    if more {
        note(format_args!("note: only the newest {} checks are read", checks.len()));
    }
    Ok(checks)
}
