use super::deadlines::deadlines;
use super::*;
use crate::sim::tests::Rig;

fn load_with(edits: &[(&str, &str)]) -> Result<Settings, Problems> {
    let edits: Vec<_> = edits.iter().map(|(old, new)| ("packd.toml", *old, *new)).collect();
    load(&Rig::files(&edits).path().join("packd.toml"))
}

/// The line of the reference file that has `text`.
fn line_of(text: &str) -> Option<usize> {
    reference().text.lines().position(|line| line.contains(text)).map(|index| index + 1)
}

#[rustfmt::skip]
const MISTAKES: &[(&str, &str, &str, &str)] = &[
    ("sum_tolerance_v", "sum_tolerence_v", "limits.sum_tolerence_v", "did you mean `sum_tolerance_v`?"),
    ("cell_max_v = 3.8", "cell_max_v = 3800", "limits.cell_max_v", "looks like millivolts; write it in volts: 3.8"),
    ("cell_min_v = 2.5", "cell_min_v = nan", "limits.cell_min_v", "not a finite number"),
    ("cell_min_c = -20.0", "cell_min_c = 56.0", "limits.cell_min_c", "is not below cell_max_c"),
    ("charge_min_c = 0.0", "charge_min_c = \"0\"", "limits.charge_min_c", "without quotes"),
    ("cell_max_c = 55.0", "cell_max_c = 65.0", "limits.cell_max_c", "outside the cell's ratings; use -25 to 60 °C"),
    ("discharge_max_a = 400.0", "discharge_max_a = 700.0", "limits.discharge_max_a", "reads only from -682.5 to 682.5 A"),
    ("air_max_c = 85.0", "air_max_c = 130.0", "limits.air_max_c", "inside the sensor's range"),
    ("address = 0x13", "address = 0x12", "device.address", "address 0x12 on /dev/i2c-1 already belongs to the device at line"),
    ("address = 0x6f", "address = 0xde", "device.address", "7-bit address"),
    ("cells = 7", "cells = 8", "pack.cells", "nothing measures the voltage of cell 8"),
    ("id = 0", "id = 4", "pack.id", "use 0 to 3"),
    ("heartbeat_line = 27", "heartbeat_line = 17", "relay.heartbeat_line", "already drive_line"),
    ("lost_after_ms = 210", "lost_after_ms = 50", "timing.lost_after_ms", "lost between one scan and the next"),
    ("resistance_ohm = 0.000120", "resistance_ohm = 120", "shunt.resistance_ohm", "out of range"),
];

#[test]
fn each_mistake_is_refused_with_its_line_key_and_remedy() {
    for (old, new, key, says) in MISTAKES {
        let problems = load_with(&[(old, new)]).unwrap_err();
        let problem = problems.0.iter().find(|problem| problem.key.as_deref() == Some(key));
        assert!(
            problem.is_some_and(
                |problem| problem.line == line_of(old) && problem.to_string().contains(says)
            ),
            "{new}: {problems}"
        );
        assert!(problems.0.len() == 1 || *key == "limits.cell_min_c", "{new}: {problems}");
    }
}

#[test]
fn one_run_reports_mistakes_of_every_kind_in_both_files() {
    let folder = Rig::files(&[
        ("packd.toml", "cell_max_v = 3.8", "cell_max_v = 3,8"),
        ("packd.toml", "cell_max_c = 55.0", "cell_max_c = 65.0"),
        ("packd.toml", "charge_max_a = 180.0", "charge_max_a = true"),
        ("packd.toml", "address = 0x13", "address = 0x12"),
        ("calibration.toml", "", "[cell.9.voltage]\nslope = 1.0\n[cell.2.voltage]\noffset = 4"),
    ]);
    let problems = load(&folder.path().join("packd.toml")).unwrap_err();
    assert_eq!(problems.0.len(), 6, "{problems}");
    assert!(problems.0.iter().all(|problem| problem.line.is_some()), "{problems}");
}

#[test]
fn a_misspelt_limit_never_falls_back() {
    let problems = load_with(&[("cell_max_v", "cell_maxv")]).unwrap_err().to_string();
    assert!(
        problems.contains("limits.cell_max_v: is missing")
            && problems.contains("did you mean `cell_max_v`?"),
        "{problems}"
    );
}

