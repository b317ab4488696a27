//! Daisy chains: boards as teams build them, their deadlines on a slow host, and their own failures.

use std::time::Duration;

use super::Bare;
use crate::channel::cell_voltage;
use crate::chips::{ChipError, Sample};
use crate::config::{self, Settings, deadlines};
use crate::daemon::{check, probe};
use crate::sim::tests::Rig;

const EXAMPLES: [&str; 2] = ["examples/ltc6813.toml", "examples/adbms6830.toml"];
const LTC6811: &str = "examples/ltc6811.toml";
const SLOW_HOST: &str = "call_us = 100\n";
const NTC: &str = "r25_ohm = 1e4, beta_k = 3435, pullup_ohm = 1e4";

type Edits<'a> = &'a [(&'a str, &'a str)];

fn rig(config: &str, edits: Edits<'_>, scenario: &str) -> Rig {
    let edits: Vec<_> = edits.iter().map(|(old, new)| (config, *old, *new)).collect();
    Rig::start(Rig::files(&edits), config, scenario)
}

fn event(at: f64, keys: &str) -> String {
    format!("[[event]]\nat_s = {at:.4}\n{keys}\n")
}

fn failure(at: f64, cell: usize, mode: &str) -> String {
    event(at, &format!("fail = 'cell.{cell}.voltage'\nmode = '{mode}'"))
}

fn warnings(settings: &Settings) -> Vec<String> {
    let mut report = Vec::new();
    check::report(settings, &mut report).unwrap();
    let report = String::from_utf8(report).unwrap();
    report.lines().filter(|line| line.starts_with("warning")).map(str::to_owned).collect()
}

/// The LTC6813 example, with so many cells on this chain instead.
fn with_chain(cells: usize, keys: &str) -> [(String, String); 2] {
    let text = include_str!("../../../../etc/examples/ltc6813.toml");
    let chain = text.split("[[device]]").nth(1).unwrap().to_owned();
    let keys = format!("\nbus = '/dev/spidev0.0'\nvoltage = 'pack.voltage'\n{keys}\n");
    [("cells = 144".into(), format!("cells = {cells}")), (chain, keys)]
}

fn borrowed(edits: &[(String, String); 2]) -> [(&str, &str); 2] {
    edits.each_ref().map(|(old, new)| (old.as_str(), new.as_str()))
}

fn sensors(count: usize, cells: usize) -> String {
    let on: Vec<usize> = (0..count).map(|sensor| sensor % cells + 1).collect();
    format!("thermistors = {{ cells = {on:?}, {NTC} }}")
}

/// On a slow host, with the event at so many moments spread over `span_s`.
fn assert_trips(
    config: &str,
    edits: Edits<'_>,
    keys: &str,
    (span_s, phases): (f64, u32),
    deadline_s: f64,
) {
    for phase in 0..phases {
        let at = 1.6 + span_s * f64::from(phase) / f64::from(phases);
        let mut rig = rig(config, edits, &(SLOW_HOST.to_owned() + &event(at, keys)));
        assert!(rig.run_to(at - 0.001).closed(), "{config} {edits:?}: {:?}", rig.report().devices);
        let took = rig.run_to(at + deadline_s).opened_at().map(|opened| opened - at);
        assert!(
            took.is_some_and(|took| took <= deadline_s),
            "{config} {edits:?}: {keys} at {at} s"
        );
    }
}

fn assert_every_deadline(config: &str, edits: Edits<'_>, phases: u32) {
    let settings = Bare::new(config, edits, "").settings;
    assert_eq!(deadlines::warnings(&settings), [""; 0], "{config} {edits:?}");
    let (layout, cells) = (&settings.rules.layout, settings.rules.layout.cells());
    let sensor = &settings.channels[layout.temperature_sensors().last().unwrap().1].name;
    for (keys, span_s, deadline_s) in [
        (format!("set = 'cell.{cells}.voltage'\nvalue = 3.85"), 0.1, 0.48),
        (format!("fail = 'cell.{cells}.voltage'\nmode = 'open-wire'"), 0.5, 0.48),
        (format!("fail = 'cell.{}.voltage'\nmode = 'open-wire'", cells - 2), 0.5, 0.48),
        (format!("set = '{sensor}'\nvalue = 57"), 0.6, 0.98),
    ] {
        assert_trips(config, edits, &keys, (span_s, phases), deadline_s);
    }
}

