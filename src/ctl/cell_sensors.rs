//! The temperature sensors on each cell, as a `Status` shows them.

use crate::api::{NoticeKind, Status};
use crate::channel::CellSensor;

/// Their channels, with those that are left out. `cell` counts from 1.
pub fn all(status: &Status, cell: usize) -> impl Iterator<Item = String> {
    let names = (0..).map(move |place| CellSensor { cell: cell - 1, place }.name());
    names.take_while(|name| status.channels.contains_key(name))
}

pub fn in_use(status: &Status, cell: usize) -> impl Iterator<Item = String> {
    all(status, cell).filter(|name| !is_left_out(status, name))
}

pub fn is_left_out(status: &Status, channel: &str) -> bool {
    status.warnings.iter().any(|warning| {
        warning.kind == NoticeKind::SensorLeftOut.name()
            && warning.channel.as_deref() == Some(channel)
    })
}
