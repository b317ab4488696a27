//! What is known of the pack that a calibration file is for.

use std::path::Path;
use std::time::Duration;

use toml_edit::{DocumentMut, Item};

use crate::calibration::{Calibration, Shunt};
use crate::channel::{self, Channel, ChannelId, Channels};
use crate::cli::{Failure, Outcome};
use crate::config;
use crate::config::calibration::{self, CURVE_KEYS, RELATION};
use crate::ctl::accuracy::live::is_cell_temperature;
use crate::input::{Problems, TomlFile, nearest};
use crate::units::{Celsius, Ohms};

pub const CURRENT_CHIPS: [&str; 3] =
    [channel::SHUNT_DISCHARGE, channel::SHUNT_CHARGE, channel::SHUNT_CURRENT];

pub struct Pack {
    channels: Channels,
    /// `None` when there is no `packd.toml`, and channels are judged by their names alone.
    pub nominal: Option<Shunt>,
}

impl Pack {
    pub fn load(config: &Path) -> Outcome<Self> {
        let (channels, shunt) = config::load_channels(config)?;
        Ok(Self { channels, nominal: Some(shunt) })
    }

    /// For a calibration file on its own, as on a laptop at the bench.
    pub fn implied_by(text: &str) -> Self {
        let mut pack = Self { channels: Channels::default(), nominal: None };
        if let Ok(document) = text.parse::<DocumentMut>() {
            pack.add_entries("", document.as_item());
        }
        pack
    }

    fn add_entries(&mut self, name: &str, item: &Item) {
        for (key, child) in item.as_table_like().into_iter().flat_map(|table| table.iter()) {
            if CURVE_KEYS.contains(&key)
                || key == RELATION
                || (key == "date" && !name.ends_with("_record"))
            {
                // A name that cannot be a channel is reported when the file is read.
                let _ = self.channel(name);
            } else {
                self.add_entries(format!("{name}.{key}").trim_start_matches('.'), child);
            }
        }
    }

    pub fn id_of(&self, name: &str) -> Option<ChannelId> {
        self.channels.find(name)
    }

    pub fn is_known(&self) -> bool {
        self.nominal.is_some()
    }

    pub fn channel(&mut self, name: &str) -> Outcome<Channel> {
        if let Some(id) = self.channels.find(name) {
            return Ok(self.channels[id].clone());
        }
        if let Some(channel) = assumed(name).filter(|_| !self.is_known()) {
            self.channels.add(channel.clone());
            return Ok(channel);
        }
        let remedy = match nearest(name, self.channels.names()).filter(|_| self.is_known()) {
            Some(channel) => format!("did you mean {channel}?"),
            None => "use a name that `packctl status` shows, such as cell.3.voltage".into(),
        };
        Err(Failure::Input(format!("there is no channel `{name}`; {remedy}")))
    }

    pub fn read(&self, file: &TomlFile) -> Result<Calibration, Problems> {
        let nominal = self.nominal.unwrap_or_else(|| {
            // With nothing to compare it to, the file's own resistance stands as nominal.
            let (own, _) = file.read_anyway(|top| top.section("shunt").number("resistance_ohm"));
            Shunt {
                resistance: Ohms(own.unwrap_or(1.0)),
                reference: Celsius(25.0),
                tempco_per_k: 0.0,
            }
        });
        calibration::read(file, &self.channels, nominal)
    }
}

/// A typical channel of that name. `None` for a name that no pack has.
fn assumed(name: &str) -> Option<Channel> {
    let is_cell = |number: &str| number.parse::<u16>().is_ok() && !number.starts_with(['0', '+']);
    let is_word = |part: &&str| {
        !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || "_-".contains(c))
    };
    let parts: Vec<&str> = name.split('.').collect();
    let (unit, range) = match parts[..] {
        ["cell", number, "voltage"] if is_cell(number) => ("V", (0.0, 6.2)),
        _ if is_cell_temperature(name) => ("°C", (-50.0, 155.0)),
        ["shunt" | "fuse" | "air", "temperature"] => ("°C", (-50.0, 155.0)),
        ["pack", "voltage"] => ("V", (0.0, 1000.0)),
        ["pack", "current"] | ["shunt", "discharge" | "charge" | "current"] => {
            ("A", (-1000.0, 1000.0))
        }
        [first, ..] if ["cell", "pack", "shunt"].contains(&first.to_lowercase().as_str()) => {
            return None;
        }
        _ if parts.iter().all(is_word) => ("", (f64::MIN, f64::MAX)),
        _ => return None,
    };
    let (name, protected) = (name.to_owned(), !unit.is_empty());
    Some(Channel {
        name,
        unit: unit.into(),
        range,
        step: 0.0,
        sample_age: Duration::ZERO,
        target: None,
        protected,
    })
}