#[test]
fn the_examples_are_not_warned_of_and_trip_in_time_on_a_slow_host() {
    for config in EXAMPLES {
        let settings = Bare::new(config, &[], "").settings;
        assert_eq!(warnings(&settings), [""; 0], "{config}");
        assert!(settings.rules.layout.temperature_sensors().count() >= 96);
        assert_every_deadline(config, &[], 7);
    }
}

#[test]
#[ignore = "takes a minute"]
fn slow_the_examples_trip_in_time_at_every_phase() {
    EXAMPLES.into_iter().for_each(|config| assert_every_deadline(config, &[], 173));
    assert_every_deadline(LTC6811, &[("passes = 2", "passes = 11")], 173);
}

#[test]
fn filters_of_100_nf_leave_an_open_wire_found_in_time() {
    assert_every_deadline(LTC6811, &[("passes = 2", "passes = 11")], 5);
    assert_every_deadline(EXAMPLES[0], &[("passes = 2", "passes = 11")], 3);
}

/// Each as its cells, and the keys of its chain.
fn boards() -> Vec<(usize, String)> {
    let lines = "multiplexer = { type = 'gpio', address_gpios = [2, 3, 4, 5], input_gpios = [1], references = [[15, 0]] }";
    vec![
        (144, format!("chip = 'ltc6811'\nchips = 16\ncells_per_chip = 9\n{}", sensors(5, 9))),
        (
            224,
            format!("chip = 'ltc6811'\nchips = 32\ncells_per_chip = 7\n{}\n{lines}", sensors(8, 7)),
        ),
        (224, format!("chip = 'adbms6830'\nchips = 32\ncells_per_chip = 7\n{}", sensors(10, 7))),
        (
            224,
            format!(
                "chip = 'adbms6830'\nchips = 14\ncells_per_chip = 16\n{}\n{lines}",
                sensors(15, 16)
            ),
        ),
        (
            96,
            format!(
                "chip = 'ltc6813'\nchips = 6\ncells_per_chip = 16\n{}\nmultiplexer = {{ type = 'ltc1380', units = [0, 1, 2, 3], input_gpios = [1], off_ratio = 1 }}",
                sensors(32, 16)
            ),
        ),
        (
            32,
            format!(
                "chip = 'adbms6830'\nchips = 2\ncells_per_chip = 16\n{}\nmultiplexer = {{ type = 'adg728', units = [3, 1], input_gpios = [1, 10], off_ratio = 1, settling_ms = 10 }}",
                sensors(16, 16)
            ),
        ),
        (
            42,
            format!(
                "chip = 'ltc6812'\nchips = 3\ncells_per_chip = [15, 13, 14]\nspi_mode = 0\n{}\nmultiplexer = {{ type = 'gpio', address_gpios = [5, 6, 7, 8], input_gpios = [9, 2], references = [[0, 0], [31, 1]] }}",
                sensors(30, 13)
            ),
        ),
        (
            43,
            format!(
                "chip = 'adbms1818'\nchips = 4\ninputs = [1, 2, 3, 4, 7, 8, 9, 10, 13, 14, 15]\nthermistor_gpios = [9, 6, 1, 2, 3]\n{}\n\
                 [[device.board]]\nchips = [2]\ninputs = [1, 2, 7, 8]\nthermistors = false\n\
                 [[device.board]]\nchips = [4]\ncells_per_chip = 17\nthermistors = {{ cells = [17, 1, 9], {NTC} }}",
                sensors(5, 11)
            ),
        ),
    ]
}

#[test]
fn every_kind_of_board_reads_in_place_balances_in_place_and_trips_in_time() {
    for (cells, keys) in boards() {
        let edits = with_chain(cells, &keys);
        let bare = Bare::new(EXAMPLES[0], &borrowed(&edits), SLOW_HOST);
        let inputs = bare.device().inputs.iter().filter(|input| input.name.starts_with("cell."));
        let truths: Vec<(f64, f64)> = (inputs.enumerate())
            .map(|(at, input)| {
                let share = (at * 37 % 101) as f64 / 101.0;
                let (value, limit) =
                    if input.unit == "V" { (2.7 + share, 0.003) } else { (50.0 * share, 0.1) };
                bare.set(&input.name, value);
                (value, limit)
            })
            .collect();
        let mut chip = bare.open();
        let bled = [2, cells / 2, cells - 1];
        chip.set_balancing(&Vec::from_iter((0..cells).map(|cell| bled.contains(&cell)))).unwrap();
        let samples =
            bare.read(chip.as_mut(), 40).unwrap_or_else(|error| panic!("{keys}: {error}"));
        for (at, (sample, (truth, limit))) in samples.iter().zip(truths).enumerate() {
            let is_near = matches!(sample, Sample::Value(value) if (value - truth).abs() < limit);
            assert!(is_near, "{keys}: input {at} is {sample:?}, not {truth}");
        }
        assert_eq!(bare.bleeding(), bled, "{keys}");
        assert_every_deadline(EXAMPLES[0], &borrowed(&edits), 2);
    }
}

