//! A pack among the car's own devices: inverters that obey it, and signals that it reads by name.

use super::Rig;
use crate::config;
use crate::hal::{Frame, Id};

const MAIN: &str = "packd.toml";
const OBEY: &str = "[[event]]\nat_s = 0\nobey_limits = true\n";
const INLET: &str = "channel = 'coolant.inlet'\n[source]\ntype = 'can'\ndbc = '../car.dbc'\nsignal = 'Cooling.InletTemperature'\ncounter = 'Alive'\n[limits]\nmax = 60\naction = 'trip'\nwhen_lost = 'trip'";
const FLOW: &str = "channel = 'coolant.flow'\n[source]\ntype = 'can'\ndbc = '../car.dbc'\nsignal = 'Cooling.Flow'\n[simulation]\nvalue = 7.25";

fn cooled(scenario: &str) -> Rig {
    let files = [("sensors.d/inlet.toml", "", INLET), ("sensors.d/flow.toml", "", FLOW)];
    Rig::start(Rig::files(&files), MAIN, scenario)
}

#[test]
fn each_inverter_keeps_within_the_limits_that_it_is_sent() {
    let moved = (MAIN, "[can]", "[can]\nbase_id = 0x600");
    // Without the native frames, only the preset's can be heard.
    let silent = (MAIN, "\"native\"", "\"lfev-2016\"");
    for edits in [
        [moved, (MAIN, "", "")],
        [silent, (MAIN, "", "[[can.send]]\npreset = 'cascadia'")],
        [silent, (MAIN, "", "[[can.send]]\npreset = 'dti'\nnode = 4")],
        [silent, (MAIN, "", "[[can.send]]\npreset = 'dti-2.3'\nnode = 40\nextended = true")],
    ] {
        let mut rig = Rig::start(Rig::files(&edits), MAIN, &format!("start_soc = 0.5\n{OBEY}"));
        let drawn = rig.load(1000.0).run_to(6.0).truth("pack.current");
        let returned = -rig.load(-1000.0).run_to(9.0).truth("pack.current");
        assert!((100.0..380.0).contains(&drawn), "{edits:?}: {drawn}");
        assert!((30.0..171.0).contains(&returned), "{edits:?}: {returned}");
        assert_eq!(rig.faults(), [""; 0]);
        rig.set("cell.1.voltage", 4.0).run_for(1.0);
        assert_eq!(rig.world().pack.allowed, Some(Default::default()), "{edits:?}");
    }
}

#[test]
fn signals_of_a_dbc_file_are_channels_with_its_units_and_can_trip() {
    let mut rig = cooled("");
    let status = rig.run_to(3.0).report();
    for (name, value, unit) in [("coolant.inlet", 25.0, "°C"), ("coolant.flow", 7.25, "l/min")] {
        assert_eq!((status.value(name), status.channels[name].unit.as_str()), (Some(value), unit));
    }
    assert!(rig.closed());
    assert_eq!(rig.set("coolant.inlet", 61.0).run_for(1.0).faults(), ["sensor_high coolant.inlet"]);
}

#[test]
fn a_counter_shows_a_node_that_repeats_itself() {
    let files = [("sensors.d/inlet.toml", "", INLET)];
    let frozen = "[[event]]\nat_s = 3\nfail = 'coolant.inlet'\nmode = 'frozen'";
    let mut rig = Rig::start(Rig::files(&files), MAIN, frozen);
    assert!(rig.run_to(3.0).closed());
    assert_eq!(rig.run_to(4.0).faults(), ["measurement_lost coolant.inlet"]);
}

#[test]
fn a_wrong_name_or_unit_is_refused() {
    for (old, new, says) in [
        ("Cooling.Flow", "Flow", "both the message and the signal"),
        ("Cooling.Flow", "Cooling.flow", "did you mean `Flow`?"),
        ("[source]", "unit = 'V'\n[source]", "gives l/min, not V"),
        ("[source]", "[source]\ncounter = 'InletTemperature'", "not on the same page"),
        ("[source]", "[source]\nvalid_when = { Alive = 16 }", "can never be 16"),
        ("[source]", "[source]\nbits = 8", "unknown key"),
    ] {
        let folder = Rig::files(&[("sensors.d/flow.toml", "", &FLOW.replace(old, new))]);
        let problems = config::load(&folder.path().join(MAIN)).unwrap_err().to_string();
        assert!(problems.contains(says) && problems.contains("flow.toml:"), "{problems}");
    }
}

