//! Buses that garble, boards that go silent or freeze, and boards that are simply off.

use super::Rig;
use crate::api::Request;
use crate::channel::Quality;
use crate::ctl::link::Link;

/// A race: full current either way, changing several times a second.
fn harsh_driving(seconds: u32, seed: u64) -> String {
    let (mut random, mut at, mut events) = (fastrand::Rng::with_seed(seed), 1.0, String::new());
    let mut hard_braking_s = 0.0_f64;
    while at < f64::from(seconds) {
        let wanted = [390, 250, 0, 0, -170, -170, -100][random.usize(..7)];
        let lasts = 0.05 + random.f64().powi(2) * 3.0;
        // The driver keeps to the sustained limit: 30 s above 120 A, forgiven at half speed.
        let amps = if hard_braking_s + lasts > 27.0 { wanted.max(-100) } else { wanted };
        hard_braking_s = (hard_braking_s + if amps < -120 { lasts } else { -lasts / 2.0 }).max(0.0);
        events += &format!("[[event]]\nat_s = {at}\nload_a = {amps}\n");
        at += lasts;
    }
    events
}

#[test]
fn a_board_with_gain_and_offset_errors_reads_true_only_once_calibrated() {
    let scenario = "[[error]]\nchannel = 'cell.3.voltage'\ngain = 1.01\noffset = 0.02";
    // The inverse of the error: 1 / 1.01, and -0.02 / 1.01.
    let entry = ("calibration.toml", "", "[cell.3.voltage]\nslope = 0.990099\noffset = -0.019802");
    let (mut plain, mut calibrated) =
        (Rig::new(scenario), Rig::start(Rig::files(&[entry]), "packd.toml", scenario));
    for millivolts in (2600..3700).step_by(37) {
        let volts = f64::from(millivolts) / 1000.0;
        let error = |rig: &mut Rig| {
            rig.set("cell.3.voltage", volts).run_for(0.4).report().value("cell.3.voltage").unwrap()
                - volts
        };
        assert!(error(&mut plain) > 0.04);
        assert!(error(&mut calibrated).abs() <= 0.005);
    }
}

#[test]
fn no_single_bad_transfer_reaches_a_reading() {
    let mut rig =
        Rig::new("corrupt_fraction = 0.003\n[[event]]\nat_s = 0\nset = 'pack.current'\nvalue = 0");
    rig.run_to(1.0);
    let channels = rig.view().settings().channels.clone();
    let first = rig.view().snapshot.readings;
    while rig.now() < 300.0 {
        let readings = rig.run_for(0.05).view().snapshot.readings;
        for ((_, channel), (now, then)) in channels.iter().zip(readings.iter().zip(&first)) {
            // A flip of the very lowest bit is one step, which nothing can tell from noise.
            assert!(
                (now.good().unwrap() - then.value).abs() <= channel.step * 1.5,
                "{}: {now:?}",
                channel.name
            );
        }
    }
    let counted: u64 = rig.report().devices.iter().map(|device| device.bad_transfers).sum();
    let corrupted = rig.world().wires.corrupted;
    assert!(corrupted > 100 && counted > corrupted * 9 / 10, "{counted} of {corrupted}");
}

#[test]
fn harsh_driving_on_a_noisy_bus_neither_trips_nor_loses_count() {
    for (seed, ambient) in [(1, 25), (2, 5), (3, 35)] {
        let mut rig = Rig::new(&format!(
            "seed = {seed}\nambient_c = {ambient}\nstart_soc = 0.7\ncorrupt_fraction = 0.001\n{}",
            harsh_driving(600, seed)
        ));
        rig.run_to(600.0);
        assert_eq!((rig.faults(), rig.opened_at()), (vec![], None), "seed {seed}");
        let counted = rig.view().snapshot.counted.0 / 60.0;
        assert!((0.7 - counted - rig.world().pack.soc()).abs() < 0.005, "seed {seed}");
    }
}

