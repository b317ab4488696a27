use super::*;
use crate::ctl::link::Link;
use crate::hal::Id;
use crate::sim::scenario::{CanFault, Power};

fn charging(edits: &[&[Edit]]) -> Rig {
    let mut rig = pack(edits, "start_soc = 0.5");
    rig.charger(Behaviour::Plugged).run_to(40.0);
    assert!((rig.current() + 30.0).abs() < 0.2, "{}", rig.current());
    rig
}

#[test]
fn without_a_charger_nothing_is_sent_and_nothing_is_wrong() {
    let mut rig = Rig::new("");
    let node = rig.world().can.join();
    rig.run_to(5.0);
    assert!(std::iter::from_fn(|| node.try_frame()).all(|it| matches!(it.id, Id::Standard(_))));
    rig.load(-100.0).run_to(25.0);
    assert_eq!((rig.warnings(), rig.faults()), (vec![], vec![]));
}

#[test]
fn a_charge_runs_through_its_stages_and_stays_finished() {
    let mut rig = pack(&[&COARSE], "start_soc = 0.95");
    let mut stages = Vec::new();
    rig.charger(Behaviour::Plugged).until(3600.0, |rig| {
        stages.push(rig.charge_state());
        rig.charge_state() == ChargeState::Complete
    });
    stages.retain(|stage| *stage != ChargeState::Unplugged && *stage != ChargeState::Balancing);
    stages.dedup();
    let names: Vec<_> = stages.iter().map(|stage| stage.name()).collect();
    assert_eq!(names, ["enabled", "constant_current", "taper", "complete"]);
    assert!(rig.soc_range().0 > 0.995 && rig.report().soc.unwrap() > 0.995);
    for _ in 0..600 {
        assert_eq!(rig.run_for(1.0).current(), 0.0);
    }
    rig.load(60.0).until(400.0, |rig| rig.charge_state() != ChargeState::Complete);
    assert!((0.93..0.96).contains(&rig.soc_range().0));
}

#[test]
fn a_charge_finishes_on_a_pin_and_on_nickel_cells() {
    for (edits, limit) in
        [([&ON_A_PIN[..], &[]], 3.65), ([&NICKEL, &[]], 4.2), ([&NICKEL, &ON_A_PIN], 4.2)]
    {
        let scenario = "start_soc = 0.9\n[[cell]]\nnumber = 2\nsoc_offset = 0.02";
        let mut rig = pack(&[&COARSE, edits[0], edits[1]], scenario);
        let peak = rig.charge_fully();
        let (low, high) = rig.soc_range();
        println!("peak {peak:.3} V, SOC {low:.4} to {high:.4}, {} s", rig.now());
        assert!(peak < limit && low > 0.94 && high - low < 0.01, "{edits:?}");
    }
}

#[test]
fn a_pack_that_never_fills_is_not_charged_for_ever() {
    let mut rig = pack(&[&COARSE, &[("current_a = 30.0", "current_a = 100.0")]], "start_soc = 0.2");
    rig.charger(Behaviour::Plugged).until(3.0 * 3600.0, |rig| {
        rig.world().pack.cells.iter_mut().for_each(|cell| cell.soc = 0.2);
        rig.charge_state() == ChargeState::Complete
    });
    let report = rig.run_for(2.0).report();
    assert!((report.management.health.unwrap().charged_ah - 90.0).abs() < 0.5);
    assert!(report.warnings[0].message.contains("is not full"));
}

#[test]
fn a_quiet_charger_is_stopped_and_named_and_resumes() {
    let mut rig = charging(&[]);
    rig.charger(Behaviour::Silent).run_for(6.0);
    assert_eq!((rig.current(), rig.charge_state()), (0.0, ChargeState::Unplugged));
    assert_eq!((rig.warnings(), rig.faults()), (vec!["charger".into()], vec![]));
    rig.charger(Behaviour::Plugged).run_for(40.0);
    assert!(rig.current() < -29.0 && rig.warnings().is_empty());

    rig.world().cause(Effect::CanFault(CanFault::Down));
    assert_eq!(rig.run_for(5.2).current(), 0.0);
    assert!(rig.run_for(20.0).closed());
}

