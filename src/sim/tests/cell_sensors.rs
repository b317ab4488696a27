//! Several temperature sensors on a cell, sensors with a table, and a sensor that is left out.

use super::Rig;
use crate::api::stored::{About, Page, Patterns, Query};
use crate::api::{Reply, Request};
use crate::can::Broadcaster;
use crate::can::uds::identifiers::{self, Record};
use crate::config;
use crate::ctl::link::Link;
use crate::hal::Id;

const MAIN: &str = "packd.toml";
const MAX14921: &str = "examples/max14921.toml";
const LTC6811: &str = "examples/ltc6811.toml";
const SECOND: &str = "cell.4.temperature.2";
const THIRD: &str = "cell.4.temperature.3";
/// A sensor that gives a voltage, with an S-shaped curve.
const VOLTAGE_CSV: &str = "Temp (°C),Vout (V)\n-30,2.41\n-20,2.36\n-10,2.28\n0,2.18\n10,2.06\n\
    20,1.93\n30,1.80\n40,1.68\n50,1.58\n60,1.50\n70,1.44\n80,1.40\n";

impl Rig {
    /// An edit that gives cell 4 of the reference pack two more sensors: an LM75, and a thermistor on an ADC.
    pub const MORE_SENSORS: (&str, &str, &str) = (
        MAIN,
        "",
        "[[device]]\nchip = 'lm75'\nbus = '/dev/i2c-3'\naddress = 0x49\n\
         channel = 'cell.4.temperature.2'\n\
         [[device]]\nchip = 'ads1115'\nbus = '/dev/i2c-3'\naddress = 0x48\n\
         [[device.inputs]]\nchannel = 'cell.4.temperature.3'\ninput = 0\n\
         thermistor = { table_ohm = [[0, 27280], [25, 10000], [60, 3020]], pullup_ohm = 1e4, supply_v = 3.3 }",
    );

    pub const SECOND_LEFT_OUT: (&str, &str, &str) =
        (MAIN, "", "[[left_out]]\nchannel = 'cell.4.temperature.2'\nreason = 'lead <torn>'");

    pub fn with_more_sensors(scenario: &str) -> Self {
        Self::start(Self::files(&[Self::MORE_SENSORS]), MAIN, scenario)
    }
}

fn refusal(config: &str, edits: &[(&str, &str, &str)]) -> String {
    config::load(&Rig::files(edits).path().join(config)).unwrap_err().to_string()
}

fn reload(rig: &mut Rig) -> Reply {
    rig.exchange(&Request::Reload).unwrap()
}

/// The first three 16-bit values of the frame with this id and page, in °C.
fn broadcast(rig: &Rig, id: u16, page: u8) -> [Option<f64>; 3] {
    let (mut view, mut frames) = (rig.view(), Vec::new());
    let mut broadcaster = Broadcaster::new(view.settings());
    for _ in 0..4 {
        broadcaster.due(&view, &mut frames);
        view.snapshot.at = view.snapshot.at + view.settings().can.period;
    }
    let frame = frames.iter().find(|it| it.id == Id::Standard(id) && it.data()[0] == page).unwrap();
    [1, 3, 5].map(|at| {
        let code = i16::from_le_bytes([frame.data()[at], frame.data()[at + 1]]);
        (code != i16::MIN).then(|| (f64::from(code) / 10.0).round())
    })
}

fn events(rig: &mut Rig) -> Vec<String> {
    let query = Query { about: About::Events { kind: None, before: None }, page_bytes: None };
    let Ok(Reply::Stored(Page::Events { events, .. })) = rig.exchange(&Request::Stored(query))
    else {
        panic!("no events")
    };
    let of_sensors = events.into_iter().rev().filter(|event| event.kind.starts_with("sensor_"));
    of_sensors.map(|event| event.detail).collect()
}

#[test]
fn each_sensor_on_a_cell_trips_alone_and_in_time() {
    for name in ["cell.4.temperature", SECOND, THIRD] {
        let mut rig = Rig::with_more_sensors("");
        rig.run_to(3.0).set(name, 65.0).run_to(5.0);
        assert_eq!(rig.faults(), [format!("cell_overtemperature {name}")]);
        assert!((3.0..3.98).contains(&rig.opened_at().unwrap()), "{name}");
    }
    let open = format!("[[event]]\nat_s = 3\nfail = '{THIRD}'\nmode = 'open-wire'");
    let faults = Rig::with_more_sensors(&open).run_to(4.0).faults();
    assert_eq!(faults, [format!("measurement_implausible {THIRD}")]);
}

