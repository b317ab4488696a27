//! What latches, what clears it, and what survives a restart.

use super::Rig;
use crate::api::Request;
use crate::ctl::link::Link;
use crate::protection::State;
use crate::sim::scenario::{Effect, Power};

const BRIEF_OVERVOLTAGE: &str =
    "[[event]]\nat_s = 3\nset = 'cell.3.voltage'\nvalue = 3.85\nfor_s = 2\n";

fn power(rig: &mut Rig, power: Power) -> &mut Rig {
    rig.world().cause(Effect::Power(power));
    rig.run_for(2.0)
}

fn refusal(rig: &mut Rig, request: &Request) -> String {
    rig.command(request).unwrap_err().to_string()
}

#[test]
fn a_reset_works_only_once_the_cause_has_gone() {
    let mut rig = Rig::new(BRIEF_OVERVOLTAGE);
    assert!(
        refusal(rig.run_to(4.0), &Request::Reset)
            .contains("cell.3.voltage at 3.852 V, limit 3.800 V")
    );
    assert!(!rig.run_to(10.0).closed());
    assert_eq!(rig.command(&Request::Reset).unwrap(), "Reset by command. The relay is closed.");
    assert_eq!((rig.faults(), rig.closed()), (vec![], true));
    assert!(power(&mut rig, Power::Cut).closed());
}

#[test]
fn the_button_resets_on_a_press_but_not_while_jammed() {
    let mut rig = Rig::new(&format!("{BRIEF_OVERVOLTAGE}[[event]]\nat_s = 7\naction = 'reset'"));
    assert!(!rig.run_to(6.9).closed() && rig.run_to(7.3).closed());

    let jammed = "[[event]]\nat_s = 1\naction = 'reset'\nfor_s = 100\n[[event]]\nat_s = 8\naction = 'power-cut'";
    assert!(!Rig::new(&format!("{BRIEF_OVERVOLTAGE}{jammed}")).run_to(15.0).closed());
}

#[test]
fn the_latch_survives_every_kind_of_restart() {
    for kind in [Power::Cut, Power::Restart, Power::Crash] {
        let mut rig = Rig::new(BRIEF_OVERVOLTAGE);
        let before = rig.run_to(8.0).report().faults;
        assert_eq!(power(&mut rig, kind).report().faults[0], before[0], "{kind:?}");
        assert_eq!(rig.world().relay.len(), 2, "{kind:?}");
    }
}

#[test]
fn a_crash_latches_but_switching_on_and_a_clean_restart_do_not() {
    let mut rig = Rig::new("");
    assert!(power(rig.run_to(1.0), Power::Cut).closed());
    assert!(power(&mut rig, Power::Restart).closed());
    assert_eq!(
        (power(&mut rig, Power::Crash).faults(), rig.closed()),
        (vec!["unclean_restart".to_owned()], false)
    );
    rig.command(&Request::Reset).unwrap();
    assert!(rig.closed());
}

#[test]
fn a_clean_stop_under_load_latches_nothing_even_with_no_delay() {
    let files = Rig::files(&[("packd.toml", "current_delay_ms = 150", "current_delay_ms = 0")]);
    let mut rig = Rig::start(files, "packd.toml", "[[event]]\nat_s = 1\nload_a = 100");
    assert_eq!(power(rig.run_to(3.0), Power::Restart).faults(), [""; 0]);
}

#[test]
fn the_heartbeat_toggles_once_a_period_also_when_a_bus_hangs() {
    let mut rig = Rig::new("[[event]]\nat_s = 5\nfail = 'cell.1.voltage'\nmode = 'hang'");
    // A rising edge every second period.
    assert_eq!(rig.run_to(10.0).world().heartbeats, 100);
}

