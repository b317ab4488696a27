//! Thirty days are too many for the whole daemon, so here `Manager` reads the modelled cells directly,
//! once a second, rounded as the reference pack's chips round.

use std::path::Path;
use std::time::Duration;

use crate::channel::{Quality, Reading};
use crate::input::TomlFile;
use crate::management::{AfeProperties, Inputs, Manager, Totals};
use crate::protection::{CellSet, State};
use crate::sim::plant::{Plant, Probe};
use crate::sim::scenario::Scenario;
use crate::time::Uptime;
use crate::units::{AmpHours, Amps, Volts};

const SECOND: Duration = Duration::from_secs(1);
const DAY_S: u64 = 86_400;

/// The share of minutes within two sigmas, the RMS and the worst error, and the mean sigma.
fn month(offset: f64, gain: f64, (low, high): (f64, f64)) -> [f64; 4] {
    let settings = crate::config::reference();
    let (rules, layout) = (&settings.rules, &settings.rules.layout);
    let file = TomlFile::parse(Path::new("scenario"), "start_soc = 1.0").unwrap();
    let mut pack = Plant::new(&settings, &Scenario::read(&file, &settings).unwrap());
    pack.connected = true;
    let boards =
        AfeProperties { step: Volts(0.006), sample_age: Duration::ZERO, bypasses: CellSet::EMPTY };
    let mut management =
        Manager::new(settings.cell_model.clone(), rules, boards, None, Totals::default(), None);

    let mut readings = vec![Reading::default(); settings.channels.len()];
    let mut random = fastrand::Rng::with_seed(3);
    let (mut counted, mut errors) = (AmpHours(0.0), Vec::new());
    for time in 1..30 * DAY_S {
        // Twice a day: a drive down to `low`, a rest, and from the sixth hour a charge up to `high`.
        let (in_cycle, soc) = (time % (DAY_S / 2), pack.soc());
        pack.load = match in_cycle {
            600..7200 if soc > low && time % 20 == 0 => Amps(-20.0 + 120.0 * random.f64()),
            600..7200 if soc > low => pack.load,
            21_600..32_400 if soc < high => Amps(-15.0),
            _ => Amps(0.0),
        };
        pack.advance(SECOND);
        let read = |value: f64, step: f64| Reading {
            quality: Quality::Good,
            value: (value / step).round() * step,
            ..Reading::default()
        };
        for (cell, id) in layout.cell_voltages.iter().enumerate() {
            readings[id.0] = read(pack.truth(Probe::CellVoltage(cell)), 0.006);
            readings[layout.cell_temperatures[cell][0].0] = read(
                pack.truth(Probe::CellTemperature(crate::channel::CellSensor::first_on(cell))),
                0.2,
            );
        }
        readings[layout.pack_current.0] = read(pack.load.0 * gain + offset, 1.0 / 6.0);
        counted += Amps(readings[layout.pack_current.0].value) * SECOND;
        management.update(&Inputs {
            rules,
            policy: &settings.management,
            readings: &readings,
            voltages: layout.voltage_extremes(&readings),
            temperatures: layout.temperature_extremes(&readings),
            pack_voltage: None,
            at: Uptime::from_millis(time * 1000),
            state: State::Ready,
            recovery: None,
            counted,
            voltages_doubted: false,
            bypassed: CellSet::EMPTY,
        });
        if time % 60 == 0 {
            errors.push((
                (management.gauge.soc().unwrap() - pack.soc()).abs(),
                management.gauge.sigma().unwrap(),
            ));
        }
    }
    let mean =
        |of: fn(&(f64, f64)) -> f64| errors.iter().map(of).sum::<f64>() / errors.len() as f64;
    [
        mean(|(error, sigma)| f64::from(*error <= 2.0 * sigma)),
        mean(|(error, _)| error * error).sqrt(),
        errors.iter().map(|(error, _)| *error).fold(0.0, f64::max),
        mean(|(_, sigma)| *sigma),
    ]
}

#[test]
#[ignore = "months of pack time"]
fn slow_thirty_days_of_shallow_cycles_with_a_biased_sensor_stay_within_two_sigmas() {
    // A plain count would be out by 6 capacities with the first sensor, and 4 with the second.
    let results = [(0.5, 1.01, (0.4, 0.6)), (-0.3, 0.99, (0.55, 0.85))]
        .map(|(offset, gain, range)| month(offset, gain, range).map(|share| share * 100.0));
    for [inside, rms, worst, sigma] in results {
        println!("{inside:.1} % inside; error {rms:.1} RMS, {worst:.1} at worst; sigma {sigma:.1}");
    }
    // Two sigmas hold 95 % of a normal error, and a sigma that says nothing would pass unless bounded.
    assert!(results.iter().all(|[inside, _, _, sigma]| *inside >= 95.0 && *sigma < 10.0));
}
