//! Sensor files, from the emulated chip to the status, the database and CAN.

use super::Rig;
use crate::api::Request;
use crate::can::dbc::Dbc;
use crate::ctl::link::Link;
use crate::hal::{Frame, Id};

const CAR: &str = "examples/lfev-car.toml";
const DRIVE: &str = "[[event]]\nat_s = 1\nload_a = 100\n";
const FAILURES: [&str; 6] = ["nak", "hang", "ones", "zeros", "frozen", "flip"];
/// One for each chip of the example.
const CHIPS: [&str; 6] = [
    "glv.current",
    "glv.temperature",
    "dyno.torque",
    "dyno.speed",
    "dyno.motor_current",
    "dyno.temperature",
];

fn car(scenario: &str) -> Rig {
    Rig::start(Rig::files(&[]), CAR, scenario)
}

/// The reference pack with these files dropped into its folder.
fn with_files(files: &[(&str, &str)], scenario: &str) -> Rig {
    let paths: Vec<_> = files.iter().map(|(name, _)| format!("sensors.d/{name}.toml")).collect();
    let edits: Vec<_> = paths.iter().zip(files).map(|(path, file)| (&**path, "", file.1)).collect();
    Rig::start(Rig::files(&edits), "packd.toml", scenario)
}

fn lm75(more: &str) -> String {
    format!(
        "channel = 'box.temperature'\nsource = {{ type = 'lm75', bus = '/dev/i2c-2', address = 0x48 }}\n{more}"
    )
}

fn fail(channel: &str, mode: &str) -> String {
    format!("[[event]]\nat_s = 3\nfail = '{channel}'\nmode = '{mode}'\n")
}

fn value(rig: &Rig, channel: &str) -> f64 {
    rig.report().value(channel).unwrap_or_else(|| panic!("{channel}: {:?}", rig.report().warnings))
}

#[test]
fn every_sensor_of_the_car_is_within_its_target() {
    let mut rig = car(DRIVE);
    let view = rig.run_to(60.0).view();
    assert_eq!((rig.faults(), rig.warnings()), (vec![], vec![]));
    assert_eq!(view.settings().sensors.channels.len(), 10);
    for channel in view.settings().sensors.channels.iter().map(|id| &view.settings().channels[*id])
    {
        let (value, truth) = (value(&rig, &channel.name), rig.truth(&channel.name));
        assert!((value - truth).abs() <= channel.target.unwrap(), "{channel:?}: {value} {truth}");
    }
    for (channel, expected) in
        [("dyno.torque", 20.0), ("dyno.speed", 1400.0), ("glv.voltage", 12.7)]
    {
        assert!((value(&rig, channel) - expected).abs() < 0.1, "{channel}");
    }
}

#[test]
fn a_real_controllers_frame_is_read() {
    let mut rig = car(&fail("dyno.motor_current", "nak"));
    rig.run_to(5.0);
    assert_eq!(rig.report().value("dyno.motor_current"), None);
    let data = [0x10, 0x14, 0x4b, 0x24, 0x06, 0xad, 0x03, 0x7f];
    let node = rig.world().can.join();
    node.send_now(Frame::full(Id::Standard(0x601), data)).unwrap();
    node.send_now(Frame::full(Id::Extended(0x601), [0; 8])).unwrap();
    rig.run_for(0.2);
    assert_eq!(value(&rig, "dyno.motor_current"), 170.9);
    assert_eq!(value(&rig, "dyno.controller_voltage"), 89.5);
    assert_eq!(rig.run_for(0.8).report().value("dyno.motor_current"), None);
}

#[test]
fn no_failure_of_an_extra_sensor_disturbs_protection() {
    let overvoltage = "[[event]]\nat_s = 6\nset = 'cell.3.voltage'\nvalue = 4.0\n";
    let undisturbed = car(overvoltage).run_to(7.0).world().relay.clone();
    assert_eq!(undisturbed.len(), 2);
    for mode in FAILURES {
        let all: String = CHIPS.iter().map(|channel| fail(channel, mode)).collect();
        let mut rig = car(&(all + overvoltage));
        let status = rig.run_to(5.9).report();
        let changes = rig.run_to(7.0).world().relay.clone();
        assert_eq!(changes.len(), 2, "{mode}");
        // The pin is timed by the world's clock, which another bus's transfer can have moved on.
        for (change, usual) in changes.iter().zip(&undisturbed) {
            assert!((change.at_s - usual.at_s).abs() < 0.001, "{mode}: {changes:?}");
        }
        if matches!(mode, "nak" | "hang") {
            for channel in CHIPS.iter().chain(&["glv.soc"]) {
                assert_eq!(status.value(channel), None, "{channel} {mode}");
            }
            assert!(status.warnings.iter().all(|warning| warning.kind == "sensor_lost"));
            assert_eq!(status.warnings.len(), 9, "{mode}");
        }
    }
}

