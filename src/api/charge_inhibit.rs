//! Why a charge is held, with the sensor that says so.

use super::{Notice, NoticeKind, Snapshot, format_value};
use crate::channel::ChannelId;
use crate::management::ChargeInhibit;

/// A sensor this many kelvin from all the others is more likely wrong than its cell is.
const SUSPECT_K: f64 = 10.0;

pub fn inhibit_notice(why: ChargeInhibit, snapshot: &Snapshot) -> Notice {
    let mut notice = Notice::new(NoticeKind::Charger, why.explain());
    let Some((id, celsius)) = sensor_behind(why, snapshot) else { return notice };
    let name = &snapshot.settings.channels[id].name;
    notice.message += &format!(": {name} reads {}", format_value(celsius, "°C"));
    let others = cell_sensors(snapshot).filter(|(other, _)| *other != id);
    let nearest = others.map(|(_, other)| (other - celsius).abs()).reduce(f64::min);
    let is_on_a_cell = cell_sensors(snapshot).any(|(sensor, _)| sensor == id);
    if let Some(kelvin) = nearest.filter(|kelvin| is_on_a_cell && *kelvin >= SUSPECT_K) {
        notice.message +=
            &format!(", {kelvin:.0} K from all the rest, so check that cell and its sensor first");
    }
    Notice { channel: Some(name.clone()), ..notice }
}

fn cell_sensors(snapshot: &Snapshot) -> impl Iterator<Item = (ChannelId, f64)> {
    let sensors = snapshot.settings.rules.layout.temperature_sensors();
    sensors.filter_map(|(_, id)| Some((id, snapshot.good(Some(id))?)))
}

fn sensor_behind(why: ChargeInhibit, snapshot: &Snapshot) -> Option<(ChannelId, f64)> {
    let (layout, limits) = (&snapshot.settings.rules.layout, &snapshot.settings.rules.limits);
    match why {
        ChargeInhibit::Cold => cell_sensors(snapshot).min_by(|a, b| a.1.total_cmp(&b.1)),
        ChargeInhibit::Hot => {
            let parts = [
                (layout.shunt_temperature, limits.shunt_hot),
                (layout.fuse_temperature, limits.fuse_hot),
                (layout.air_temperature, limits.air_hot),
            ];
            let parts =
                parts.into_iter().filter_map(|(id, limit)| Some((id?, snapshot.good(id)?, limit?)));
            let cells = cell_sensors(snapshot).map(|(id, value)| (id, value, limits.charge_hot));
            let nearest = cells.chain(parts).min_by(|a, b| (a.2.0 - a.1).total_cmp(&(b.2.0 - b.1)));
            nearest.map(|(id, value, _)| (id, value))
        }
        _ => None,
    }
}
