//! Constants that are each believable, yet together move a limit far outwards. A reading well past each
//! limit is put through all of them, and must still trip.

use crate::api::format_value;
use crate::channel::ChannelId;
use crate::config::Settings;
use crate::protection::CurrentSource;
use crate::units::Celsius;

/// Of `cell_max_v`. Real parts are within 5 %.
const MAX_VOLTAGE_SHIFT: f64 = 0.05;
/// Of the limit in °C, and in kelvin at least. Real cell boards have needed 14 K at 55 °C.
const MAX_TEMPERATURE_SHIFT: f64 = 0.4;
const MIN_TEMPERATURE_SHIFT_K: f64 = 20.0;
/// Of the limit, and in C at least.
const MAX_CURRENT_SHIFT: f64 = 0.2;
const MIN_CURRENT_SHIFT_C: f64 = 0.1;

/// One for each limit, at the channel that hides most.
pub fn warnings(settings: &Settings) -> Vec<String> {
    let (layout, limits) = (&settings.rules.layout, &settings.rules.limits);
    let cells: Vec<_> = layout.cell_temperatures.iter().flatten().copied().collect();
    let of_channels = |key, hidden, limit: f64, shift: f64, channels: &[ChannelId]| {
        let shown = channels.iter().map(|&id| (id, settings.calibration.apply(id, limit + shift)));
        Trial { key, hidden, limit, shift }.judge(settings, shown, "its curve")
    };
    let volts = MAX_VOLTAGE_SHIFT * limits.cell_max.0;
    let mut found = vec![
        of_channels(
            "cell_max_v",
            "an overcharged cell",
            limits.cell_max.0,
            volts,
            &layout.cell_voltages,
        ),
        of_channels(
            "cell_min_v",
            "an empty cell",
            limits.cell_min.0,
            -volts,
            &layout.cell_voltages,
        ),
    ];
    for (key, hidden, limit, outwards, channels) in [
        ("cell_max_c", "an overheated cell", Some(limits.cell_hot), 1.0, &cells[..]),
        ("charge_max_c", "the charging of a hot cell", Some(limits.charge_hot), 1.0, &cells[..]),
        ("cell_min_c", "a frozen cell", Some(limits.cell_cold), -1.0, &cells[..]),
        (
            "charge_min_c",
            "the charging of a frozen cell",
            Some(limits.charge_cold),
            -1.0,
            &cells[..],
        ),
        (
            "shunt_max_c",
            "an overheated shunt",
            limits.shunt_hot,
            1.0,
            layout.shunt_temperature.as_slice(),
        ),
        (
            "fuse_max_c",
            "an overheated fuse",
            limits.fuse_hot,
            1.0,
            layout.fuse_temperature.as_slice(),
        ),
        (
            "air_max_c",
            "an overheated relay",
            limits.air_hot,
            1.0,
            layout.air_temperature.as_slice(),
        ),
    ] {
        let Some(Celsius(limit)) = limit else { continue };
        let shift = outwards * (MAX_TEMPERATURE_SHIFT * limit.abs()).max(MIN_TEMPERATURE_SHIFT_K);
        let shown = channels.iter().map(|&id| (id, settings.calibration.apply(id, limit + shift)));
        found.push(Trial { key, hidden, limit, shift }.judge(
            settings,
            shown,
            "its curve and relation",
        ));
    }
    for (key, hidden, limit) in [
        ("discharge_max_a", "an overcurrent", limits.discharge_max.0),
        ("charge_max_a", "an overcurrent", -limits.charge_max.0),
        ("open_relay_max_a", "a load on a welded relay", limits.open_relay_max.0),
        ("open_relay_max_a", "a charger on a welded relay", -limits.open_relay_max.0),
    ] {
        let min_shift = MIN_CURRENT_SHIFT_C * settings.rules.ratings.capacity.0;
        let shift = (MAX_CURRENT_SHIFT * limit.abs()).max(min_shift).copysign(limit);
        let shown = currents_shown(settings, limit + shift).into_iter();
        let shown = shown.map(|amps| (layout.pack_current, amps));
        let suspects = "its curve, its chip's, and the shunt's resistance and tempco_per_k";
        found.push(Trial { key, hidden, limit, shift }.judge(settings, shown, suspects));
    }
    found.into_iter().flatten().collect()
}

/// What `pack.current` is when its chip reads `amps`, with the shunt at its coldest and its hottest.
fn currents_shown(settings: &Settings, amps: f64) -> Vec<f64> {
    let (rules, calibration) = (&settings.rules, &settings.calibration);
    let sensed = match rules.layout.current_source {
        CurrentSource::Bidirectional(chip) | CurrentSource::Direct(chip) => {
            calibration.apply(chip, amps)
        }
        CurrentSource::OneWay { discharge, .. } if amps > 0.0 => calibration.apply(discharge, amps),
        CurrentSource::OneWay { charge: Some(chip), .. } => -calibration.apply(chip, -amps),
        CurrentSource::OneWay { charge: None, .. } => return Vec::new(),
    };
    let shunt = &calibration.shunt;
    let extremes =
        rules.limits.shunt_hot.map_or([shunt.reference; 2], |hot| [rules.limits.cell_cold, hot]);
    let shown = |temperature| {
        let corrected = sensed * (rules.nominal_shunt / shunt.resistance_at(temperature));
        calibration.apply(rules.layout.pack_current, corrected)
    };
    extremes.map(shown).into()
}

struct Trial {
    key: &'static str,
    /// What goes unnoticed if it fails.
    hidden: &'static str,
    limit: f64,
    /// From the limit to the uncalibrated reading.
    shift: f64,
}

impl Trial {
    fn judge(
        &self,
        settings: &Settings,
        shown: impl Iterator<Item = (ChannelId, f64)>,
        suspects: &str,
    ) -> Option<String> {
        let short_by = |value: f64| (self.limit - value) * self.shift.signum();
        let (id, value) = shown
            .filter(|(_, value)| short_by(*value) > 1e-9)
            .max_by(|a, b| short_by(a.1).total_cmp(&short_by(b.1)))?;
        let channel = &settings.channels[id];
        let [reading, value] =
            [self.limit + self.shift, value].map(|value| format_value(value, &channel.unit));
        Some(format!(
            "the calibration of {} hides {}: a reading of {reading} is taken for {value}, so {} does not trip; check {suspects}",
            channel.name, self.hidden, self.key
        ))
    }
}