#[test]
fn a_cell_is_as_hot_as_its_hottest_sensor_and_each_is_sent() {
    let mut rig = Rig::with_more_sensors("");
    rig.set(SECOND, 41.0).set(THIRD, 18.0).run_to(3.0);
    assert_eq!(broadcast(&rig, 0x411, 1), [41.0, 25.0, 25.0].map(Some));
    assert_eq!(broadcast(&rig, 0x418, 0), [25.0, 41.0, 18.0].map(Some));
    let (view, mut record) = (rig.view(), Record::default());
    identifiers::read(0x0102, &view, &mut record);
    assert_eq!((record.0.len(), &record.0[8..10]), (2 + 2 * 7, &410_u16.to_be_bytes()[..]));
    let found = view.settings().rules.layout.temperature_extremes(&view.snapshot.readings).unwrap();
    assert_eq!((found.lowest.0, found.lowest.1.round(), found.highest), (4, 18.0, (4, 41.0)));
    // The sensor that is unknown could be the hottest.
    assert_eq!(broadcast(rig.set(THIRD, -200.0).run_for(1.0), 0x411, 1)[0], None);
    assert!(Patterns::fits("cell.*.temperature", THIRD));
    assert!(!Patterns::fits("cell.4.temperature", THIRD));
}

#[test]
fn one_warm_cell_with_most_of_the_sensors_casts_no_doubt_on_the_others() {
    let edit = (LTC6811, "cells = [1, 3, 4, 8, 12]", "cells = [1, 1, 1, 8, 12]");
    let one_chip =
        [edit, (LTC6811, "cells = 144", "cells = 12"), (LTC6811, "chips = 12", "chips = 1")];
    let heat = "[[event]]\nat_s = 2\nheat_k_per_s = 2\ncell = 1";
    let mut rig = Rig::start(Rig::files(&one_chip), LTC6811, heat);
    assert!(rig.run_to(10.0).report().value("cell.1.temperature.3").unwrap() > 39.0);
    assert_eq!(rig.warnings(), [""; 0]);
}

#[test]
fn front_ends_read_a_table_of_voltages_against_their_own_reference() {
    for config in [LTC6811, MAX14921] {
        let folder = Rig::files(&[("examples/sensor.csv", "", VOLTAGE_CSV)]);
        let text = std::fs::read_to_string(folder.path().join(config)).unwrap();
        let own = |line| match str::starts_with(line, "thermistors") {
            true => "thermistors = { cells = [8, 1, 8], table = 'sensor.csv' }",
            false => line,
        };
        let text = text.lines().map(own).collect::<Vec<_>>().join("\n");
        std::fs::write(folder.path().join(config), text).unwrap();
        let open = "[[event]]\nat_s = 3\nfail = 'cell.8.temperature.2'\nmode = 'open-wire'";
        let mut rig = Rig::start(folder, config, open);
        let status = rig.set("cell.8.temperature.2", 33.0).run_to(2.9).report();
        for (name, celsius) in [("cell.8.temperature", 25.0), ("cell.8.temperature.2", 33.0)] {
            let found = status.value(name).unwrap();
            assert!((found - celsius).abs() < 0.3, "{config}: {name} is {found}");
        }
        assert_eq!(rig.run_to(4.0).faults(), ["measurement_implausible cell.8.temperature.2"]);

        assert!(rig.view().settings().text.contains("\n#   60,1.50\n"));
        assert!(matches!(reload(&mut rig), Reply::Done(_)));
        rig.edit("examples/sensor.csv", "60,1.50", "60,1.51");
        assert!(matches!(reload(&mut rig), Reply::Refused(why) if why.contains("restart packd")));

        // Without its table the chip must still be told to stop balancing.
        std::fs::remove_file(rig.folder.path().join("examples/sensor.csv")).unwrap();
        let wiring = config::load_wiring(&rig.folder.path().join(config)).unwrap();
        assert!(!wiring.is_flawless && wiring.sources[0].device.balances.contains(&0));
    }
}