#[test]
fn sensor_noise_trips_nothing_at_rest_or_in_a_race() {
    // Half a step on every board but the first, which stays as still as a frozen one.
    let cells = (2..=7).map(|cell| (format!("cell.{cell}.voltage"), 0.003));
    let others = [("pack.voltage", 0.05), ("shunt.discharge", 0.3), ("shunt.charge", 0.3)];
    let errors: String = cells
        .chain(others.map(|(name, noise)| (name.into(), noise)))
        .map(|(name, noise)| format!("[[error]]\nchannel = '{name}'\nnoise = {noise}\n"))
        .collect();
    for load in [String::new(), harsh_driving(600, 4)] {
        let mut rig = Rig::new(&format!("start_soc = 0.7\n{errors}{load}"));
        rig.run_to(600.0);
        assert_eq!((rig.faults(), rig.opened_at()), (vec![], None));
    }
}

#[test]
#[ignore = "takes half a minute"]
fn slow_hours_of_harsh_driving_give_no_false_trip() {
    for seed in 10..70 {
        let mut rig =
            Rig::new(&format!("seed = {seed}\nstart_soc = 0.7\n{}", harsh_driving(600, seed)));
        assert_eq!(rig.run_to(600.0).faults(), [""; 0], "seed {seed}");
    }
}

#[test]
#[ignore = "takes half a minute"]
fn slow_a_day_with_one_transfer_in_a_thousand_corrupted_gives_no_trip() {
    let cycles: String = (0..24)
        .map(|hour| format!("[[event]]\nat_s = {}\nload_a = 60\nfor_s = 1200\n[[event]]\nat_s = {}\nload_a = -40\nfor_s = 1800\n", hour * 3600 + 10, hour * 3600 + 1500))
        .collect();
    let mut rig = Rig::new(&format!("corrupt_fraction = 0.001\n{cycles}"));
    rig.run_to(86_400.0);
    assert_eq!((rig.faults(), rig.opened_at()), (vec![], None));
    // Nine chips, read twenty times a second.
    assert!(rig.world().wires.corrupted > 15_000);
}

#[test]
fn an_outage_of_100_ms_is_ridden_through_at_any_moment_under_load() {
    for mode in ["nak", "hang", "ones", "zeros"] {
        for channel in ["cell.1.voltage", "cell.7.voltage", "pack.current", "air.temperature"] {
            let outage = |index| {
                format!(
                    "[[event]]\nat_s = {}\nfail = '{channel}'\nmode = '{mode}'\nfor_s = 0.1\n",
                    1.0 + 0.5007 * f64::from(index)
                )
            };
            let mut rig =
                Rig::new(&((0..72).map(outage).collect::<String>() + &harsh_driving(38, 4)));
            assert_eq!(rig.run_to(38.0).faults(), [""; 0], "{mode} on {channel}");
        }
    }
}

#[test]
fn a_lost_reading_is_unknown_in_the_status_and_names_its_board() {
    let status =
        Rig::new("[[event]]\nat_s = 3\nfail = 'cell.5.voltage'\nmode = 'nak'").run_to(4.0).report();
    let cell = &status.channels["cell.5.voltage"];
    assert_eq!((cell.value, cell.raw, cell.quality), (None, None, Quality::Stale));
    assert!(
        status.faults[0]
            .message
            .contains("AMS board 0x14 on /dev/i2c-1: no acknowledge; check its power")
    );
    assert!(status.value("cell.4.voltage").is_some());
}

#[test]
fn first_readings_are_awaited_for_two_seconds_open_and_unlatched() {
    let late = |seconds| {
        format!("[[event]]\nat_s = 0\nfail = 'cell.2.voltage'\nmode = 'zeros'\nfor_s = {seconds}")
    };
    let mut rig = Rig::new(&late(1.9));
    assert_eq!((rig.run_to(1.85).report().state.name(), rig.closed()), ("starting", false));
    assert_eq!((rig.run_to(2.5).faults(), rig.closed()), (vec![], true));

    let mut rig = Rig::new(&late(2.2));
    assert_eq!(rig.run_to(4.0).faults()[0], "measurement_lost cell.2.voltage");
    assert_eq!(rig.world().relay, []);
}