#[test]
fn lowering_a_hard_limit_below_its_softer_companions_is_allowed() {
    let limits = load_with(&[
        ("cell_max_c = 55.0", "cell_max_c = 20.0"),
        ("discharge_max_a = 400.0", "discharge_max_a = 50"),
    ])
    .unwrap()
    .rules
    .limits;
    assert_eq!(
        (limits.cell_hot.0, limits.charge_hot.0, limits.discharge_max.0),
        (20.0, 20.0, 50.0)
    );
}

#[test]
fn files_saved_on_windows_give_the_same_settings() {
    let folder =
        Rig::files(&[("calibration.toml", "", "[cell.1.voltage]\nslope = 1.002 # at 23 °C")]);
    let path = folder.path().join("packd.toml");
    let clean = load(&path).unwrap();
    let ways: [fn(String) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}{text}").into_bytes(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.chars().map(|letter| u8::try_from(letter).unwrap_or(b'?')).collect(),
    ];
    for save in ways {
        std::fs::write(&path, save(clean.text.replace('\n', "\r\n"))).unwrap();
        std::fs::write(&clean.calibration_path, save(clean.calibration_text.replace('\n', "\r\n")))
            .unwrap();
        let saved = load(&path).unwrap();
        assert_eq!((&saved.rules, &saved.calibration), (&clean.rules, &clean.calibration));
    }
}

#[test]
fn the_worst_case_adds_the_chips_own_sample_age() {
    let worst = |edits| {
        deadlines(&load_with(edits).unwrap())
            .iter()
            .map(|deadline| (deadline.what, deadline.worst.as_millis()))
            .collect::<Vec<_>>()
    };
    // A scan with every read doubled is 2 × (7 × 0.87 + 2 × 0.92 + 0.47) = 16.8 ms. Cell voltage: 256 + 210.
    // Current: 167 + 200 + 16.8. Sum: 167 + 300 + 16.8 - 7 × 0.87. Temperature: 500 + 450 + 16.8.
    assert_eq!(
        worst(&[]),
        [
            ("cell voltage", 466),
            ("current", 383),
            ("sum of cells", 477),
            ("temperature", 966),
            ("lost reading", 210)
        ]
    );
    assert_eq!(
        worst(&[("voltage_delay_ms = 100", "voltage_delay_ms = 200")])[0],
        ("cell voltage", 522)
    );
}

#[test]
fn the_relay_can_be_made_safe_from_a_broken_file_unless_its_polarity_is_in_doubt() {
    let wiring =
        |old, new| load_wiring(&Rig::files(&[("packd.toml", old, new)]).path().join("packd.toml"));
    assert_eq!(wiring("cell_max_v = 3.8", "cell_max_v = 3,8 V").unwrap().relay, reference().relay);
    assert!(wiring("reset_line = 26", "drive_active_low = true").unwrap().relay.drive.active_low);
    for doubtful in ["drive_active_low = yes", "drive_active_low = 1", "drive_activelow = true"] {
        assert!(wiring("reset_line = 26", doubtful).is_err(), "{doubtful}");
    }
}

#[test]
fn no_line_of_the_relay_or_the_charger_may_be_a_chips_or_a_sensors() {
    let folder = Rig::files(&[]);
    let (path, sensors) =
        (folder.path().join("examples/x3100.toml"), folder.path().join("examples/sensors.d"));
    let original = std::fs::read_to_string(&path).unwrap();
    std::fs::create_dir_all(&sensors).unwrap();
    let sensor = "channel = 'speed'\n[source]\ntype = 'pulses'\nline = 100";
    std::fs::write(sensors.join("speed.toml"), sensor).unwrap();
    let load_lines = |key: &str, line: i64| {
        let mut file: toml_edit::DocumentMut =
            format!("{original}\n[charger]\nkind = 'pin'\ncurrent_a = 1").parse().unwrap();
        file["device"][0]["as1_line"] = toml_edit::value(101);
        file["relay"]["charger_line"] = toml_edit::value(102);
        file["relay"][key] = toml_edit::value(line);
        std::fs::write(&path, file.to_string()).unwrap();
        load(&path).err().unwrap_or_default()
    };
    for key in ["drive_line", "heartbeat_line", "feedback_line", "reset_line", "charger_line"] {
        assert!(load_lines(key, 100).to_string().contains("is in use in packd.toml"), "{key}");
        assert!(
            load_lines(key, 101).to_string().contains(&format!("relay.{key}: line 101")),
            "{key}"
        );
        assert_eq!(load_lines(key, 103), Problems::default());
    }
}
