//! A load beside the charger, a controller that ignores its limits, and a charge held by temperature.

use super::*;

#[test]
fn with_a_load_beside_the_charger_the_cells_get_full_and_stay_so() {
    for (edits, load) in [(&[][..], 25.0), (&NICKEL, 25.0), (&NICKEL, 8.0)] {
        let scenario = "start_soc = 0.95\n[[cell]]\nnumber = 4\nsoc_offset = -0.015";
        let mut unloaded = pack(&[&COARSE, edits], scenario);
        unloaded.charge_fully();
        // Within a point of the same charge with no load.
        let full = unloaded.soc_range().0 - 0.01;
        let mut rig = pack(&[&COARSE, edits], scenario);
        rig.run_to(5.0).load(load).charger(Behaviour::Plugged).until(3.0 * 3600.0, |rig| {
            assert_eq!(rig.warnings(), [""; 0], "at {} s", rig.now());
            rig.charge_state() == ChargeState::Complete
        });
        println!("{load} A: {:?} after {} s", rig.soc_range(), rig.now());
        assert!(rig.run_for(300.0).soc_range().0 > full, "{edits:?}: {:?}", rig.soc_range());
        assert_eq!(rig.load(0.0).run_for(10.0).current(), 0.0);
        assert_eq!((rig.opened_at(), rig.warnings()), (None, vec![]));
    }
}

#[test]
fn a_load_that_takes_all_of_the_charger_is_no_fault_of_the_charger() {
    for load in [29.5, 45.0] {
        let mut rig = pack(&[&COARSE, &NICKEL], "start_soc = 0.97");
        rig.run_to(5.0).load(load).charger(Behaviour::Plugged).run_for(150.0);
        assert!(rig.charge_state().is_charging() && rig.warnings().is_empty(), "{load}");
        assert!((rig.current() - (load - 30.0)).abs() < 0.2, "{}", rig.current());
    }
}

#[test]
fn an_ignored_limit_gives_a_warning_and_one_event() {
    for (scenario, amps, limit) in [
        ("start_soc = 0.5\nambient_c = 0.6", -46.0, "a ChargeLimit"),
        ("start_soc = 0.5\nambient_c = 52.5", 100.0, "a DischargeLimit"),
    ] {
        let mut rig = Rig::new(scenario);
        rig.run_to(15.0).load(amps).run_for(2.0).load(0.0);
        assert_eq!(rig.run_for(10.0).said("limit_ignored"), [""; 0], "it needs time to follow");
        let said = rig.load(amps).run_for(20.0).said("limit_ignored");
        assert!(said.len() == 1 && said[0].contains(limit), "{said:?}");
        assert_eq!(rig.obey().run_for(40.0).said("limit_ignored"), [""; 0]);

        let query = "SELECT count(*) FROM events WHERE kind = 'limit_ignored'";
        assert_eq!(crate::store::tests::select::<(i64,)>(&rig.database(), query), [(1,)]);
    }
}

#[test]
fn a_held_charge_names_its_sensor() {
    for (sensor, celsius, said) in [
        ("cell.2.temperature", -12.0, "cell.2.temperature reads -12.0 °C, 37 K from all the rest"),
        ("cell.5.temperature", 49.0, "cell.5.temperature reads 49.0 °C, 24 K from all the rest"),
        ("air.temperature", 84.0, "air.temperature reads 84.0 °C"),
    ] {
        let mut rig = Rig::new("start_soc = 0.5");
        rig.run_to(3.0).set(sensor, celsius).run_for(3.0).charger(Behaviour::Plugged).run_for(5.0);
        let reason = rig.report().management.charger.unwrap().reason.unwrap();
        assert!(reason.contains(said) && rig.current() == 0.0, "{reason}");
        assert_eq!(rig.said("charger"), [reason]);
    }
}

#[test]
fn a_pin_charger_does_not_pulse_at_a_temperature_limit() {
    // 30 A is 26 % of the 114 A on offer, which is allowed from 3.4 to 45.9 °C.
    for (ambient, stop, edge, release) in [(8, 3.0, 4.5, 6.0), (42, 46.5, 45.0, 43.0)] {
        let mut rig =
            pack(&[&COARSE, &ON_A_PIN], &format!("start_soc = 0.5\nambient_c = {ambient}"));
        rig.charger(Behaviour::Plugged);
        for (celsius, is_on) in [(edge, true), (stop, false), (edge, false), (release, true)] {
            rig.set("cell.3.temperature", celsius).run_for(45.0);
            assert_eq!(rig.world().charger.pin, is_on, "{celsius} °C");
        }
    }
}

#[test]
#[ignore = "fourteen hours of simulated time"]
fn slow_the_shared_cases_of_charging_and_balancing_end_as_they_should() {
    let Some(shared) = std::env::var_os("PACKD_SHARED") else { return };
    let folder = std::path::Path::new(&shared).join("cases/care");
    let slow = [("current_a = 30.0", "current_a = 12.0")];
    // The file, its pack, how long it runs, its warnings, and the least SOC of its lowest and highest cell.
    for (name, edits, seconds, warnings, (lowest, highest)) in [
        ("one-cell-far-down", [&NICKEL[..], &[]], 21600, &["cell_imbalance"][..], (0.3, 0.85)),
        ("link-in-sense-span", [&NICKEL, &slow], 7400, &[], (0.85, 0.85)),
        ("load-while-charging", [&[], &[]], 10800, &[], (0.99, 0.99)),
        ("plain-charge", [&NICKEL, &[]], 7200, &[], (0.97, 0.97)),
        ("limit-ignored", [&[], &[]], 400, &["limit_ignored"], (0.5, 0.5)),
        (
            "one-sensor-reads-cold",
            [&[], &[]],
            300,
            &["temperature_mismatch", "charger"],
            (0.49, 0.49),
        ),
    ] {
        let scenario = std::fs::read_to_string(folder.join(format!("{name}.toml"))).unwrap();
        let mut rig = pack(&[&COARSE, edits[0], edits[1]], &scenario);
        let (low, high) = rig.run_to(seconds.into()).soc_range();
        println!("{name}: {low:.4} to {high:.4}, {:?}", rig.report().warnings.last());
        let mut found = rig.warnings();
        found.retain(|kind| kind != "cell_undertemperature");
        assert!(
            rig.closed() && found == warnings && low > lowest && high > highest,
            "{name}: {found:?}"
        );
        assert!(name == "one-cell-far-down" || high - low < 0.01, "{name}");
    }
}