#[test]
fn sensors_that_were_missing_at_the_start_are_taken_up_when_they_come() {
    let absent = |channel| fail(channel, "nak").replace("at_s = 3", "at_s = 0\nfor_s = 4");
    let mut rig = car(&CHIPS.map(absent).concat());
    assert!(rig.run_to(3.5).closed() && !rig.warnings().is_empty());
    assert_eq!(rig.run_to(7.0).warnings(), [""; 0]);
}

#[test]
fn guests_on_the_cells_bus_use_only_its_idle_time() {
    // Twelve of these read in the scan, waiting for each conversion, would not fit in a period.
    let guest = |index: u32| {
        let (address, input) = (0x49 + index / 4, index % 4);
        format!(
            "channel = 'guest.g{index}'\nsimulation.value = {}\n[source]\ntype = 'ads1115'
            bus = '/dev/i2c-1'\nshare_bus = true\naddress = {address}\ninput = {input}",
            f64::from(index) / 4.0
        )
    };
    let texts: Vec<_> = (0..12).map(|index| (format!("{index:02}"), guest(index))).collect();
    let files: Vec<_> = texts.iter().map(|(name, text)| (&**name, &**text)).collect();
    let overvoltage = "[[event]]\nat_s = 6\nset = 'cell.3.voltage'\nvalue = 4.0\n";
    let alone = Rig::new(overvoltage).run_to(7.0).world().relay.clone();
    for mode in FAILURES.into_iter().filter(|mode| *mode != "hang") {
        let mut rig = with_files(&files, &(fail("guest.g0", mode) + overvoltage));
        assert_eq!(rig.run_to(7.0).world().relay, alone, "{mode}");
        assert_eq!(rig.report().value("guest.g0"), None, "{mode}");
        (4..12).for_each(|n| assert_eq!(value(&rig, &format!("guest.g{n}")), f64::from(n) / 4.0));
    }
    // What `share_bus` accepts: a chip that holds the bus low blinds the cells, and the relay opens.
    let mut rig = with_files(&files, &fail("guest.g0", "hang"));
    assert!((3.0..3.48).contains(&rig.run_to(4.0).opened_at().unwrap()));
}

#[test]
fn guests_that_do_not_all_fit_take_turns_and_never_delay_a_scan() {
    // The scan takes 6 ms of the 11, and these seven would take another 7 ms.
    let run = |addresses: std::ops::Range<u8>| {
        let folder = Rig::files(&[("packd.toml", "period_ms = 50", "period_ms = 11")]);
        for address in addresses {
            let chip = if address < 0x4c { "'ads1115'\ninput = 0" } else { "'lm75'" };
            let text = format!(
                "channel = 'g{address}'\n[source]\ntype = {chip}
                bus = '/dev/i2c-1'\nshare_bus = true\naddress = {address}"
            );
            std::fs::write(folder.path().join(format!("sensors.d/{address}.toml")), text).unwrap();
        }
        let mut rig = Rig::start(folder, "packd.toml", "");
        assert_eq!(rig.run_to(5.0).warnings(), [""; 0]);
        rig.report().devices[0].polls
    };
    assert_eq!(run(0x49..0x50), run(0..0));
}

#[test]
fn a_limit_warns_or_trips_after_calibration_and_follows_a_reload() {
    let mut rig = with_files(&[("box", &lm75("limits = { max = 60, action = 'warn' }"))], "");
    rig.run_to(1.0).set("box.temperature", 58.0).run_to(3.0);
    assert_eq!(rig.warnings(), [""; 0]);
    rig.edit("calibration.toml", "", "[box.temperature]\noffset = 3");
    rig.ask(&Request::Reload).unwrap();
    assert_eq!(rig.run_for(2.0).warnings(), ["sensor_high"]);
    assert!(rig.closed() && value(&rig, "box.temperature") == 61.0);

    rig.edit("sensors.d/box.toml", "'warn'", "'trip'");
    rig.ask(&Request::Reload).unwrap();
    assert_eq!(rig.run_for(1.0).faults(), ["sensor_high box.temperature"]);
    assert!(!rig.closed());

    rig.edit("sensors.d/box.toml", "0x48", "0x49");
    let refusal = rig.view().settings().reload().unwrap_err().to_string();
    assert!(refusal.contains("the sensor files") && !refusal.contains("problems"), "{refusal}");
}