#[test]
fn the_default_delays_give_way_to_a_slow_chain_and_check_advises_on_a_slower_one() {
    let settings =
        |settling: &str| Bare::new(EXAMPLES[0], &[("settling_ms = 1.0", settling)], "").settings;
    let (usual, slow) = (settings("settling_ms = 1.0"), settings("settling_ms = 45"));
    assert_eq!(usual.rules.timing.temperature_delay, Duration::from_millis(400));
    assert_eq!(usual.rules.timing.lost_after, Duration::from_millis(210));
    assert!(slow.rules.timing.temperature_delay < Duration::from_millis(400));
    assert_eq!(deadlines::warnings(&slow), [""; 0]);
    assert_trips(
        EXAMPLES[0],
        &[("settling_ms = 1.0", "settling_ms = 45")],
        "set = 'cell.144.temperature'\nvalue = 57",
        (0.7, 5),
        0.98,
    );
    let said =
        deadlines::warnings(&Bare::new(EXAMPLES[0], &[("= 1000000", "= 100000")], "").settings);
    assert!(
        said.iter().any(|it| it.starts_with("open wire") && it.contains("raise spi_hz")),
        "{said:?}"
    );
}

#[test]
fn a_board_that_cannot_be_is_refused_and_an_unwatched_multiplexer_is_warned_of() {
    let [ltc, adbms] = EXAMPLES;
    let board = |keys: &str| format!("[[device.board]]\n{keys}\n[device.multiplexer]");
    for (config, old, new, complaint) in [
        (ltc, "\"ltc6813\"", "\"ltc6812\"", "4 to 15"),
        (ltc, "per_chip = 18", "per_chip = [18, 18]", "lists 2 chips, of 8"),
        (ltc, "per_chip = 18", "per_chip = 18\ninputs = [1, 2, 3, 4]", "one input for each cell"),
        (ltc, "cells_per_chip = 18", "inputs = [1, 2, 3, 19]", "1 to 18"),
        (ltc, "spi_mode = 3", "spi_mode = 4", "0 to 3"),
        (ltc, "units = [0, 1]", "units = [0]", "at most 8"),
        (ltc, "units = [0, 1]", "units = [1, 1]", "twice"),
        (ltc, "input_gpios = [1]", "input_gpios = [4]", "GPIO4 already"),
        (ltc, "[device.multiplexer]", &board("chips = [9]"), "1 to 8"),
        (ltc, "[device.multiplexer]", &board("chips = [3]\ncells_per_chip = 17"), "chip 3 has 17"),
        (adbms, "[15, 0.9]", "[16, 0.9]", "0 to 15"),
        (adbms, "[15, 0.9]", "[15, 2.7]", "share of the reference"),
        (adbms, "input_gpios = [1]", "input_gpios = [1]\nchannels = [15]", "cannot carry"),
        (adbms, "type = \"gpio\"", "type = \"adg731\"", "not known"),
    ] {
        let loaded = config::load(&Rig::files(&[(config, old, new)]).path().join(config));
        let problems = loaded.err().map(|problems| problems.to_string()).unwrap_or_default();
        assert!(problems.contains(complaint), "{new}: {problems}");
    }
    // Stuck on a single reference of 0.5, every sensor would read 25 °C.
    for (config, old, new) in
        [(ltc, "off_ratio", "# off"), (adbms, "[0, 0.1], [15, 0.9]", "[0, 0.5]")]
    {
        let said = warnings(&Bare::new(config, &[(old, new)], "").settings);
        assert!(matches!(&said[..], [one] if one.contains("sticks")), "{said:?}");
    }
}

