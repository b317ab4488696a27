//! Every row of the fault table trips in time at the pin, and not from just inside its limit.

use std::path::Path;

use super::Rig;
use crate::protection::faults::TABLE;

const FAST: f64 = 0.480;
const SLOW: f64 = 0.980;

struct Case {
    fault: &'static str,
    /// Event keys, with `{}` for the value.
    event: &'static str,
    beyond: &'static str,
    inside: &'static str,
    deadline: f64,
}

const fn case(
    fault: &'static str,
    event: &'static str,
    beyond: &'static str,
    inside: &'static str,
    deadline: f64,
) -> Case {
    Case { fault, event, beyond, inside, deadline }
}

/// The limits are those in etc/packd.toml. Each value is one or two converter steps from its limit.
#[rustfmt::skip]
const CASES: &[Case] = &[
    case("cell_overvoltage cell.3.voltage", "set = 'cell.3.voltage'\nvalue = {}", "3.805", "3.797", FAST),
    case("cell_overvoltage cell.7.voltage", "set = 'cell.7.voltage'\nvalue = {}", "6.5", "3.797", FAST),
    case("cell_undervoltage cell.1.voltage", "set = 'cell.1.voltage'\nvalue = {}", "2.495", "2.503", FAST),
    case("cell_overtemperature cell.4.temperature", "set = 'cell.4.temperature'\nvalue = {}", "55.0", "54.8", SLOW),
    case("cell_undertemperature cell.5.temperature", "set = 'cell.5.temperature'\nvalue = {}", "-20.2", "-20.0", SLOW),
    case("cell_overtemperature cell.4.temperature", "load_a = -20\nset = 'cell.4.temperature'\nvalue = {}", "50.0", "49.8", SLOW),
    case("cell_undertemperature cell.5.temperature", "load_a = -20\nset = 'cell.5.temperature'\nvalue = {}", "-0.2", "0.0", SLOW),
    case("discharge_overcurrent pack.current", "for_s = 10\nload_a = {}", "400.3", "399.7", FAST),
    case("discharge_overcurrent pack.current", "for_s = 10\nload_a = {}", "900", "399.7", FAST),
    case("charge_overcurrent pack.current", "for_s = 10\nload_a = {}", "-180.3", "-179.7", FAST),
    case("sustained_discharge_overcurrent pack.current", "load_a = {}", "300.3", "299.7", 30.0 + FAST),
    case("sustained_charge_overcurrent pack.current", "load_a = {}", "-120.3", "-119.7", 30.0 + FAST),
    case("shunt_overtemperature shunt.temperature", "set = 'shunt.temperature'\nvalue = {}", "110.1", "109.9", SLOW),
    case("fuse_overtemperature fuse.temperature", "set = 'fuse.temperature'\nvalue = {}", "110.1", "109.9", SLOW),
    case("air_overtemperature air.temperature", "set = 'air.temperature'\nvalue = {}", "85.0", "84.5", SLOW),
    case("measurement_lost cell.5.voltage", "fail = 'cell.5.voltage'\nmode = 'nak'\nfor_s = {}", "5", "0.1", FAST),
    case("measurement_lost cell.5.voltage", "fail = 'cell.5.voltage'\nmode = 'hang'\nfor_s = {}", "1e6", "0.1", FAST),
    case("measurement_lost cell.5.voltage", "fail = 'cell.5.voltage'\nmode = 'ones'\nfor_s = {}", "5", "0.1", FAST),
    case("measurement_lost cell.5.voltage", "fail = 'cell.5.voltage'\nmode = 'zeros'\nfor_s = {}", "5", "0.1", FAST),
    case("measurement_lost pack.current", "fail = 'pack.current'\nmode = 'ones'\nfor_s = {}", "5", "0.1", FAST),
    case("measurement_lost pack.current", "fail = 'shunt.charge'\nmode = 'zeros'\nfor_s = {}", "5", "0.1", FAST),
    case("measurement_lost air.temperature", "fail = 'air.temperature'\nmode = 'zeros'\nfor_s = {}", "5", "0.1", FAST),
    case("measurement_lost air.temperature", "fail = 'air.temperature'\nmode = 'ones'\nfor_s = {}", "5", "0.1", FAST),
    case("measurement_lost cell.2.voltage", "set = 'cell.2.voltage'\nvalue = {}", "0.0", "2.6", FAST),
    case("measurement_implausible fuse.temperature", "set = 'fuse.temperature'\nvalue = {}", "-50", "-49", FAST),
    case("measurement_implausible cell.6.temperature", "set = 'cell.6.temperature'\nvalue = {}", "-50", "-19", FAST),
    // At half charge the seven cells give 23.1 V. A change of 0.4 V would leave any one of them inside its limits.
    case("voltage_mismatch pack.voltage", "set = 'pack.voltage'\nvalue = {}", "24.4", "23.5", FAST),
    case("voltage_mismatch pack.voltage", "set = 'pack.voltage'\nvalue = {}", "21.8", "22.7", FAST),
    case("relay_feedback", "relay = 'stuck-open'\nfor_s = {}", "5", "0.1", FAST),
];