#[test]
fn a_trip_or_an_exit_sends_a_stop_at_once() {
    let ordered = |rig: &Rig| rig.world().charger.command.unwrap().1.0;
    let mut rig = charging(&[]);
    rig.set("cell.2.temperature", 70.0);
    while rig.run_for(0.01).closed() {}
    assert_eq!(ordered(rig.run_for(0.12)), 0.0);

    let mut rig = charging(&[]);
    rig.run_for(0.3).world().cause(Effect::Power(Power::Restart));
    assert_eq!(ordered(rig.run_for(0.12)), 0.0);
}

#[test]
fn the_pin_falls_with_the_relay_and_after_any_exit() {
    for power in [Power::Restart, Power::Crash, Power::Cut] {
        let mut rig = charging(&[&ON_A_PIN]);
        rig.world().cause(Effect::Power(power));
        assert!(!rig.run_for(0.06).world().charger.pin, "{power:?}");
    }
    let mut rig = charging(&[&ON_A_PIN]);
    rig.set("cell.2.voltage", 2.2);
    while rig.run_for(0.001).closed() {}
    assert!(!rig.world().charger.pin);
}

#[test]
fn nothing_flows_below_freezing_or_when_hot() {
    for (edits, ambient, word) in [
        (&[][..], -1, "cold"),
        (&ON_A_PIN[..], -1, "cold"),
        (&[], 49, "hot"),
        (&ON_A_PIN, 49, "hot"),
    ] {
        let mut rig = pack(&[edits], &format!("start_soc = 0.5\nambient_c = {ambient}"));
        rig.charger(Behaviour::Plugged).until(31.0, |rig| {
            assert_eq!(rig.current(), 0.0);
            rig.now() >= 30.0
        });
        let management = rig.report().management;
        assert!(management.charger.unwrap().reason.unwrap().contains(word));
        assert_eq!(management.charge_limit_a, Some(0.0));
    }
}

#[test]
fn a_charger_that_reports_trouble_is_stopped() {
    let mut rig = charging(&[]);
    rig.charger(Behaviour::Overheated).run_for(4.0);
    assert_eq!(rig.world().charger.command.unwrap().1.0, 0.0);
    assert!(rig.report().warnings[0].message.contains("too hot"));
}

#[test]
fn a_charger_that_ignores_its_limit_latches_a_fault() {
    let mut rig = charging(&[]);
    rig.charger(Behaviour::Disobedient).run_for(6.0);
    assert_eq!(rig.faults(), ["charger_overcurrent pack.current"]);
    rig.charger(Behaviour::Plugged).run_for(20.0);
    assert!(!rig.closed());
    rig.exchange(&crate::api::Request::Reset).unwrap();
    assert!(rig.run_for(40.0).current() < -29.0);

    // One that will not switch off is caught before a cell reaches its limit.
    let mut rig = pack(&[&ON_A_PIN], "start_soc = 0.98");
    rig.charger(Behaviour::Disobedient).run_to(200.0);
    assert_eq!(rig.faults(), ["charger_overcurrent pack.current"]);
}

#[test]
fn a_mistake_in_the_charger_section_is_named() {
    for (old, new, named) in [
        ("kind = \"elcon\"", "kind = \"pin\"", "add charger_line"),
        ("reset_line = 26", "charger_line = 3", "no charger is switched"),
        ("current_a = 30.0", "current_a = 30.0\nfull_v = 25.2", "voltage of one cell"),
        ("current_a = 30.0", "current_a = 30.0\ntail_a = 30", "below current_a"),
        ("current_a = 30.0", "current_a = 30.0\naddress = 0xe6", "0xe7"),
        ("current_a = 30.0", "", "current_a"),
    ] {
        let folder = Rig::files(&[("packd.toml", old, new)]);
        let problems = crate::config::load(&folder.path().join("packd.toml")).unwrap_err();
        assert!(problems.to_string().contains(named), "{problems}");
    }
}
