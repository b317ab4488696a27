//! `[[left_out]]`: cell temperature sensors that are broken, and that protection is told to do without.

use super::Settings;
use crate::channel::{CellSensor, Channels};
use crate::input::{Section, nearest};
use crate::protection::{Layout, LeftOut};

const MAX_REASON_CHARS: usize = 200;

impl Settings {
    /// Each sensor that is left out: its channel, and a sentence that says so.
    pub fn left_out(&self) -> impl Iterator<Item = (&str, String)> {
        let layout = &self.rules.layout;
        layout.left_out.iter().map(|LeftOut { channel, reason }| {
            let name = self.channels[*channel].name.as_str();
            let bare = CellSensor::named(name)
                .filter(|sensor| layout.cell_temperatures[sensor.cell].is_empty())
                .map_or(String::new(), |it| format!(", so cell {} has no sensor", it.cell + 1));
            (name, format!("{name} is left out{bare}: {reason}"))
        })
    }
}

/// Takes them out of `layout`, which is `None` after a mistake in the devices.
pub fn read(top: &Section<'_>, channels: &Channels, mut layout: Option<&mut Layout>) {
    for entry in top.sections("left_out") {
        let (name, reason) = (entry.require("channel").text("channel"), read_reason(&entry));
        let (Some(name), Some(layout)) = (name, layout.as_deref_mut()) else { continue };
        if let Err((what, remedy)) = leave_out(layout, channels, name, reason) {
            entry.refuse("channel", what, remedy);
        }
    }
}

/// On one line.
fn read_reason(entry: &Section<'_>) -> String {
    let Some(typed) = entry.require("reason").text("reason") else { return String::new() };
    let reason = typed.replace(char::is_control, " ").trim().to_owned();
    if !(1..=MAX_REASON_CHARS).contains(&reason.chars().count()) {
        let remedy = format!("say what broke and when, in 1 to {MAX_REASON_CHARS} characters");
        entry.refuse("reason", "is empty or too long", remedy);
    }
    reason
}

/// An error is what is wrong, and its remedy.
fn leave_out(
    layout: &mut Layout,
    channels: &Channels,
    name: &str,
    reason: String,
) -> Result<(), (String, String)> {
    let Some(channel) = channels.find(name) else {
        let sensors = channels.names().filter(|name| CellSensor::named(name).is_some());
        let remedy = nearest(name, sensors)
            .map_or("name a cell's temperature as `packctl status` does".into(), |near| {
                format!("did you mean `{near}`?")
            });
        return Err((format!("no [[device]] gives {name:?}"), remedy));
    };
    let Some(CellSensor { cell, .. }) = CellSensor::named(name) else {
        let what = format!("{name} can never be left out; only a cell's temperature sensor can");
        return Err((what, "repair it".into()));
    };
    if !layout.cell_temperatures[cell].contains(&channel) {
        return Err((format!("{name} is left out twice"), "keep one of the two".into()));
    }
    if layout.temperature_sensors().count() == 1 {
        let what = format!("{name} is the last cell temperature sensor in use");
        return Err((what, "repair at least one".into()));
    }
    layout.cell_temperatures[cell].retain(|id| *id != channel);
    layout.protected.retain(|id| *id != channel);
    layout.left_out.push(LeftOut { channel, reason });
    Ok(())
}