/// The modelled pack is at one temperature all over, so nothing but the references tells.
#[test]
fn each_failure_of_one_chip_trips_in_time_and_from_boot_keeps_the_relay_open() {
    let [ltc, adbms] = EXAMPLES;
    for (config, mode, fault, deadline_s) in [
        (ltc, "chain-break", "measurement_lost", 0.48),
        (adbms, "chain-break", "measurement_lost", 0.48),
        (adbms, "command-counter", "measurement_lost", 0.48),
        (ltc, "redundancy", "measurement_implausible cell.70.voltage", 0.48),
        (adbms, "redundancy", "measurement_implausible cell.70.voltage", 2.0),
        (ltc, "stuck-multiplexer", "measurement_implausible cell.70.temperature", 0.98),
        (adbms, "stuck-multiplexer", "measurement_implausible cell.70.temperature", 0.98),
        (ltc, "multiplexer-select", "measurement_lost", 0.98),
        (adbms, "multiplexer-select", "measurement_implausible cell.70.temperature", 0.98),
    ] {
        for at in [2.0, 2.17, 2.33] {
            let mut rig = rig(config, &[], &failure(at, 70, mode));
            assert!(
                rig.run_to(at).closed() && !rig.run_to(at + deadline_s).closed(),
                "{config} {mode}"
            );
            let faults = rig.run_for(0.5).faults();
            assert!(faults.iter().any(|it| it.starts_with(fault)), "{config} {mode}: {faults:?}");
        }
        if deadline_s < 1.0 {
            assert_eq!(
                rig(config, &[], &failure(0.0, 70, mode)).run_to(2.5).world().relay,
                [],
                "{mode}"
            );
        }
    }
}

#[test]
fn a_chip_that_resets_is_ridden_out_and_one_that_is_hot_trips() {
    for (config, die) in
        [(LTC6811, "ltc6811"), (EXAMPLES[0], "ltc6813"), (EXAMPLES[1], "adbms6830")]
    {
        let die = format!("{die}.4.temperature");
        let resets: String =
            (0..20).map(|at| failure(2.0 + 0.2137 * f64::from(at), 60, "chip-reset")).collect();
        let mut rig =
            rig(config, &[], &(resets + &event(0.0, "set = 'cell.1.temperature'\nvalue = 40")));
        rig.run_to(2.0);
        while rig.now() < 7.0 {
            let status = rig.run_for(0.05).report();
            assert!(status.relay_closed, "{config}: {:?}", status.faults);
            assert!((status.value("cell.1.temperature").unwrap() - 40.0).abs() < 0.1);
        }
        assert!(rig.report().devices[0].bad_transfers > 0, "{config}");
        // The emulator's die is 5 K above its cells.
        assert!((rig.report().value(&die).unwrap() - 30.0).abs() < 0.1);
        assert!(rig.set(&die, 109.0).run_for(1.5).closed());
        assert!(!rig.set(&die, 111.0).run_for(0.98).closed());
        assert_eq!(rig.faults(), [format!("sensor_high {die}")]);
    }
}

#[test]
fn one_input_that_is_off_by_300_mv_is_found_by_its_own_chip() {
    for config in [LTC6811, EXAMPLES[0], EXAMPLES[1]] {
        for (keys, by_s) in [
            ("at_s = 3\noffset = -0.3", 4.5),
            ("at_s = 3\noffset = 0.3\nramp_s = 10", 13.0),
            ("offset = -0.3", 3.0),
        ] {
            let scenario = format!("[[error]]\nchannel = 'cell.70.voltage'\n{keys}\n");
            let faults =
                rig(config, &[], &(scenario + &event(2.0, "load_a = 50"))).run_to(by_s).faults();
            let named =
                |cell| faults.contains(&format!("measurement_implausible {}", cell_voltage(cell)));
            assert!(named(70) && !named(1) && !named(144), "{config} {keys}: {faults:?}");
        }
    }
}

/// Each sensor has a temperature of its own, so a result from another channel would show.
#[test]
fn frames_lost_in_a_row_never_give_one_sensor_the_value_of_another() {
    let mut random = fastrand::Rng::with_seed(3);
    for config in EXAMPLES {
        let bare = Bare::new(config, &[], "");
        let inputs = &bare.device().inputs;
        let own = |at: usize| inputs[at].name.starts_with("cell.") && inputs[at].unit == "°C";
        let sensors: Vec<usize> = (0..inputs.len()).filter(|at| own(*at)).take(12).collect();
        sensors.iter().for_each(|at| bare.set(&inputs[*at].name, (at % 12 * 4) as f64));
        let (mut chip, mut refused) = (bare.open(), 0);
        bare.read(chip.as_mut(), 20).unwrap();
        for _ in 0..1500 {
            let first = random.u32(..60);
            bare.world.lock().wires.drop_later(0, first..first + random.u32(1..=6));
            match bare.read(chip.as_mut(), 1) {
                Ok(samples) => sensors.iter().for_each(|at| {
                    let error = samples[*at].value().map(|it| it - (at % 12 * 4) as f64);
                    assert!(error.is_some_and(|error| error.abs() < 0.1), "{config}: {error:?}");
                }),
                Err(error) => refused += usize::from(matches!(error, ChipError::InChain { .. })),
            }
        }
        assert!((100..1400).contains(&refused), "{config}: {refused}");
    }
}