#[test]
fn a_lost_sensor_opens_the_relay_only_if_its_file_says_so() {
    for (limits, faults) in [
        ("max = 60, action = 'trip'", vec![]),
        ("when_lost = 'trip'", vec!["measurement_lost box.temperature"]),
    ] {
        for mode in ["nak", "hang"] {
            let file = lm75(&format!("limits = {{ {limits} }}"));
            let mut rig = with_files(&[("box", &file)], &fail("box.temperature", mode));
            assert!(rig.run_to(2.9).closed());
            assert_eq!(rig.run_to(4.5).faults(), faults, "{mode}");
            assert_eq!(rig.closed(), faults.is_empty(), "{mode}");
        }
    }
}

#[test]
fn a_sensor_that_clips_is_beyond_the_limit_at_that_end_even_if_calibration_inverts_it() {
    let file = "channel = 'depth'\nlimits = { min = -4, action = 'trip' }\nsimulation.value = 1
        source = { type = 'ads1115', bus = '/dev/i2c-2', address = 0x48, input = 0 }";
    let edits = [("sensors.d/a.toml", "", file), ("calibration.toml", "", "[depth]\nslope = -1")];
    let mut rig = Rig::start(Rig::files(&edits), "packd.toml", "");
    let view = rig.run_to(1.0).set("depth", 5.0).run_to(2.0).view();
    let reading = view.snapshot.readings[view.settings().sensors.channels[0].0];
    assert!(reading.good().is_none() && !reading.saturated_high);
    assert_eq!(rig.faults(), ["sensor_low depth"]);
    assert!(rig.opened_at().is_some());
}

#[test]
fn the_low_voltage_batterys_charge_is_counted_and_survives_a_power_cut() {
    // With the voltage 30 mV low, starting afresh would be 3 points out.
    let scenario = "[[event]]\nat_s = 0\nset = 'glv.current'\nvalue = 9
        [[event]]\nat_s = 350\nset = 'glv.voltage'\nvalue = 12.49
        [[event]]\nat_s = 360\naction = 'power-cut'";
    let mut rig = car(scenario);
    // 9 A for six minutes is 5 % of 18 Ah.
    assert!((value(rig.run_to(359.9), "glv.soc") - 85.0).abs() < 0.2);
    assert!((value(rig.run_to(363.0), "glv.soc") - 85.0).abs() < 0.2);
}

#[test]
fn pulses_give_a_slow_rate_and_a_count_from_one_line() {
    let file = |channel: &str, more: &str| {
        format!("channel = '{channel}'\n[source]\ntype = 'pulses'\nline = 'TEETH'\n{more}")
    };
    let (rate, count) = (file("rate", ""), file("count", "measure = 'count'"));
    let spin = "[[event]]\nat_s = 2\nfor_s = 10\nset = 'rate'\nvalue = 3.25";
    let mut rig = with_files(&[("a", &count), ("b", &rate)], spin);
    assert!((value(rig.run_to(11.0), "rate") - 3.25).abs() < 1e-6);
    assert_eq!((value(rig.run_to(14.0), "rate"), value(&rig, "count")), (0.0, 32.0));
}

#[test]
fn a_sensor_is_broadcast_as_the_dbc_file_says_whatever_its_unit() {
    let file = lm75("unit = 'µ\"; BO_ 1 \\'\nconversion.slope = -2");
    let mut rig = with_files(&[("box", &file)], "");
    rig.run_to(1.0).set("box.temperature", -51.0).run_to(2.0);
    let node = rig.world().can.join();
    rig.run_for(0.5);
    let frame = std::iter::from_fn(|| node.try_frame()).find(|it| it.id == Id::Standard(0x412));
    // Page 0, then -510 000 in steps of 0.0001.
    assert_eq!(frame.unwrap().data()[..5], [0x00, 0xd0, 0x37, 0xf8, 0xff]);
    let text = Dbc(rig.view().settings()).to_string();
    let line =
        " SG_ box_temperature m0 : 8|32@1- (0.0001,0) [-214748.3647|214748.3647] \"u''? BO_ 1 ?\" ";
    assert!(text.contains(line), "{text}");
    can_dbc::Dbc::try_from(text.as_str()).unwrap();
}