#[test]
fn a_sensor_file_takes_the_same_table() {
    let file = "channel = 'coolant.temperature'\n[source]\ntype = 'ads1115'\nbus = '/dev/i2c-3'\n\
        address = 0x48\ninput = 0\n[conversion]\nthermistor = { table = 'sensor.csv' }";
    let edits = [("sensors.d/sensor.csv", "", VOLTAGE_CSV), ("sensors.d/coolant.toml", "", file)];
    let mut rig = Rig::start(Rig::files(&edits), MAIN, "");
    let found =
        rig.set("coolant.temperature", 47.0).run_to(3.0).report().value("coolant.temperature");
    assert!((found.unwrap() - 47.0).abs() < 0.1, "{found:?}");
    assert!(rig.view().settings().text.contains("\n#   60,1.50\n"));
    rig.edit("sensors.d/sensor.csv", "60,1.50", "60,1.51");
    assert!(matches!(reload(&mut rig), Reply::Refused(why) if why.contains("sensor files")));
}

#[test]
fn a_reload_leaves_a_broken_sensor_out_and_takes_it_back() {
    const SAID: &str = "cell.4.temperature.2 is left out: lead <torn>";
    let mut rig = Rig::with_more_sensors(&format!(
        "[[event]]\nat_s = 2\nfail = '{SECOND}'\nmode = 'nak'\nfor_s = 10\n\
         [[event]]\nat_s = 7\naction = 'restart'"
    ));
    assert_eq!(rig.run_to(3.0).faults(), [format!("measurement_lost {SECOND}")]);
    let (_, _, entry) = Rig::SECOND_LEFT_OUT;
    rig.edit(MAIN, "", entry);
    assert!(matches!(reload(&mut rig), Reply::Done(_)));
    assert!(!rig.run_for(0.5).closed(), "the latch waits for a person");
    assert!(matches!(rig.exchange(&Request::Reset).unwrap(), Reply::Done(_)));
    assert!(rig.run_to(6.9).closed());

    // Through a restart, and whatever it reads once it answers again.
    let status = rig.set(SECOND, 90.0).run_to(11.0).report();
    assert!(rig.closed());
    assert_eq!(status.warnings.iter().map(|it| &it.message).collect::<Vec<_>>(), [SAID]);
    rig.set(SECOND, -30.0).run_to(16.0);
    assert_eq!((rig.closed(), rig.warnings()), (true, vec!["sensor_left_out".into()]));
    assert_eq!(rig.report().value(SECOND), None);
    assert_eq!(broadcast(&rig, 0x411, 1)[0], Some(25.0));
    assert_eq!(broadcast(&rig, 0x418, 0), [Some(25.0), None, Some(25.0)]);

    rig.edit(MAIN, entry, "");
    assert!(matches!(reload(&mut rig), Reply::Done(_)));
    assert_eq!(rig.run_for(2.0).faults(), [format!("cell_undertemperature {SECOND}")]);
    assert_eq!(events(&mut rig), [SAID, SAID, "cell.4.temperature.2 is in use again."]);
}

#[test]
fn what_cannot_be_left_out_or_numbered_so_is_refused() {
    let out = |name: &str| format!("[[left_out]]\nchannel = '{name}'\nreason = 'broken'\n");
    let all: String = (1..=7).map(|cell| out(&format!("cell.{cell}.temperature"))).collect();
    let lm75 =
        |name| format!("[[device]]\nchip = 'lm75'\nbus = 'b'\naddress = 0x49\nchannel = '{name}'");
    for (added, said) in [
        (out("cell.3.voltage"), "cell.3.voltage can never be left out"),
        (out("pack.current"), "pack.current can never be left out"),
        (out("cell.3.temprature"), "did you mean `cell.3.temperature`?"),
        (out("cell.3.temperature").repeat(2), "left out twice"),
        (out("cell.3.temperature").replace("broken", " "), "reason: is empty"),
        (all, "cell.7.temperature is the last"),
        (lm75("cell.3.temperature"), "name a further sensor cell.3.temperature.2"),
        (lm75("cell.3.temperature.3"), "but no cell.3.temperature.2"),
        (lm75("cell.3.temperature.1"), "no channel cell.3.temperature.1"),
        (lm75("cell.8.temperature.2"), "no channel cell.8.temperature.2"),
    ] {
        let refusal = refusal(MAIN, &[(MAIN, "", &added)]);
        assert!(refusal.contains(said), "{refusal}");
    }
}
