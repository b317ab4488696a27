//! What `packd check` says of the extra sensors.

use std::io::{self, Write};

use crate::api::format_value;
use crate::channel::ChannelId;
use crate::config::Settings;

pub fn report(
    settings: &Settings,
    out: &mut impl Write,
    warnings: &mut Vec<String>,
) -> io::Result<()> {
    if !settings.sensors.channels.is_empty() {
        writeln!(out, "\nExtra sensors:")?;
    }
    for &id in &settings.sensors.channels {
        let channel = &settings.channels[id];
        let source = settings.sources.iter().find(|source| source.channels.contains(&id));
        let from = source.map_or("a count of charge", |source| &source.device.label);
        writeln!(out, "  {:<24} from {from}{}", channel.name, limits(settings, id))?;

        // An error of half a step is there whatever the calibration.
        let at =
            |steps: f64| settings.calibration.apply(id, channel.range.0 + steps * channel.step);
        let rounding = (at(1.0) - at(0.0)).abs() / 2.0;
        if let Some(target) = channel.target.filter(|target| rounding > *target * (1.0 + 1e-9)) {
            warnings.push(format!(
                "{} cannot reach its target of {target}: rounding alone is up to {}; use a finer source",
                channel.name,
                format_value(rounding, &channel.unit)
            ));
        }
    }
    for guest in settings.sources.iter().filter(|source| !source.protected) {
        if settings.sources.iter().any(|it| it.protected && it.device.bus == guest.device.bus) {
            warnings.push(format!(
                "{} shares a bus with protection, so if it ever holds that bus low the relay opens",
                guest.device.label
            ));
        }
    }
    Ok(())
}

fn limits(settings: &Settings, id: ChannelId) -> String {
    let channel = &settings.channels[id];
    let mut text = String::new();
    for limit in settings.rules.sensor_limits.iter().filter(|limit| limit.channel == id) {
        let sides = [("below", limit.min), ("above", limit.max)];
        let sides: Vec<_> = sides
            .iter()
            .filter_map(|(side, value)| Some(format!("{side} {}", (*value)?)))
            .collect();
        let action = if limit.trips { "trips" } else { "warns" };
        text += &format!("; {action} {} {}", sides.join(" or "), channel.unit);
    }
    text + if channel.protected { "; trips when lost" } else { "" }
}
