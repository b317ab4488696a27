//! Guided runs for constants that a driver applies itself, and that so belong to its `[[device]]` entry.

pub mod self_heating;
#[cfg(test)]
mod tests;
pub mod x3100;

use std::io::Write;
use std::path::Path;

use toml_edit::{DocumentMut, Item, Value};

use super::operator::Operator;
use super::session::{Session, Step, Stop};
use crate::channel::Channel;
use crate::cli::{Failure, Outcome};
use crate::config;
use crate::ctl::accuracy::live::LivePack;
use crate::ctl::accuracy::store::keep_copy;
use crate::ctl::link::Link;
use crate::input::{Problem, TomlFile, replace_file};

type Keys = Vec<(&'static str, Value)>;

/// One of the chip's channels, which also shows that the pack has that chip.
fn channel(pack: &LivePack, name: &str, chip: &str) -> Outcome<Channel> {
    let id = pack.channels.find(name).ok_or_else(|| {
        Failure::Input(format!(
            "this pack has no {chip}; `packctl calibrate guide` serves other chips"
        ))
    })?;
    Ok(pack.channels[id].clone())
}

/// Measures with the relay held open, and writes the result to the entry whose chip begins with `chip`.
fn conduct(
    link: &mut dyn Link,
    operator: &mut dyn Operator,
    config: &Path,
    chip: &str,
    measure: impl FnOnce(&mut Session<'_>) -> Step<Keys>,
) -> Outcome {
    // Better to learn now than after the work that nothing can be written.
    checked(config, chip, &[])?;
    let mut session = Session::hold(link, operator)?;
    session.operator.say("The relay is held open. Type quit to stop.");
    let measured = measure(&mut session).and_then(|keys| {
        keys.iter().for_each(|(key, value)| session.operator.result(&format!("{key} = {value}")));
        let text = checked(config, chip, &keys)?;
        let copy = keep_copy(config).map_err(Failure::from)?;
        replace_file(config, text.as_bytes()).map_err(Failure::from)?;
        session.operator.say(&format!(
            "Wrote {}; the old file is {}.",
            config.display(),
            copy.display()
        ));
        session.operator.say("A reload does not take these: run `sudo systemctl restart packd`.");
        // Once the hold ends, current with the relay open counts as a weld.
        match session.ask_text("Switch the current off, and press Enter.") {
            Err(Stop::Failed(failure)) => Err(failure.into()),
            _ => Ok(()),
        }
    });
    let released = session.release();
    session
        .operator
        .say("The relay stays open. When the pack is wired as before, run `packctl reset`.");
    match measured {
        Ok(()) => released,
        Err(Stop::Failed(failure)) => Err(failure),
        Err(_) => Err(Failure::Failed("stopped before the end; nothing was written".into())),
    }
}

/// The file's text with these keys, once the daemon's own reader has accepted it.
fn checked(path: &Path, chip: &str, keys: &[(&str, Value)]) -> Outcome<String> {
    let text = with_keys(TomlFile::open(path)?.text(), chip, keys).ok_or_else(|| {
        Problem::new(path, format!("has no [[device]] heading for the {chip}"), "give it one")
    })?;
    let folder = path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
    let mut trial = tempfile::NamedTempFile::new_in(folder)
        .map_err(|error| Problem::new(folder, format!("cannot be written: {error}"), "use sudo"))?;
    trial.write_all(text.as_bytes())?;
    config::load_channels(path)?;
    config::load_channels(trial.path())?;
    Ok(text)
}

fn with_keys(text: &str, chip: &str, keys: &[(&str, Value)]) -> Option<String> {
    let mut document: DocumentMut = text.parse().ok()?;
    let mut entries = document.get_mut("device")?.as_array_of_tables_mut()?.iter_mut();
    let is_chip = |name: &str| name.to_ascii_lowercase().starts_with(chip);
    let entry =
        entries.find(|entry| entry.get("chip").and_then(Item::as_str).is_some_and(is_chip))?;
    drop(entries);
    for (key, value) in keys {
        let mut value = value.clone();
        if let Some(old) = entry.get(key).and_then(Item::as_value) {
            *value.decor_mut() = old.decor().clone();
        }
        entry[key] = Item::Value(value);
    }
    Some(document.to_string())
}

fn refusal(why: String) -> Stop {
    Failure::Failed(format!("{why}; nothing was written")).into()
}