#[test]
fn probe_counts_the_chips_and_names_a_break_an_open_wire_and_a_stuck_multiplexer() {
    let said = |config, edits: Edits<'_>, scenario: &str| {
        let bare = Bare::new(config, edits, scenario);
        probe::try_device(&bare.settings, &bare.settings.sources[0], bare.hardware.as_ref())
    };
    let [ltc, adbms] = EXAMPLES;
    let sound = said(ltc, &[], "");
    assert!(sound[0].is_ok() && sound[1..] == [Ok("8 of 8 chips answer".to_owned())], "{sound:?}");
    let spread = with_chain(
        16,
        &format!(
            "chip = 'ltc6811'\nchips = 2\ninputs = [1, 2, 3, 4, 7, 8, 9, 10]\n{}",
            sensors(5, 8)
        ),
    );
    for (config, edits, cell, mode, text) in [
        (
            ltc,
            &[][..],
            100,
            "chain-break",
            "5 of 8 chips answer, so the chain is broken between chip 5 and chip 6, which has cells 91 to 108",
        ),
        (adbms, &[], 1, "chain-break", "0 of 9 chips answer"),
        (
            ltc,
            &[],
            41,
            "open-wire",
            "chip 3, pin C5: the wire to the positive terminal of cell 41 is open",
        ),
        (
            adbms,
            &[],
            41,
            "open-wire",
            "chip 3, pin C9: the wire to the positive terminal of cell 41 is open",
        ),
        (ltc, &[], 144, "open-wire", "chip 8, pin C18"),
        (adbms, &[], 144, "open-wire", "chip 9, pin C16"),
        (ltc, &[], 18, "open-wire", "chip 2, pin C0: the wire to the negative terminal of cell 19"),
        (
            adbms,
            &[],
            16,
            "open-wire",
            "chip 2, pin C0: the wire to the negative terminal of cell 17",
        ),
        (
            ltc,
            &borrowed(&spread),
            13,
            "open-wire",
            "chip 2, pin C7: the wire to the positive terminal of cell 13",
        ),
        (ltc, &[], 20, "stuck-multiplexer", "chip 2: with all off, GPIO1 reads 0.50"),
        (adbms, &[], 20, "stuck-multiplexer", "chip 2: on channel 15, GPIO1 reads 0.50"),
        (ltc, &[], 20, "multiplexer-select", "chip 2 of the chain gets no acknowledge"),
    ] {
        let found = said(config, edits, &failure(0.0, cell, mode));
        let wrong = found.iter().filter_map(|finding| finding.as_ref().err());
        assert!(wrong.clone().any(|it| it.contains(text)), "{config} {mode}: {found:?}");
        // The readings, and one finding, or two where two chips or two references share the fault.
        assert!(wrong.count() <= 3, "{config} {mode}: {found:?}");
    }
}

/// A scan of the reference pack takes 11.2 ms if no read is slow, and 16.8 ms if all are.
#[test]
fn a_time_that_only_a_slow_scan_outlasts_is_warned_of_and_runs() {
    let edit = |millis: &'static str| [("lost_after_ms = 210", millis)];
    let said = |millis| deadlines::warnings(&Bare::new("packd.toml", &edit(millis), "").settings);
    assert!(matches!(&said("lost_after_ms = 62")[..], [one] if one.contains("set it above 67")));
    assert_eq!(said("lost_after_ms = 67"), [""; 0]);
    assert!(rig("packd.toml", &edit("lost_after_ms = 62"), "").run_to(3.0).closed());
    let folder = Rig::files(&[("packd.toml", "lost_after_ms = 210", "lost_after_ms = 61")]);
    assert!(config::load(&folder.path().join("packd.toml")).is_err());
}
