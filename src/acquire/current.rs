//! Works out `pack.current` from what the current chips see across the shunt.

use crate::calibration::Calibration;
use crate::channel::{Quality, Reading};
use crate::protection::{CurrentSource, ProtectionSettings};
use crate::units::{Amps, Celsius, Quantity};

pub fn pack_current(
    readings: &[Reading],
    rules: &ProtectionSettings,
    calibration: &Calibration,
) -> Reading {
    let layout = &rules.layout;
    let sensed = match layout.current_source {
        CurrentSource::Direct(channel) => {
            let sensed @ Reading { value: raw, .. } = readings[channel.0];
            return Reading { value: calibration.apply(layout.pack_current, raw), raw, ..sensed };
        }
        CurrentSource::Bidirectional(channel) => readings[channel.0],
        CurrentSource::OneWay { discharge, charge } => {
            let discharge = one_way(readings[discharge.0]);
            charge.map_or(discharge, |charge| difference(discharge, one_way(readings[charge.0])))
        }
    };
    // Without its temperature the shunt is at most 2 % off, and that loss is a fault of its own.
    let shunt = &calibration.shunt;
    let temperature = layout
        .shunt_temperature
        .and_then(|id| readings[id.0].bound())
        .map_or(shunt.reference, Celsius);
    let raw = sensed.value * (rules.nominal_shunt / shunt.resistance_at(temperature));
    Reading { value: calibration.apply(layout.pack_current, raw), raw, ..sensed }
}

/// With the relay open, the board's own draw is about one step of the chip, so the measured constant is
/// the better figure.
pub fn while_open(measured: Amps, parasitic: Amps, idle: Amps) -> Amps {
    if measured.abs() <= idle && parasitic.0 > 0.0 { parasitic } else { measured }
}

/// Such a chip reads zero for any reverse current, so its offset says nothing there.
fn one_way(reading: Reading) -> Reading {
    Reading { value: if reading.raw > 0.0 { reading.value.max(0.0) } else { 0.0 }, ..reading }
}

fn difference(discharge: Reading, charge: Reading) -> Reading {
    let quality = match (discharge.quality, charge.quality) {
        (Quality::Good, other)
        | (other, Quality::Good | Quality::Saturated)
        | (Quality::Saturated, other) => other,
        (other, _) => other,
    };
    Reading {
        quality,
        saturated_high: discharge.quality == Quality::Saturated,
        stuck: false,
        value: discharge.value - charge.value,
        raw: discharge.raw - charge.raw,
        at: discharge.at.min(charge.at),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Uptime;
    use crate::units::Ohms;

    fn current(discharge: f64, charge: f64, shunt_c: f64, relay_closed: bool) -> f64 {
        let mut settings = crate::config::reference();
        settings.calibration.shunt.resistance = Ohms(125e-6);
        let mut readings = vec![Reading::default(); settings.channels.len()];
        for (name, value) in [
            ("shunt.discharge", discharge),
            ("shunt.charge", charge),
            ("shunt.temperature", shunt_c),
        ] {
            readings[settings.channels.find(name).unwrap().0] =
                Reading { quality: Quality::Good, value, raw: value, ..Reading::default() };
        }
        let measured =
            pack_current(&readings, &settings.rules, &settings.calibration).good().unwrap();
        if relay_closed { measured } else { while_open(Amps(measured), Amps(0.12), Amps(1.0)).0 }
    }

    #[test]
    fn the_measured_resistance_and_its_temperature_are_used() {
        // 60 mV reads as 500 A at the nominal 120 µΩ. Over 125 µΩ it is 480 A; 50 K hotter, 480 / 1.01.
        assert!((current(500.0, 0.0, 25.0, true) - 480.0).abs() < 1e-9);
        assert!((current(500.0, 0.0, 75.0, true) - 475.2475).abs() < 1e-4);
        assert!((current(0.0, 50.0, 25.0, true) + 48.0).abs() < 1e-9);
    }

    #[test]
    fn the_parasitic_load_counts_only_while_open_and_never_hides_real_current() {
        assert_eq!(current(0.0, 0.0, 25.0, false), 0.12);
        assert_eq!(current(1.0 / 6.0, 0.0, 25.0, false), 0.12);
        assert_eq!(current(0.0, 0.0, 25.0, true), 0.0);
        assert!((current(50.0, 0.0, 25.0, false) - 48.0).abs() < 1e-9);
        assert!((current(0.0, 50.0, 25.0, false) + 48.0).abs() < 1e-9);
    }

    #[test]
    fn a_one_way_chip_never_reports_its_offset_as_current() {
        let value = |raw, value| one_way(Reading { raw, value, ..Reading::default() }).value;
        assert_eq!([value(0.0, 0.4), value(0.17, -0.2), value(0.17, 0.5)], [0.0, 0.0, 0.5]);
    }

    #[test]
    fn the_raw_current_is_negative_in_charge() {
        let raw = |raw| Reading { raw, ..Reading::default() };
        assert_eq!(difference(raw(0.0), raw(50.0)).raw, -50.0);
    }

    #[test]
    fn the_current_is_as_old_as_the_older_of_its_two_chips() {
        let at = |millis| Reading { at: Uptime::from_millis(millis), ..Reading::default() };
        for (discharge, charge) in [(100, 300), (300, 100)] {
            assert_eq!(difference(at(discharge), at(charge)).at, Uptime::from_millis(100));
        }
    }
}