/// The faults that one event on the reference pack cannot cause, each with the test that does cause it.
#[rustfmt::skip]
const EXCEPTIONS: &[(&str, &str)] = &[
    ("state_lost", "a_damaged_database_is_set_aside_and_the_pack_runs_after_one_reset"),
    ("current_with_relay_open", "current_with_the_relay_open_is_a_fault_of_its_own"),
    ("unclean_restart", "a_crash_latches_but_switching_on_and_a_clean_restart_do_not"),
    ("recovery_current", "recovery_ends_on_too_much_current_the_wrong_direction_or_the_rating"),
    ("held_open", "a_calibration_holds_the_relay_open_and_leaves_it_latched"),
    ("sensor_high", "a_limit_warns_or_trips_after_calibration_and_follows_a_reload"),
    ("sensor_low", "a_sensor_that_clips_is_beyond_the_limit_at_that_end_even_if_calibration_inverts_it"),
    ("charger_overcurrent", "a_charger_that_ignores_its_limit_latches_a_fault"),
    ("current_mismatch", "dead_shunt_leads_trip_within_the_deadline_on_every_pack"),
    ("temperature_mismatch", "a_stuck_or_cold_thermometer_warns_and_trips_once_the_pack_is_hot"),
    ("negative_contactor_welded", "a_contact_names_a_welded_or_stuck_contactor"),
    ("positive_contactor_welded", "a_contact_names_a_welded_or_stuck_contactor"),
    ("precharge_relay_welded", "a_contact_names_a_welded_or_stuck_contactor"),
    ("precharge_too_fast", "a_bad_link_is_too_fast_or_too_slow"),
    ("precharge_too_slow", "a_bad_link_is_too_fast_or_too_slow"),
    ("negative_contactor_stuck", "a_contact_names_a_welded_or_stuck_contactor"),
    ("insulation_low", "low_insulation_warns_and_then_trips_on_either_monitor"),
    ("positive_contactor_stuck", "a_contact_names_a_welded_or_stuck_contactor"),
    ("precharge_relay_stuck", "a_contact_names_a_welded_or_stuck_contactor"),
];

fn play(case: &Case, value: &str, at: f64, seed: usize) -> Rig {
    Rig::new(&format!(
        "start_soc = 0.5\nseed = {seed}\n[[event]]\nat_s = {at}\n{}",
        case.event.replace("{}", value)
    ))
}

/// Event times that fall at many places in the period and in the chips' own cycles.
fn moments(case: &Case) -> impl Iterator<Item = (usize, f64)> {
    (0..if case.deadline > SLOW { 2 } else { 12 }).map(|index| (index, 3.0 + 0.0237 * index as f64))
}

#[test]
fn each_fault_opens_the_relay_within_its_deadline() {
    for case in CASES {
        for (seed, at) in moments(case) {
            let mut rig = play(case, case.beyond, at, seed);
            let opened = rig.run_to(at + case.deadline + 0.1).opened_at();
            let in_time = opened.is_some_and(|opened| (at..=at + case.deadline).contains(&opened));
            assert!(in_time, "{} at {at}: opened at {opened:?}", case.fault);
            assert!(
                rig.faults().contains(&case.fault.to_owned()),
                "{}: {:?}",
                case.fault,
                rig.faults()
            );
        }
    }
}

#[test]
fn nothing_trips_from_just_inside_its_limit() {
    for case in CASES {
        for (seed, at) in moments(case) {
            let mut rig = play(case, case.inside, at, seed);
            rig.run_to(at + case.deadline + 3.0);
            assert!(
                rig.closed() && rig.opened_at().is_none(),
                "{} at {at}: {:?}",
                case.fault,
                rig.faults()
            );
        }
    }
}

/// The body of the test of that name in a file or folder, unless it is ignored.
fn body_of_test(path: &Path, name: &str) -> Option<String> {
    if path.is_dir() {
        let mut entries = std::fs::read_dir(path).unwrap();
        return entries.find_map(|entry| body_of_test(&entry.unwrap().path(), name));
    }
    let text = std::fs::read_to_string(path).ok()?;
    let (_, rest) = text.split_once(&format!("\n\n#[test]\nfn {name}() {{"))?;
    Some(rest.split_once("\n}")?.0.to_owned())
}

#[test]
fn the_cases_cover_the_fault_table() {
    let without_a_case = (TABLE.iter().map(|row| row.name))
        .filter(|name| CASES.iter().all(|case| case.fault.split(' ').next() != Some(name)));
    assert_eq!(
        Vec::from_iter(without_a_case),
        Vec::from_iter(EXCEPTIONS.iter().map(|(fault, _)| *fault)),
        "give each fault a row in CASES, or else one in EXCEPTIONS, in the table's order"
    );
    for (fault, test) in EXCEPTIONS {
        let body = body_of_test(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), test);
        let expects_it = body.is_some_and(|body| body.contains(&format!("\"{fault}")));
        assert!(expects_it, "no test {test} expects {fault}");
    }
}

