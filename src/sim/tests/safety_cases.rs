//! The scenarios in `$PACKD_SHARED/cases/safety`, on which the first release was unsafe or tripped falsely.

use std::path::Path;

use super::Rig;

type Edit = (&'static str, &'static str, &'static str);

const LARGE: &[Edit] = &[("packd.toml", "capacity_ah = 60.0", "capacity_ah = 300.0")];
const NO_FEEDBACK: &[Edit] = &[("packd.toml", "feedback_line", "# feedback_line")];

/// The file, its pack, a fault that must be latched at the end or none at all, and a warning that must stand.
#[rustfmt::skip]
const CASES: &[(&str, &str, &[Edit], &str, &str)] = &[
    ("balancing-looks-frozen", "packd", &Rig::NICKEL, "", ""),
    ("bleed-left-on", "packd", &[], "measurement_lost cell.3.voltage", "balancing"),
    ("both-chips-same-way", "packd", &[], "current_mismatch pack.current", ""),
    ("cold-trickle", "packd", LARGE, "cell_undertemperature cell.1.temperature", ""),
    ("fast-load-ds2762", "examples/ds2762", &[], "", ""),
    ("frozen-overcharge", "packd", &[], "measurement_lost cell.3.voltage", ""),
    ("frozen-then-power-cut", "packd", &[], "measurement_lost cell.3.voltage", ""),
    ("lagging-cell", "packd", &[], "", ""),
    ("noise-max14921", "examples/max14921", &[], "", ""),
    ("noise-x3100", "examples/x3100", &[], "", ""),
    ("offset-in-the-cold", "examples/ltc6811", &[], "", ""),
    ("one-cell-reads-low", "packd", &Rig::NICKEL, "", "voltage_mismatch"),
    ("reversed-cold-charge", "packd", &[], "current_mismatch pack.current", ""),
    ("shunt-leads-dead", "packd", &[], "current_mismatch pack.current", ""),
    ("shunt-leads-dead", "examples/ltc6811", &[], "current_mismatch pack.current", ""),
    ("welded-at-boot", "packd", NO_FEEDBACK, "current_with_relay_open pack.current", ""),
];

#[test]
#[ignore = "plays twenty hours"]
fn slow_each_recorded_case_gives_its_right_result() {
    let Some(shared) = std::env::var_os("PACKD_SHARED") else { return };
    for &(name, config, edits, fault, warning) in CASES {
        let text =
            std::fs::read_to_string(Path::new(&shared).join(format!("cases/safety/{name}.toml")))
                .unwrap();
        let seconds = text.lines().find_map(|line| line.strip_prefix("duration_s = ")).unwrap();
        let mut rig = Rig::start(Rig::files(edits), &format!("{config}.toml"), &text);
        let faults = rig.run_to(seconds.parse().unwrap()).faults();
        let as_expected =
            if fault.is_empty() { faults.is_empty() } else { faults.iter().any(|it| it == fault) };
        assert!(as_expected && rig.closed() == fault.is_empty(), "{name}: {faults:?}");
        assert!(warning.is_empty() || rig.warnings().iter().any(|it| it == warning), "{name}");
        assert_eq!(rig.harmed(), None, "{name}");
        assert!(name != "bleed-left-on" || rig.world().pack.cells[2].soc > 0.99);
    }
}
