//! Balancing that does no harm.

use super::*;

/// A third of the capacity, so that the same bypass works three times as fast.
const SMALL: [Edit; 1] = [("capacity_ah = 60.0", "capacity_ah = 20.0")];

fn odd_cell(soc: f64, key: &str) -> String {
    format!("start_soc = {soc}\n[[cell]]\nnumber = 4\n{key}")
}

fn assert_names_cell_4(rig: &Rig) {
    let said = rig.said("cell_imbalance");
    assert!(said.len() == 1 && said[0].starts_with("cell 4 rests at"), "{said:?}");
}

#[test]
fn a_parked_pack_does_not_follow_a_cell_that_is_far_down() {
    for (edits, soc, offset) in [
        ([&NICKEL[..], &[]], 0.95, -0.6),
        ([&NICKEL, &ON_A_PIN], 0.95, -0.2),
        ([&[], &[]], 0.999, -0.7),
    ] {
        let scenario = odd_cell(soc, &format!("soc_offset = {offset}"));
        let mut rig = pack(&[&COARSE, edits[0], edits[1]], &scenario);
        assert_names_cell_4(rig.run_to(600.0));
        assert!(rig.soc_range().1 > soc - 0.003 && rig.bleeding().is_empty(), "{edits:?}");
        let screen = rig.world().wires.lcd.as_ref().unwrap().rows();
        assert_eq!(screen[3], "!cell imbalance   #4");
    }
}

#[test]
fn a_cell_that_leaks_costs_the_others_less_than_ten_points() {
    let mut rig = pack(&[&COARSE, &NICKEL, &SMALL], odd_cell(0.95, "soc_offset = -0.02").as_str());
    // Slower than the bypasses, so that it never stands far from the others.
    for _ in 0..600 {
        rig.run_for(10.0).world().pack.cells[3].soc -= 0.00025;
    }
    assert!((0.85..0.91).contains(&rig.soc_range().1), "{:?}", rig.soc_range());
    assert_names_cell_4(&rig);
}

#[test]
fn a_charger_brings_a_far_cell_back_and_the_warning_ends() {
    let mut rig = pack(&[&COARSE, &NICKEL, &SMALL], &odd_cell(0.95, "soc_offset = -0.18"));
    assert_names_cell_4(rig.run_to(70.0));
    rig.charge_fully();
    let (low, high) = rig.run_for(90.0).soc_range();
    assert!(low > 0.96 && high - low < 0.012, "{low} {high}");
    assert_eq!(rig.warnings(), [""; 0]);
}

#[test]
fn a_link_in_one_cells_span_leaves_a_level_pack_level() {
    let slow = [("current_a = 30.0", "current_a = 12.0")];
    for (edits, factor, soc) in [(&NICKEL[..], 4, 0.8), (&NICKEL, 8, 0.85), (&[], 4, 0.95)] {
        let scenario = odd_cell(soc, &format!("resistance_factor = {factor}"));
        let mut rig = pack(&[&COARSE, &slow, edits], &scenario);
        let mut widest: f64 = 0.0;
        rig.charger(Behaviour::Plugged).until(3.0 * 3600.0, |rig| {
            widest = widest.max(rig.soc_range().1 - rig.soc_range().0);
            rig.charge_state() == ChargeState::Complete
        });
        println!("{factor} times: at most {widest:.4} apart, ends at {:?}", rig.soc_range());
        assert!(widest < 0.007 && rig.soc_range().0 > 0.95, "{edits:?} {factor}");
        rig.run_for(90.0);
        assert!(
            rig.warnings().iter().all(|kind| kind == "high_resistance"),
            "{:?}",
            rig.warnings()
        );
    }
}

#[test]
fn a_link_in_one_cells_span_upsets_no_cross_check() {
    for edits in [&[][..], &NICKEL] {
        let mut rig = pack(&[edits], &odd_cell(0.6, "resistance_factor = 4"));
        rig.obey();
        for (amps, seconds) in [(150.0, 20), (-80.0, 5), (0.0, 80), (150.0, 5), (0.0, 5)] {
            rig.load(amps);
            for _ in 0..seconds * 2 {
                let warnings = rig.run_for(0.5).warnings();
                assert!(warnings.iter().all(|kind| kind == "high_resistance"), "{warnings:?}");
            }
        }
        assert_eq!(rig.opened_at(), None);
    }
}