#[test]
fn a_real_frame_is_converted_to_the_unit_asked_for_and_its_error_flag_is_heeded() {
    let sensor = "channel = 'cab'\nunit = 'A'\n[source]\ntype = 'can'\ndbc = '../car.dbc'\nsignal = 'Cab.Current'\nvalid_when = { Error = 0 }";
    let silent = "[[event]]\nat_s = 0\nfail = 'cab'\nmode = 'nak'";
    let mut rig = Rig::start(Rig::files(&[("sensors.d/cab.toml", "", sensor)]), MAIN, silent);
    let node = rig.run_to(1.0).world().can.join();
    for (data, amps) in [
        ([0x80, 0x01, 0xe2, 0x40, 0, 0, 0, 0], Some(123.456)),
        ([0xff, 0xff, 0xff, 0xff, 0x83, 0, 0, 0], None),
        ([0x7f, 0xff, 0xcf, 0x2c, 0, 0, 0, 0], Some(-12.5)),
    ] {
        node.send_now(Frame::full(Id::Standard(0x3c2), data)).unwrap();
        assert_eq!(rig.run_for(0.15).report().value("cab"), amps);
    }
}

const CAB: &str = "[[device]]\nchip = 'can'\ninterface = 'can0'\ndbc = 'car.dbc'\ninputs = [{ channel = 'pack.current', signal = 'Cab.Current', valid_when = { Error = 0 } }]";
const LINK: &str = "[[device]]\nchip = 'can'\ninterface = 'can0'\ndbc = 'car.dbc'\ninputs = [{ channel = 'link.voltage', signal = 'InverterVoltages.DcLink' }]";

/// The reference pack, with these devices in place of its shunt and the chips on it.
fn without_shunt(devices: &str) -> tempfile::TempDir {
    let folder = Rig::files(&[]);
    let text = std::fs::read_to_string(folder.path().join(MAIN)).unwrap();
    let mut file: toml_edit::DocumentMut = text.parse().unwrap();
    file.remove("shunt");
    let chips = file["device"].as_array_of_tables_mut().unwrap();
    chips.retain(|chip| chip["chip"].as_str() == Some("ams"));
    for key in ["shunt_max_c", "fuse_max_c", "air_max_c"] {
        file["limits"].as_table_mut().unwrap().remove(key);
    }
    std::fs::write(folder.path().join(MAIN), format!("{file}\n{devices}")).unwrap();
    folder
}

#[test]
fn a_cab_is_the_packs_current_sensor_and_an_inverter_gives_the_link_voltage() {
    let reversed = CAB.replace("valid_when", "reversed = true, valid_when");
    for (cab, bytes) in [(CAB, [0x80, 0x01, 0xe2, 0x40]), (&reversed, [0x7f, 0xfe, 0x1d, 0xc0])] {
        let mut rig = Rig::start(without_shunt(&format!("{cab}\n{LINK}")), MAIN, "");
        let node = rig.run_to(1.0).load(123.456).run_to(3.0).world().can.join();
        let status = rig.run_to(3.2).report();
        let frame = std::iter::from_fn(|| node.try_frame()).find(|it| it.id == Id::Standard(0x3c2));
        assert_eq!(frame.unwrap().data()[..4], bytes);
        assert!((status.value("pack.current").unwrap() - 123.456).abs() < 1e-3);
        assert!((status.value("link.voltage").unwrap() - rig.truth("link.voltage")).abs() < 0.1);
        assert_eq!((rig.opened_at(), rig.warnings()), (None, vec![]));
        rig.load(450.0).run_for(0.48);
        assert!(!rig.closed() && rig.faults() == ["discharge_overcurrent pack.current"]);
    }
}

#[test]
fn a_silent_or_faulty_cab_opens_the_relay_in_time() {
    for mode in ["nak", "ones"] {
        let fail = format!("[[event]]\nat_s = 2\nfail = 'shunt.current'\nmode = '{mode}'");
        let mut rig = Rig::start(without_shunt(CAB), MAIN, &fail);
        let opened = rig.run_to(3.0).opened_at().unwrap();
        assert!((2.0..2.48).contains(&opened), "{mode}: {opened}");
        assert!(rig.faults().iter().all(|it| it.starts_with("measurement_")), "{:?}", rig.faults());
    }
}

#[test]
fn a_device_takes_one_message_and_signals_of_the_right_quantity() {
    let second = "}, { channel = 'link.voltage', signal = 'InverterVoltages.DcLink' }]";
    for (old, new, says) in [
        ("Cab.Current", "Cooling.Flow", "it is in l/min, and the channel in A"),
        ("}]", second, "several messages"),
    ] {
        let problems = config::load(&without_shunt(&CAB.replace(old, new)).path().join(MAIN));
        assert!(problems.unwrap_err().to_string().contains(says), "{new}");
    }
}