#[test]
fn a_power_cut_loses_at_most_a_tenth_of_a_point_or_one_second_of_current() {
    let mut random = fastrand::Rng::with_seed(7);
    for amps in [5.0, 100.0, 216.0, 290.0, -110.0] {
        let mut rig = Rig::new("start_soc = 0.6");
        rig.run_to(1.0).load(amps);
        let allowed = (amps.abs() / 3600.0 / 60.0).max(0.001);
        for _ in 0..12 {
            let before = rig.run_for(1.0 + random.f64() * 900.0 / amps.abs()).report().soc.unwrap();
            rig.world().cause(Effect::Power(Power::Cut));
            let after = rig.run_for(1.03).report().soc.unwrap();
            assert!((after - before).abs() <= allowed, "{amps} A: {before} then {after}");
        }
    }
}

#[test]
fn a_reboot_under_load_does_not_make_the_soc_leap() {
    let mut leaps = Vec::new();
    for start in [0.99, 0.9, 0.7, 0.5, 0.3] {
        for (amps, seconds) in [(280.0, 20.0), (100.0, 120.0), (20.0, 300.0)] {
            let mut rig = Rig::new(&format!("start_soc = {start}"));
            rig.run_to(1.0).command(&Request::SetSoc { soc: start }).unwrap();
            power(rig.load(amps).run_for(seconds), Power::Cut).run_for(12.0).load(0.0);
            let errors = (0..120).map(|_| {
                let soc = rig.run_for(5.0).report().soc.unwrap();
                (soc - rig.world().pack.soc()).abs()
            });
            leaps.extend(
                Some((start, amps, errors.fold(0.0, f64::max)))
                    .filter(|(.., worst)| *worst > 0.015),
            );
        }
    }
    assert_eq!(leaps, []);
}

#[test]
fn the_wall_clock_changes_neither_charge_nor_a_delay() {
    let drive = "[[event]]\nat_s = 1\nload_a = 200\n[[event]]\nat_s = 12\naction = 'power-cut'\n\
                 [[event]]\nat_s = 20\nset = 'cell.1.temperature'\nvalue = 60\n";
    let jumps =
        [(0.0, -1_767_225_600_i64), (5.0, 1_767_225_600), (12.5, 40_000_000), (20.3, -3600)];
    let jumps: String = jumps
        .iter()
        .map(|(at, step)| format!("[[event]]\nat_s = {at}\nclock_step_s = {step}\n"))
        .collect();
    let outcome = |scenario: &str| {
        let mut rig = Rig::new(scenario);
        (rig.run_to(25.0).report().soc, rig.world().relay.clone())
    };
    assert_eq!(outcome(drive), outcome(&format!("{drive}{jumps}")));
}

#[test]
fn a_reload_applies_whole_or_not_at_all() {
    let mut rig = Rig::new("");
    let before = rig.run_to(3.0).report().value("cell.1.voltage").unwrap();
    rig.edit("calibration.toml", "", "[cell.1.voltage]\noffset = 0.01");
    rig.edit("packd.toml", "cell_max_v = 3.8", "cell_max_v = 3200");
    assert!(refusal(&mut rig, &Request::Reload).contains("looks like millivolts"));
    assert_eq!(rig.run_for(1.0).report().value("cell.1.voltage"), Some(before));
    assert_eq!((rig.warnings(), rig.closed()), (vec!["reload_refused".to_owned()], true));

    rig.edit("packd.toml", "cell_max_v = 3200", "cell_max_v = 3.2");
    rig.command(&Request::Reload).unwrap();
    assert!(
        (rig.run_for(0.3).report().value("cell.1.voltage").unwrap() - before - 0.01).abs() < 1e-9
    );
    assert_eq!((rig.faults().len(), rig.closed()), (7, false));

    rig.edit("packd.toml", "address = 0x48", "address = 0x49");
    assert!(refusal(&mut rig, &Request::Reload).contains("restart packd"));
}

#[test]
fn reloading_again_and_again_does_not_postpone_a_trip() {
    let mut rig = Rig::new("[[event]]\nat_s = 3\nset = 'cell.1.temperature'\nvalue = 60");
    rig.run_to(3.0);
    while rig.now() < 3.98 {
        rig.command(&Request::Reload).unwrap();
    }
    assert!(!rig.closed());
}