#[test]
fn a_frozen_board_is_lost_within_five_seconds_of_its_neighbours_moving_five_steps() {
    // 45 A across 0.8 mΩ is six steps at once.
    for channel in ["cell.1.voltage", "cell.4.voltage", "pack.voltage", "shunt.charge"] {
        for (seed, before) in [(1, 0), (2, 100), (3, 100), (4, 200), (5, -50)] {
            let events = format!(
                "seed = {seed}\n[[event]]\nat_s = 1\nload_a = {before}\n\
                 [[event]]\nat_s = 20\nfail = '{channel}'\nmode = 'frozen'\nload_a = {}",
                before + 45
            );
            let mut rig = Rig::new(&events);
            assert!(
                rig.run_to(25.0).opened_at().is_some_and(|opened| opened > 20.0),
                "{channel}, seed {seed}"
            );
            assert!(
                rig.faults().contains(&format!("measurement_lost {channel}")),
                "{:?}",
                rig.faults()
            );
            assert!(rig.report().faults[0].message.contains("stays the same while the cells move"));
        }
    }
}

#[test]
fn a_board_that_freezes_during_harsh_driving_is_found() {
    for seed in 1..10 {
        let freeze = "[[event]]\nat_s = 10\nfail = 'cell.2.voltage'\nmode = 'frozen'\n";
        let mut rig = Rig::new(&format!("seed = {seed}\n{freeze}{}", harsh_driving(25, seed)));
        assert!(
            rig.run_to(25.0).faults().contains(&"measurement_lost cell.2.voltage".to_owned()),
            "seed {seed}"
        );
    }
}

#[test]
fn a_frozen_board_is_found_by_a_slow_drift_of_130_mv() {
    // The gap must move by 67 mV and 4 % of six cells' drift, and 30 mV of rounding can hide it: 97 / 0.76.
    let mut rig = Rig::new(
        "[[event]]\nat_s = 1\nload_a = 60\n[[event]]\nat_s = 200\nfail = 'cell.3.voltage'\nmode = 'frozen'",
    );
    let others = |rig: &Rig| {
        [1, 2, 4, 5, 6, 7]
            .map(|cell| rig.truth(&format!("cell.{cell}.voltage")))
            .iter()
            .sum::<f64>()
            / 6.0
    };
    let before = others(rig.run_to(200.0));
    while before - others(&rig) < 0.130 && rig.closed() {
        rig.run_for(1.0);
    }
    assert_eq!(
        rig.run_for(5.0).faults().first().map(String::as_str),
        Some("measurement_lost cell.3.voltage")
    );
}

#[test]
fn a_pack_at_rest_is_not_frozen_and_nor_is_one_that_lags_at_the_knee() {
    assert_eq!(Rig::new("").run_to(600.0).faults(), [""; 0]);
    for (start, offset, load) in [(0.97, -0.15, -15), (0.1, 0.4, 15)] {
        let mut rig = Rig::new(&format!(
            "start_soc = {start}\n[[cell]]\nnumber = 3\nsoc_offset = {offset}\n[[event]]\nat_s = 1\nload_a = {load}"
        ));
        while (2.8..3.6).contains(&rig.truth("cell.1.voltage")) && rig.opened_at().is_none() {
            rig.run_for(1.0);
        }
        assert_eq!(rig.faults(), [""; 0], "from {start}");
    }
}

#[test]
fn a_new_calibration_is_not_taken_for_moving_cells() {
    let mut rig = Rig::new("");
    rig.run_to(5.0);
    (1..=7).for_each(|cell| {
        rig.edit("calibration.toml", "", &format!("[cell.{cell}.voltage]\noffset = 0.06"))
    });
    rig.command(&Request::Reload).unwrap();
    assert_eq!(rig.run_for(10.0).faults(), [""; 0]);
}

#[test]
fn a_bus_with_many_errors_gets_a_warning() {
    assert_eq!(Rig::new("corrupt_fraction = 0.001").run_to(25.0).warnings(), [""; 0]);
    assert!(
        Rig::new("corrupt_fraction = 0.1")
            .run_to(25.0)
            .warnings()
            .contains(&"bus_errors".to_owned())
    );
}
