use super::*;

/// Full throttle from `scenario` to empty. Returns the pack, and how far the current rose in all after
/// its first half minute.
fn flat_out(edits: &[&[Edit]], scenario: &str) -> (Rig, f64) {
    let mut rig = pack(edits, scenario);
    let mut last = rig.obey().load(1000.0).run_to(30.0).current();
    let (mut trough, mut rebound, mut lowest): (f64, f64, f64) = (last, 0.0, 5.0);
    rig.until(3.0 * 3600.0, |rig| {
        // Warming cells honestly give more, so a trough is slowly forgotten.
        (last, trough) = (rig.current(), (trough + 0.5).min(rig.current()));
        (rebound, lowest) = (rebound.max(last - trough), lowest.min(rig.voltage_range().0));
        last < 3.0
    });
    let soc = rig.soc_range().0;
    println!("{} s, SOC {soc:.4}, lowest {lowest:.3} V, rebound {rebound:.1} A", rig.now());
    (rig, rebound)
}

#[test]
fn a_driver_who_obeys_reaches_empty_without_a_trip_or_hunting() {
    let odd = |key: &str| format!("start_soc = 0.4\n[[cell]]\nnumber = 4\n{key}");
    for (edits, scenario) in [
        (&[][..], "start_soc = 1.0".into()),
        (&[], "start_soc = 0.5\nambient_c = -15".into()),
        (&[], "start_soc = 0.5\nambient_c = 45".into()),
        (&[], odd("resistance_factor = 4")),
        (&[], odd("soc_offset = -0.2")),
        (&NICKEL, "start_soc = 0.4".into()),
    ] {
        let (rig, rebound) = flat_out(&[edits], &scenario);
        assert!(rig.soc_range().0 < 0.015 && rebound < 20.0, "{scenario}");
    }
}

#[test]
fn a_first_stamp_on_the_pedal_survives_a_loose_connection() {
    let mut rig = Rig::new("start_soc = 0.5\n[[cell]]\nnumber = 2\nresistance_factor = 3");
    assert!(rig.obey().run_to(30.0).load(1000.0).run_for(60.0).closed());
}

#[test]
fn the_same_throttle_trips_without_the_limits() {
    let mut rig = Rig::new("");
    assert!(rig.load(1000.0).run_to(2.0).opened_at().is_some());
    assert!(rig.faults().contains(&"discharge_overcurrent pack.current".into()));
}

#[test]
fn a_race_with_braking_runs_from_full_to_empty() {
    let mut rig = Rig::new("start_soc = 1.0");
    let mut random = fastrand::Rng::with_seed(7);
    rig.obey();
    while rig.soc_range().0 > 0.015 {
        let load = [600.0, 600.0, 600.0, 150.0, 0.0, -300.0][random.usize(..6)];
        rig.load(load).run_for(0.3 + 6.0 * random.f64());
        assert!(rig.closed() && rig.now() < 7200.0, "{:?}", rig.report().faults);
    }
    assert!(!rig.warnings().contains(&"high_resistance".into()));
}

#[test]
fn braking_downhill_fills_the_pack_and_no_more() {
    let mut rig = Rig::new("start_soc = 0.9");
    rig.obey().load(-500.0).run_to(10.0).until(900.0, |rig| {
        assert!(rig.voltage_range().1 < 3.65);
        rig.current() > -2.0
    });
    assert!(rig.soc_range().1 > 0.995);
}

#[test]
fn the_peak_is_offered_first_then_the_sustained_current_and_nothing_when_open() {
    let limits = |rig: &Rig| rig.view().management.limits;
    let mut rig = Rig::new("");
    assert!(limits(rig.run_to(10.0)).discharge.0 < 330.0, "resistance is not yet measured");
    rig.load(100.0).run_for(4.0).load(0.0).run_for(16.0);
    // 95 % of 400 A and of 180 A.
    let rested = limits(rig.run_to(45.0));
    assert!((rested.discharge.0 - 380.0).abs() < 0.5 && (rested.charge.0 - 171.0).abs() < 0.5);
    assert!((285.0..=291.0).contains(&rig.obey().load(1000.0).run_for(30.0).current()));
    assert!(limits(rig.load(0.0).run_for(45.0)).discharge.0 > 370.0);
    rig.set("cell.1.voltage", 4.0);
    while rig.run_for(0.01).closed() {}
    assert_eq!(limits(&rig), Default::default());
}