/// Latched on a cell that stays at `volts`.
fn stranded(volts: f64) -> Rig {
    let mut rig = Rig::new("start_soc = 0.5");
    rig.run_to(3.0).set("cell.2.voltage", volts).run_for(1.0);
    rig
}

#[test]
fn recovery_brings_a_cell_back_with_a_small_current_the_right_way() {
    for (volts, amps, back) in [(2.4, -5.8, 2.7), (3.85, 5.8, 3.6)] {
        let mut rig = stranded(volts);
        assert!(refusal(&mut rig, &Request::Reset).contains("packctl recover"));
        rig.command(&Request::Recover).unwrap();
        assert_eq!(
            (rig.load(amps).run_for(30.0).report().state, rig.closed()),
            (State::Recovery, true)
        );
        assert!(refusal(&mut rig, &Request::Reset).contains("cell.2.voltage"));
        rig.set("cell.2.voltage", back).run_for(1.0).command(&Request::Reset).unwrap();
        assert_eq!((rig.run_for(1.0).report().state, rig.world().relay.len()), (State::Ready, 3));
    }
}

#[test]
fn recovery_ends_on_too_much_current_the_wrong_direction_or_the_rating() {
    for (volts, amps) in [(2.4, -6.3), (2.4, 1.3), (3.85, 6.3), (3.85, -1.3)] {
        let mut rig = stranded(volts);
        rig.command(&Request::Recover).unwrap();
        assert!(!rig.run_for(1.0).load(amps).run_for(0.48).closed(), "{amps} A at {volts} V");
        assert_eq!(rig.faults()[1], "recovery_current pack.current");
    }
    let mut rig = stranded(2.4);
    rig.command(&Request::Recover).unwrap();
    assert!(!rig.run_for(1.0).set("cell.2.voltage", 1.99).run_for(0.48).closed());
}

#[test]
fn recovery_ends_with_its_time_on_request_and_at_a_restart() {
    let mut rig = stranded(2.4);
    rig.command(&Request::Recover).unwrap();
    assert!(rig.run_for(599.0).closed() && !rig.run_for(1.1).closed());
    rig.command(&Request::Recover).unwrap();
    rig.command(&Request::EndRecovery).unwrap();
    assert!(!rig.closed());
    rig.command(&Request::Recover).unwrap();
    assert!(!power(&mut rig, Power::Cut).closed());
}

#[test]
fn recovery_is_refused_outside_the_ratings_and_beside_another_cause() {
    assert!(refusal(&mut stranded(1.95), &Request::Recover).contains("outside its ratings"));
    assert!(refusal(&mut stranded(3.95), &Request::Recover).contains("outside its ratings"));
    assert!(refusal(&mut stranded(3.3), &Request::Recover).contains("no cell is latched"));
    for (channel, value) in [("cell.5.voltage", 3.85), ("cell.5.temperature", 60.0)] {
        assert!(
            refusal(stranded(2.4).set(channel, value).run_for(1.0), &Request::Recover)
                .contains(channel)
        );
    }
}

#[test]
fn a_calibration_holds_the_relay_open_and_leaves_it_latched() {
    let mut rig = Rig::new("");
    assert!(
        refusal(rig.run_to(3.0).load(50.0).run_for(1.0), &Request::Hold { seconds: 5 })
            .contains("load")
    );
    rig.load(0.0).run_for(1.0).command(&Request::Hold { seconds: 5 }).unwrap();
    rig.set("cell.1.voltage", 6.0).run_for(2.0).set("cell.1.voltage", None).run_for(1.0);
    assert!(refusal(&mut rig, &Request::Reset).contains("calibration"));
    assert_eq!((rig.run_for(5.0).faults(), rig.closed()), (vec!["held_open".to_owned()], false));
    rig.command(&Request::Reset).unwrap();
    assert!(rig.closed());
}
