//! `[[can.send]]`: frames in the car's own layout, from its DBC file or an inverter's preset.

mod fields;
mod from_dbc;
mod presets;

use std::time::Duration;

pub use fields::Field;
pub use presets::{DtiMap, Inverter};

use crate::channel::Channels;
use crate::dbc::Signal;
use crate::hal::Id;
use crate::input::dbc_file::DbcFiles;
use crate::input::{Problems, Section, TomlFile};

const MAX_ENTRIES: usize = 64;
const DEFAULT_PERIOD: Duration = Duration::from_millis(100);

/// One frame that is sent again and again.
#[derive(Clone, Debug, PartialEq)]
pub struct SentMessage {
    pub name: String,
    pub id: Id,
    /// Bytes.
    pub length: usize,
    pub signals: Vec<SentSignal>,
    /// The names of its other signals, whose bits are zero.
    pub unfilled: Vec<String>,
    /// The multiplexers' bits alone. Messages may share an id if these differ.
    pub page: Option<[u8; 8]>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SentSignal {
    pub signal: Signal,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// In the signal's unit.
    Constant(f64),
    /// Counts frames from 0 to this code, and wraps.
    Counter(u64),
    Live(Live),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Live {
    pub field: Field,
    /// The field's name as it was typed.
    pub name: String,
    /// From the field's unit to the signal's.
    pub scale: f64,
    /// What is sent while the field is unknown, in the signal's unit. `None` for "not available".
    pub unknown: Option<f64>,
    /// The user accepts that the signal is too narrow.
    pub clamp: bool,
}

/// One `[[can.send]]`.
#[derive(Clone, Debug, PartialEq)]
pub struct CanSend {
    pub interface: String,
    pub period: Duration,
    /// For a preset.
    pub inverter: Option<Inverter>,
    pub messages: Vec<SentMessage>,
}

/// A second pass over `packd.toml`, since an entry may name any channel, a sensor file's too.
/// `channels` is `None` if a mistake may have left one out.
pub fn load(
    file: &TomlFile,
    interface: Option<&str>,
    channels: Option<&Channels>,
    problems: &mut Problems,
) -> Vec<CanSend> {
    let (sends, found) = file.read_anyway(|top| {
        let can = top.section("can");
        top.ignore_rest();
        can.ignore_rest();
        let (entries, files) = (can.sections("send"), DbcFiles::default());
        if entries.len() > MAX_ENTRIES {
            can.refuse("send", format!("there are more than {MAX_ENTRIES} entries"), "remove some");
            entries.iter().for_each(Section::ignore_rest);
            return Vec::new();
        }
        let read = |entry| read(entry, interface.unwrap_or_default(), channels, &files);
        entries.iter().filter_map(read).collect()
    });
    // Both passes see a `can` that is no section.
    let new: Vec<_> = found.0.into_iter().filter(|it| !problems.0.contains(it)).collect();
    problems.0.extend(new);
    sends
}

fn read(
    entry: &Section<'_>,
    interface: &str,
    channels: Option<&Channels>,
    files: &DbcFiles,
) -> Option<CanSend> {
    let interface = entry.text("interface").unwrap_or(interface).to_owned();
    let period = entry.millis_in("period_ms", 10.0..=60_000.0).unwrap_or(DEFAULT_PERIOD);
    if entry.has("preset") == entry.has("dbc") {
        let remedy = "give `dbc`, `message` and `signals`, or a `preset` such as \"cascadia\"";
        entry.refuse("", "exactly one of `dbc` and `preset` is needed", remedy);
        entry.ignore_rest();
        return None;
    }
    let (inverter, messages) = if entry.has("preset") {
        let inverter = Inverter::read(entry)?;
        (Some(inverter), inverter.limit_messages())
    } else {
        (None, vec![from_dbc::read(entry, channels, files)?])
    };
    Some(CanSend { interface, period, inverter, messages })
}

impl SentMessage {
    pub fn live(&self) -> impl Iterator<Item = (&Signal, &Live)> {
        self.signals.iter().filter_map(|sent| match &sent.content {
            Content::Live(live) => Some((&sent.signal, live)),
            Content::Constant(_) | Content::Counter(_) => None,
        })
    }

    pub fn has_limit(&self) -> bool {
        self.live().any(|(_, live)| live.field.is_limit())
    }
}
