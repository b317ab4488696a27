//! For `packd check`: limits apply to calibrated values, so the true value at a trip is a little off.

use std::io::{self, Write};

use crate::api::format_value;
use crate::calibration::status::CalibrationStatus;
use crate::channel::ChannelId;
use crate::config::Settings;
use crate::time::WallTime;

struct Limit {
    key: &'static str,
    value: f64,
    /// 1 for an upper limit and −1 for a lower one.
    outwards: f64,
    channels: Vec<ChannelId>,
    rating: Option<f64>,
}

fn limits(settings: &Settings) -> Vec<Limit> {
    let (layout, limits, rated) =
        (&settings.rules.layout, &settings.rules.limits, &settings.rules.ratings);
    let voltages = &layout.cell_voltages[..];
    let temperatures: Vec<_> = layout.cell_temperatures.iter().flatten().copied().collect();
    let limit = |key, value, outwards, channels: &[ChannelId], rating| Limit {
        key,
        value,
        outwards,
        channels: channels.into(),
        rating,
    };
    let (coldest, hottest) = (Some(rated.min_temperature.0), Some(rated.max_temperature.0));
    let mut all = vec![
        limit("cell_min_v", limits.cell_min.0, -1.0, voltages, Some(rated.min_voltage.0)),
        limit("cell_max_v", limits.cell_max.0, 1.0, voltages, Some(rated.max_voltage.0)),
        limit("cell_min_c", limits.cell_cold.0, -1.0, &temperatures, coldest),
        limit("cell_max_c", limits.cell_hot.0, 1.0, &temperatures, hottest),
        limit("charge_min_c", limits.charge_cold.0, -1.0, &temperatures, coldest),
        limit("charge_max_c", limits.charge_hot.0, 1.0, &temperatures, hottest),
    ];
    let currents = [
        ("discharge_max_a", Some(limits.discharge_max), 1.0),
        ("discharge_sustained_a", limits.sustained.discharge, 1.0),
        ("charge_max_a", Some(limits.charge_max), -1.0),
        ("charge_sustained_a", limits.sustained.charge, -1.0),
    ];
    all.extend(currents.into_iter().filter_map(|(key, amps, sign)| {
        Some(limit(key, sign * amps?.0, sign, &[layout.pack_current], None))
    }));
    let parts = [
        ("shunt_max_c", limits.shunt_hot, layout.shunt_temperature),
        ("fuse_max_c", limits.fuse_hot, layout.fuse_temperature),
        ("air_max_c", limits.air_hot, layout.air_temperature),
    ];
    all.extend(
        parts.into_iter().filter_map(|(key, hot, id)| Some(limit(key, hot?.0, 1.0, &[id?], None))),
    );
    all
}

/// Returns a warning for each limit that may trip beyond the cell's rating.
pub fn report(settings: &Settings, now: WallTime, out: &mut impl Write) -> io::Result<Vec<String>> {
    let accuracy = settings.accuracy(now);
    let hot_shunt = settings.rules.limits.shunt_hot;
    let (mut warnings, mut any_assumed) = (Vec::new(), false);
    writeln!(out, "\nWorst true value at which each limit trips, at 90 % confidence:")?;
    for Limit { key, value, outwards, channels, rating } in limits(settings) {
        let estimates = channels
            .iter()
            .map(|id| (&settings.channels[*id], accuracy.of(*id, Some(value), hot_shunt)));
        let errors =
            estimates.clone().map(|(channel, found)| (found.or_target(channel.target), channel));
        let Some((error, channel)) = errors.rev().max_by(|a, b| a.0.total_cmp(&b.0)) else {
            continue;
        };
        let worst = value + outwards * error;
        // The keys give charge current as positive.
        let show = |value: f64| {
            format_value(if channel.unit == "A" { value.abs() } else { value }, &channel.unit)
        };
        let doubted = estimates.rev().max_by_key(|(_, found)| found.status);
        let remark = match doubted.filter(|(_, found)| found.status > CalibrationStatus::AgeUnknown)
        {
            Some((doubted, found)) => {
                any_assumed = true;
                format!("* {}: {}", doubted.name, found.status.words())
            }
            None => format!("  {}", channel.name),
        };
        writeln!(out, "  {key:<22}{:>9} trips by {:>9} {remark}", show(value), show(worst))?;
        if let Some(rating) = rating.filter(|rating| outwards * (worst - rating) > 1e-9) {
            warnings.push(format!(
                "{key} may not trip until {} is truly at {}, past the cell's rating of {}; move the limit inwards, or calibrate",
                channel.name,
                show(worst),
                show(rating)
            ));
        }
    }
    if any_assumed {
        writeln!(
            out,
            "  * Only if the channel meets its accuracy target, which nothing shows; see `packctl calibrate guide`."
        )?;
    }
    Ok(warnings)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::calibration::{ChannelCalibration, Curve, Record};

    fn checked(uncertainty: f64) -> (String, Vec<String>) {
        let mut settings = crate::config::reference();
        for (cell, id) in settings.rules.layout.cell_voltages.iter().enumerate() {
            let uncertainty = Some(if cell == 2 { uncertainty } else { 0.003 });
            settings.calibration.channels[id.0] = Some(ChannelCalibration {
                record: Record { uncertainty, ..Record::default() },
                ..Curve::line(1.0, 0.0).into()
            });
        }
        let mut out = Vec::new();
        let warnings = report(&settings, WallTime(0), &mut out).unwrap();
        (String::from_utf8(out).unwrap().split_whitespace().collect::<Vec<_>>().join(" "), warnings)
    }

    #[test]
    fn the_worst_board_sets_the_trip_point() {
        let (text, warnings) = checked(0.004);
        for line in [
            "cell_min_v 2.500 V trips by 2.496 V cell.3.voltage",
            "cell_max_v 3.800 V trips by 3.804 V cell.3.voltage",
            "charge_max_a 180.0 A trips by 181.0 A * pack.current: uncalibrated",
        ] {
            assert!(text.contains(line), "{text}");
        }
        assert_eq!(warnings, [""; 0]);
    }

    #[test]
    fn a_trip_past_the_rating_is_warned_of() {
        let (_, warnings) = checked(0.15);
        assert_eq!(warnings.len(), 1);
        assert!(
            warnings[0]
                .contains("cell.3.voltage is truly at 3.950 V, past the cell's rating of 3.900 V")
        );
    }
}
