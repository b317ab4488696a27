//! The healthy campaign: ordinary use of a pack with ordinary flaws. Any trip here is a false one.

use super::mission::{load, ordinary_currents, rounded};
use crate::channel::ChannelId;
use crate::config::{CanFormat, Settings};
use crate::protection::CurrentSource;
use crate::sim::plant::cell::Chemistry;

/// A name, top-level keys and tables of a scenario file.
pub type Piece = (&'static str, String, String);

pub fn missions(settings: &Settings) -> Vec<Piece> {
    let (limits, capacity) = (&settings.rules.limits, settings.rules.ratings.capacity.0);
    let (discharge, charge) = ordinary_currents(settings);
    let keys = |seconds: f64, soc: f64, ambient: f64| {
        format!("duration_s = {seconds}\nstart_soc = {soc}\nambient_c = {ambient}\n")
    };
    let mild = (limits.charge_cold.0 + 25.0).min(limits.charge_hot.0 - 15.0);
    let cold = (limits.charge_cold.0 - 10.0).max(limits.cell_cold.0 + 5.0);
    let heat = "[[event]]\nat_s = 2\nheat_k_per_s = 0.2\nfor_s = 70\n".to_owned()
        + &load(2.0, discharge / 4.0);
    // Nothing larger than a cell's voltage limits allow.
    let peaks = [
        (0.9 * limits.discharge_max.0).min(7.0 * capacity),
        -(0.9 * limits.charge_max.0).min(3.0 * capacity),
    ];
    let peaks = (0..8)
        .map(|index| load(3.0 + 3.0 * f64::from(index), peaks[index as usize % 2]) + "for_s = 1\n")
        .collect();
    let mut all = vec![
        ("parked", keys(120.0, 0.5, mild), String::new()),
        ("parked-cold", keys(120.0, 0.5, cold), String::new()),
        ("drive", keys(120.0, 0.7, mild), changing_load((-charge, discharge), (0.2, 4.0), 120.0)),
        (
            "fast-load",
            keys(25.0, 0.6, mild),
            changing_load((-charge, discharge), (0.005, 0.06), 25.0),
        ),
        (
            "cold-drive",
            keys(60.0, 0.7, cold),
            changing_load((0.0, discharge / 2.0), (0.2, 4.0), 60.0),
        ),
        ("peaks", keys(30.0, 0.5, mild), peaks),
        ("heat", keys(90.0, 0.7, limits.cell_hot.0 - 22.0), heat),
        ("supply", keys(120.0, 0.6, mild), load(2.0, -charge / 2.0)),
    ];
    if settings.can.interface.is_some() && settings.can.format == CanFormat::Native {
        all.push((
            "drive-to-empty",
            keys(240.0, 0.08, mild),
            load(2.0, discharge) + "obey_limits = true\n",
        ));
    }
    if settings.contactors.is_some_and(|it| it.has_loop) {
        let (gaps, end_s) = super::contactors::loop_gaps(settings);
        all.push(("loop-gaps", keys(end_s, 0.7, mild), load(2.0, discharge / 2.0) + &gaps));
    }
    if settings.management.charger.is_some() {
        // Any fuller, and the odd nickel cell would rest at a usual `cell_max_v` before the charge begins.
        let is_nickel = Chemistry::of(&settings.rules.ratings) == Chemistry::Nickel;
        all.push((
            "charge",
            keys(900.0, if is_nickel { 0.88 } else { 0.93 }, mild),
            "[[event]]\nat_s = 2\ncharger = \"plugged\"\n".into(),
        ));
    }
    all
}

/// A load that jumps about in a range of amperes, after holds in a range of seconds.
fn changing_load(
    (least, most): (f64, f64),
    (shortest, longest): (f64, f64),
    until_s: f64,
) -> String {
    let (mut random, mut at_s, mut events) = (fastrand::Rng::with_seed(1), 3.0, String::new());
    while at_s < until_s {
        events += &load(
            rounded(at_s),
            [least, 0.0, most, least + (most - least) * random.f64()][random.usize(..4)],
        );
        at_s += shortest + (longest - shortest) * random.f64();
    }
    events
}

pub fn flaws(settings: &Settings) -> Vec<Piece> {
    let cells = settings.rules.layout.cells();
    let odd_cells = format!(
        "[[cell]]\nnumber = 1\nsoc_offset = 0.04\ncapacity_factor = 1.05\n[[cell]]\nnumber = {cells}\nsoc_offset = -0.03\ncapacity_factor = 0.85\nresistance_factor = 1.4\n"
    );
    let host = "corrupt_fraction = 0.001\ni2c_hz = 86000\ncall_us = 35\n";
    vec![
        ("none", String::new(), String::new()),
        ("noise", String::new(), sensor_errors(settings, false, true)),
        ("offsets", String::new(), sensor_errors(settings, true, false)),
        ("corrupt transfers on a slow host", host.into(), String::new()),
        ("odd cells", String::new(), odd_cells.clone()),
        ("all of these", host.into(), odd_cells + &sensor_errors(settings, true, true)),
    ]
}

/// A calibrated channel is off by up to its recorded uncertainty, and any other as it leaves the factory.
fn sensor_errors(settings: &Settings, offsets: bool, noisy: bool) -> String {
    let layout = &settings.rules.layout;
    let shunts = match layout.current_source {
        CurrentSource::Bidirectional(both) | CurrentSource::Direct(both) => vec![both],
        CurrentSource::OneWay { discharge, charge } => {
            [discharge].into_iter().chain(charge).collect()
        }
    };
    let amps = settings.rules.limits.discharge_max.0;
    let parts = [layout.shunt_temperature, layout.fuse_temperature, layout.air_temperature];
    // A front end that measures its own stack is trimmed to 0.35 %, and anything else to 1.25 %.
    let own_stack = settings.sources.iter().any(|source| {
        let has = |id: &ChannelId| source.channels.contains(id);
        layout.pack_voltage.as_ref().is_some_and(has) && layout.cell_voltages.iter().any(has)
    });
    let pack_gain = if own_stack { 0.0035 } else { 0.0125 };
    // Channels, with their gain error, offset and noise.
    let kinds: [(Vec<ChannelId>, f64, f64, f64); 5] = [
        (layout.cell_voltages.clone(), 0.002, 0.006, 0.003),
        (
            layout.pack_voltage.into_iter().collect(),
            pack_gain,
            0.03,
            0.02 * (layout.cells() as f64).sqrt(),
        ),
        (
            layout
                .temperature_sensors()
                .map(|(_, id)| id)
                .chain(parts.into_iter().flatten())
                .collect(),
            0.01,
            2.0,
            0.2,
        ),
        (shunts, 0.0125, 0.002 * amps, 0.00075 * amps),
        (
            layout.link_voltage.into_iter().collect(),
            0.0125,
            0.03,
            0.02 * (layout.cells() as f64).sqrt(),
        ),
    ];
    let (mut random, mut tables) = (fastrand::Rng::with_seed(2), String::new());
    for (channels, gain, offset, noise) in kinds {
        for id in channels {
            let uncertainty =
                settings.calibration.channels[id.0].as_ref().and_then(|entry| entry.uncertainty());
            let (gain, offset) =
                uncertainty.map_or((gain, offset), |uncertainty| (0.0, uncertainty));
            let mut up_to =
                |size: f64| if offsets { size * (2.0 * random.f64() - 1.0) } else { 0.0 };
            let (gain, offset) = (rounded(1.0 + up_to(gain)), rounded(up_to(offset)));
            let (name, noise) =
                (&settings.channels[id].name, if noisy { rounded(noise) } else { 0.0 });
            tables += &format!(
                "[[error]]\nchannel = \"{name}\"\ngain = {gain}\noffset = {offset}\nnoise = {noise}\n"
            );
        }
    }
    tables
}
