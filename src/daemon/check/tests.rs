//! The warnings of lost protection.

use super::lost_protection;
use crate::config;
use crate::sim::tests::Rig;

const MAIN: &str = "packd.toml";
const CALIBRATION: &str = "calibration.toml";
const SPEED: &str = "examples/lfev-car/31-dyno-speed.toml";
const MOTOR: &str = "examples/lfev-car/32-dyno-motor-current.toml";
const MAX14921: &str = "examples/max14921.toml";
const LTC6811: &str = "examples/ltc6811.toml";
const X3100: &str = "examples/x3100.toml";

fn warnings(edits: &[(&str, &str, &str)]) -> String {
    let pack = match edits[0].0 {
        CALIBRATION => MAIN,
        SPEED | MOTOR => "examples/lfev-car.toml",
        pack => pack,
    };
    let settings = config::load(&Rig::files(edits).path().join(pack));
    lost_protection(&settings.unwrap_or_else(|problems| panic!("{problems}"))).join("\n")
}

#[test]
fn no_shipped_pack_is_warned_of() {
    let etc = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("etc");
    let examples = etc.join("examples").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let packs: Vec<_> = examples.filter(|path| path.is_file()).chain([etc.join(MAIN)]).collect();
    assert!(packs.len() >= 7);
    for path in packs {
        assert_eq!(lost_protection(&config::load(&path).unwrap()), [""; 0], "{path:?}");
    }
}

/// (file, old text, new text, what the warning says); nothing said means no warning.
#[rustfmt::skip]
const CASES: &[(&str, &str, &str, &str)] = &[
    (MAIN, "[limits]", "[limits]\nidle_a = 90", "charge_min_c"),
    (MAIN, "[limits]", "[limits]\nidle_a = 6", ""),
    (X3100, "[limits]", "[limits]\nidle_a = 1", "charge_min_c"),
    (MAIN, "current_a = 30.0", "current_a = 0.9", "idle_a = 1"),
    (MAIN, "open_relay_max_a = 5.0", "open_relay_max_a = 900", "welded relay"),
    (MAIN, "open_relay_max_a = 5.0", "open_relay_max_a = 15", ""),
    (X3100, "[limits]", "[limits]\nopen_relay_max_a = 2", "welded relay"),
    (MAIN, "capacity_ah = 60.0", "capacity_ah = 2000", "idle_a = 33"),
    (MAIN, "capacity_ah = 60.0", "capacity_ah = 6", "over 20 C"),
    (MAIN, "sum_tolerance_v = 1.2", "sum_tolerance_v = 20", "voltage_mismatch does not trip on the sum of the cells; use at most 2.38"),
    (MAIN, "sum_tolerance_v = 1.2", "sum_tolerance_v = 2.38", ""),
    (LTC6811, "sum_tolerance_v = 2.5", "sum_tolerance_v = 5", ""),
    (MAIN, "[timing]", "[timing]\nrelay_delay_ms = 8000", "relay_feedback"),
    (MAIN, "[timing]", "[timing]\nrelay_delay_ms = 500", ""),
    (MAIN, "discharge_sustained_a = 300.0", "discharge_sustained_a = 450", "sustained_discharge_overcurrent never"),
    (MAIN, "charge_sustained_a = 120.0", "charge_sustained_a = 180", "sustained_charge_overcurrent never"),
    // 300 A empties 60 Ah in 720 s.
    (MAIN, "sustained_s = 30", "sustained_s = 721", "whole charge"),
    (MAIN, "sustained_s = 30", "sustained_s = 719", ""),
    (MAIN, "rated_min_v = 2.0", "rated_min_v = 0.5", "recovery"),
    (MAIN, "charge_min_c = 0.0", "charge_min_c = -20", "plates lithium"),
    (MAIN, "[can]", "[can]\nallow_clear = true", "clear the latch"),
    (MAIN, "", "[health]\nweak_fraction = 0", "weak_cell"),
    (MAIN, "", "[health]\nresistance_factor = 100", "high_resistance"),
    (MAX14921, "sampling_ms = 4.0", "sampling_ms = 0.1", "sampling_ms"),
    (MAX14921, "sampling_ms = 4.0", "stall_ms = 1000", "droop"),
    (MAX14921, "open_wire_ms = 0.3", "open_wire_ms = 0.001", "open wire"),
    ("examples/ds2762.toml", "self_heating_k_per_w = 60.0", "self_heating_k_per_w = 1000", "takes 90 K"),
    (SPEED, "delay_ms = 200", "delay_ms = 600000", "sensor_high"),
    (SPEED, "[source]", "[source]\ndebounce_ms = 5", "above 100 Hz"),
    (MOTOR, "[source]", "[limits]\nwhen_lost = 'trip'\n[source]\ntimeout_ms = 60000", "60000 ms old"),
    (MOTOR, "[source]", "[source]\ntimeout_ms = 60000", ""),
    // (77 × 0.55 + 11) × 0.55 + 11 = 40.3
    (CALIBRATION, "", "[cell.3.temperature]\nslope = 0.55\noffset = 11\nrelation = { slope = 0.55, offset = 11 }",
        "cell.3.temperature hides an overheated cell: a reading of 77.0 °C is taken for 40.3 °C"),
    (CALIBRATION, "", "[cell.3.temperature]\nslope = 0.7\noffset = 7\n[fuse.temperature]\nslope = 0.7\noffset = 7", ""),
    (CALIBRATION, "", "[cell.3.temperature]\noffset = 24", "charge_min_c does not trip"),
    (CALIBRATION, "", "[air.temperature]\nslope = 0.5", "an overheated relay"),
    (CALIBRATION, "", "[cell.7.voltage]\nslope = 0.85", "cell.7.voltage hides an overcharged cell"),
    (CALIBRATION, "", "[cell.7.voltage]\noffset = 0.25", "an empty cell"),
    (CALIBRATION, "", "[cell.7.voltage]\nslope = 1.02\noffset = -0.03\n[shunt]\nresistance_ohm = 126e-6", ""),
    (CALIBRATION, "", "[shunt]\nresistance_ohm = 132e-6\n[shunt.discharge]\nslope = 0.9", "discharge_max_a does not trip"),
    (CALIBRATION, "", "[shunt]\ntempco_per_k = 0.005", "discharge_max_a does not trip"),
    (CALIBRATION, "", "[shunt.charge]\noffset = -30", "a charger on a welded relay"),
];

