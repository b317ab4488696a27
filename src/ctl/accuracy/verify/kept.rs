//! Where results are kept: in the pack's database, or one to a line in a file of JSON.

use std::collections::HashSet;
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
const MAX_FILE_MIB: u64 = 64;
const MAX_FILE: u64 = MAX_FILE_MIB << 20;

pub fn keep_in_pack(link: &mut dyn Link, check: &Check) -> Outcome<String> {
    link.command(&Request::KeepCheck { check: check.clone() })
}

pub fn append(path: &Path, check: &Check) -> Result<(), Problem> {
    let line = serde_json::to_string(check).map_err(|error| unwritable(path, error.into()))?;
    refuse_if_full(path, line.len() as u64 + 2)?;
    let text = if path.is_file() { read_text(path, MAX_FILE)? } else { String::new() };
    // It may be some other file, named by mistake.
    parse(path, &text)?;
    let start = if text.is_empty() || text.ends_with('\n') { "" } else { "\n" };
    let file = OpenOptions::new().create(true).append(true).open(path);
    file.and_then(|mut file| file.write_all(format!("{start}{line}\n").as_bytes()))
        .map_err(|error| unwritable(path, error))
}

fn unwritable(path: &Path, error: std::io::Error) -> Problem {
    Problem::new(path, format!("cannot be written: {error}"), "name another file")
}

fn refuse_if_full(path: &Path, added_bytes: u64) -> Result<(), Problem> {
    if path.metadata().is_ok_and(|file| file.len() + added_bytes > MAX_FILE) {
        let what = format!("the results pass the limit of {MAX_FILE_MIB} MiB");
        return Err(Problem::new(path, what, "move the older lines to another file"));
    }
    Ok(())
}

fn read_file(path: &Path) -> Result<Vec<Check>, Problem> {
    refuse_if_full(path, 0)?;
    parse(path, &read_text(path, MAX_FILE)?)
}

fn parse(path: &Path, text: &str) -> Result<Vec<Check>, Problem> {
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
        let mut in_file = self.results.as_deref().map(read_file).transpose()?.unwrap_or_default();
        in_file.retain(|check| check.pack == pack);
        Ok(merge(from_pack(link)?, in_file))
    }
}

/// The pack's own order holds whatever its clock did. Each new check of the file follows the last of
/// the pack's that is no later.
fn merge(in_pack: Vec<Check>, mut in_file: Vec<Check>) -> Vec<Check> {
    let text = |check: &Check| serde_json::to_string(check).unwrap_or_default();
    let mut seen: HashSet<String> = in_pack.iter().map(text).collect();
    in_file.retain(|check| seen.insert(text(check)));
    in_file.sort_by_key(|check| check.wall_ms);
    let mut newest_first = Vec::new();
    for kept in in_pack.into_iter().rev() {
        while let Some(later) = in_file.pop_if(|check| check.wall_ms >= kept.wall_ms) {
            newest_first.push(later);
        }
        newest_first.push(kept);
    }
    in_file.extend(newest_first.into_iter().rev());
    in_file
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::WallTime;

    fn at(time: i64) -> Check {
        let (kind, wall_ms) = (check::Kind::Meter, WallTime(time));
        Check { kind, pack: 0, wall_ms, by: None, instrument: None, results: Vec::new() }
    }

    #[test]
    fn a_file_joins_the_packs_order_without_repeats() {
        let merged = merge([10, 50, 20, 60].map(at).into(), [70, 30, 50, 5, 15, 30].map(at).into());
        assert_eq!(merged, [5, 10, 15, 50, 20, 30, 60, 70].map(at));
    }

    #[test]
    fn a_full_file_is_refused_unread_and_never_grows() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(MAX_FILE - 10).unwrap();
        assert!(append(file.path(), &at(0)).unwrap_err().what.contains("64 MiB"));
        file.as_file().set_len(MAX_FILE + 1).unwrap();
        assert!(read_file(file.path()).unwrap_err().what.contains("64 MiB"));
    }
}