#[test]
fn sustained_current_may_be_passed_for_its_whole_time() {
    for amps in [350, -150] {
        let scenario =
            format!("start_soc = 0.5\n[[event]]\nat_s = 1\nload_a = {amps}\nfor_s = 29.5");
        let mut rig = Rig::new(&scenario);
        assert_eq!((rig.run_to(40.0).opened_at(), rig.closed()), (None, true), "{amps} A");
    }
}

#[test]
fn current_with_the_relay_open_is_a_fault_of_its_own() {
    for (amps, expected) in [(5.3, true), (-5.3, true), (4.7, false), (-4.7, false)] {
        let mut rig = Rig::new("[[event]]\nat_s = 1\nset = 'cell.1.temperature'\nvalue = 60");
        rig.run_to(4.0).set("pack.current", amps).run_for(FAST);
        assert_eq!(
            rig.faults().contains(&"current_with_relay_open pack.current".to_owned()),
            expected,
            "{amps} A"
        );
    }
}

#[test]
fn opening_under_load_is_not_taken_for_a_weld_and_a_weld_is() {
    let scenario = "[[event]]\nat_s = 1\nload_a = 390\n[[event]]\nat_s = 3\nset = 'cell.1.temperature'\nvalue = 60\n";
    assert_eq!(
        Rig::new(scenario).run_to(8.0).faults(),
        ["cell_overtemperature cell.1.temperature"]
    );

    let mut welded = Rig::new(&format!("{scenario}relay = 'welded'"));
    assert_eq!(
        welded.run_to(8.0).faults()[1..],
        ["relay_feedback", "current_with_relay_open pack.current"]
    );
}

#[test]
fn a_relay_found_welded_at_the_start_is_never_commanded_closed() {
    let mut rig = Rig::new("[[event]]\nat_s = 0\nrelay = 'welded'");
    assert_eq!(rig.run_to(3.0).faults(), ["relay_feedback"]);
    assert_eq!(rig.world().relay, []);
}

#[test]
fn a_warning_comes_before_the_limit_and_does_not_latch() {
    let mut rig = Rig::new("");
    rig.run_to(3.0).set("cell.2.voltage", 3.75).set("fuse.temperature", 107.0).run_for(1.0);
    assert_eq!(rig.warnings(), ["cell_overvoltage", "fuse_overtemperature"]);
    rig.set("cell.2.voltage", None).set("fuse.temperature", None).run_for(1.0);
    assert_eq!((rig.warnings(), rig.opened_at()), (vec![], None));
}

#[test]
fn a_value_that_keeps_crossing_its_limit_trips() {
    // Each excursion alone is too short: a tenth of the time, against a delay lengthened to a second.
    let files = Rig::files(&[("packd.toml", "current_delay_ms = 150", "current_delay_ms = 1000")]);
    let pulses: String = (1..40)
        .map(|pulse| format!("[[event]]\nat_s = {}\nload_a = 420\nfor_s = 0.2\n", 2 * pulse))
        .collect();
    let mut rig = Rig::start(files, "packd.toml", &pulses);
    assert_eq!(rig.run_to(8.0).opened_at(), None);
    assert_eq!(rig.run_to(80.0).faults(), ["discharge_overcurrent pack.current"]);
}

#[test]
fn a_sensor_that_flickers_between_open_and_too_hot_trips_in_time() {
    let flicker = |index| {
        format!(
            "[[event]]\nat_s = {}\nset = 'air.temperature'\nvalue = -70\nfor_s = 0.1\n",
            3.1 + 0.2 * f64::from(index)
        )
    };
    let scenario = "[[event]]\nat_s = 3\nset = 'air.temperature'\nvalue = 95\n".to_owned()
        + &(0..9).map(flicker).collect::<String>();
    // The worst case that `packd check` prints.
    assert_eq!(Rig::new(&scenario).run_to(3.762).faults(), ["air_overtemperature air.temperature"]);
}

#[test]
fn a_saturated_reading_is_beyond_the_limit_whatever_its_calibration_says() {
    // The chip's top code, 682.5 A, then reads as 655 A: inside this limit.
    let files = Rig::files(&[
        ("packd.toml", "discharge_max_a = 400.0", "discharge_max_a = 670.0"),
        ("calibration.toml", "", "[pack.current]\nslope = 0.96"),
    ]);
    let mut rig =
        Rig::start(files, "packd.toml", "[[event]]\nat_s = 1\nset = 'pack.current'\nvalue = 800");
    assert_eq!(rig.run_to(1.0 + FAST).faults(), ["discharge_overcurrent pack.current"]);
    let status = rig.report();
    assert_eq!(
        (status.value("pack.current"), status.channels["pack.current"].quality.name()),
        (None, "saturated")
    );
}

#[test]
fn a_pack_that_is_unsafe_at_the_start_is_never_closed() {
    let mut rig = Rig::new("[[event]]\nat_s = 0\nset = 'cell.1.temperature'\nvalue = 70");
    assert_eq!(rig.run_to(2.0).faults(), ["cell_overtemperature cell.1.temperature"]);
    assert_eq!(rig.world().relay, []);
}