#[test]
fn a_setting_that_defeats_a_protection_is_named_and_its_sound_neighbour_is_not() {
    let wrong = CASES.iter().filter_map(|&(file, old, new, says)| {
        let said = warnings(&[(file, old, new)]);
        (!said.contains(says) || said.is_empty() != says.is_empty())
            .then(|| format!("{new}: {said}"))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn wide_ratings_do_not_excuse_wide_limits() {
    let wide = [
        (MAIN, "rated_max_v = 3.9", "rated_max_v = 4.3"),
        (MAIN, "cell_max_v = 3.8", "cell_max_v = 4.25"),
        (MAIN, "rated_min_v = 2.0", "rated_min_v = 1.5"),
        (MAIN, "cell_min_v = 2.5", "cell_min_v = 1.6"),
        (MAIN, "rated_max_c = 60.0", "rated_max_c = 100"),
        (MAIN, "cell_max_c = 55.0", "cell_max_c = 90"),
        (MAIN, "cells/lfp.toml", "cells/nca.toml"),
    ];
    let faults = ["cell_overvoltage", "cell_undervoltage", "cell_overtemperature"];
    let (lfp, nca) = (warnings(&wide[..6]), warnings(&wide));
    assert_eq!(faults.map(|fault| lfp.contains(fault)), [true, true, true], "{lfp}");
    assert_eq!(faults.map(|fault| nca.contains(fault)), [false, true, true], "{nca}");
}

#[test]
fn coverage_counts_cells_not_groups_and_no_sensor_that_is_left_out() {
    let out = "[[left_out]]\nchannel = 'cell.2.temperature'\nreason = 'torn'";
    let four = (MAIN, "[cell]", "[cell]\nparallel = 4");
    let touching = (MAIN, "[cell]", "[cell]\nparallel = 4\ncells_per_sensor = 2");
    for (edits, said, warns) in [
        (&[Rig::MORE_SENSORS][..], "9 sensors on 7 of 7 cells, 100 %", false),
        (&[four], "7 groups of 4 cells in parallel", true),
        (&[four], "meets  the 20 % of Formula SAE\n  misses the 30 % of Formula Student", true),
        (&[four, Rig::MORE_SENSORS], "9 sensors on 9 of 28 cells, 32.1 %", false),
        (&[four, Rig::MORE_SENSORS, (MAIN, "", out)], "8 sensors on 8 of 28 cells, 28.5 %", true),
        (&[touching, Rig::MORE_SENSORS], "9 sensors on 16 of 28 cells, 57.1 %", false),
        (&[(MAIN, "", out)], "warning: cell.2.temperature is left out, so cell 2 has no", false),
    ] {
        let (settings, mut text) = (config::load(&Rig::files(edits).path().join(MAIN)), Vec::new());
        super::report(&settings.unwrap(), &mut text).unwrap();
        let text = String::from_utf8(text).unwrap();
        assert!(text.contains(said) && text.contains("fewer than 30 %") == warns, "{text}");
    }
}

#[test]
fn the_precharge_is_worked_out_and_a_last_pole_without_its_contact_is_named() {
    let printed = |without: &[&str]| {
        let files = crate::sim::tests::contactors::files(without, "");
        let mut out = Vec::new();
        super::report(&crate::config::load(&files.path().join("packd.toml")).unwrap(), &mut out)
            .unwrap();
        String::from_utf8(out).unwrap()
    };
    // 10 Ω × 0.03 F × ln 20, and 0.03 F × (7 × 3.8 V)² / 2.
    let whole = printed(&[]);
    assert!(whole.contains("takes 0.90 s") && whole.contains("leaves 11 J"), "{whole}");
    let warning = "warning: there is no positive_feedback_line";
    assert!(!whole.contains(warning) && printed(&["positive_feedback"]).contains(warning));
}
