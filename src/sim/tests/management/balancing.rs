use super::*;
use crate::sim::scenario::Power;

/// Cells 2 and 5 are a point ahead of the rest, which are nearly full.
const AHEAD: &str = "start_soc = 0.99
[[cell]]\nnumber = 2\nsoc_offset = 0.01
[[cell]]\nnumber = 5\nsoc_offset = 0.008";

fn balancing() -> Rig {
    let mut rig = Rig::new(AHEAD);
    assert_eq!(rig.run_to(5.0).bleeding(), [2, 5]);
    rig
}

#[test]
fn a_pack_five_points_apart_charges_and_balances_to_within_one() {
    for (number, offset) in [(3, -0.05), (6, 0.05)] {
        let scenario =
            format!("start_soc = 0.85\n[[cell]]\nnumber = {number}\nsoc_offset = {offset}");
        let mut rig = pack(&[&COARSE], &scenario);
        let peak = rig.charge_fully();
        let (low, high) = rig.soc_range();
        println!("peak {peak:.3} V, SOC {low:.4} to {high:.4}, {} s", rig.now());
        assert!(peak < 3.65 && low > 0.99 && high - low < 0.01);
        assert_eq!((rig.opened_at(), rig.warnings()), (None, vec![]));
        assert!((rig.report().soc.unwrap() - low).abs() < 0.01);
    }
}

#[test]
fn a_charge_does_not_balance_for_ever() {
    let limited = [("current_a = 30.0", "current_a = 30.0\nbalance_s = 120")];
    let mut rig =
        pack(&[&COARSE, &limited], "start_soc = 0.98\n[[cell]]\nnumber = 1\nsoc_offset = -0.1");
    rig.charge_fully();
    assert!(rig.run_for(2.0).report().warnings[0].message.contains("still apart"));
}

#[test]
fn nothing_is_bled_on_the_plateau_under_load_or_when_switched_off() {
    let plateau = "start_soc = 0.3\n[[cell]]\nnumber = 2\nsoc_offset = 0.6";
    let loaded = format!("{AHEAD}\n[[event]]\nat_s = 0\nload_a = 3");
    let off = [("", "[balancing]\nenabled = false")];
    for mut rig in [Rig::new(plateau), Rig::new(&loaded), pack(&[&off], AHEAD)] {
        (0..30).for_each(|_| assert_eq!(rig.run_for(1.0).bleeding(), [0; 0]));
    }
}

#[test]
fn bleeding_pauses_and_the_highest_cells_go_first() {
    let one_at_once = [("", "[balancing]\nat_once = 1")];
    // Here the higher of the two is not the one with the lower number.
    let reversed = AHEAD.replace("number = 2", "number = 6");
    assert_eq!(pack(&[&one_at_once], &reversed).run_to(5.0).bleeding(), [6]);

    let mut rig = pack(&[&one_at_once], AHEAD);
    assert_eq!(rig.run_to(5.0).bleeding(), [2]);
    rig.until(21.0, |rig| rig.bleeding().is_empty());
    assert_eq!(rig.run_for(2.0).bleeding(), [0; 0]);
    rig.until(4.0, |rig| rig.bleeding() == [2]);
}

#[test]
fn readings_during_a_bypass_reach_neither_the_decision_nor_soc() {
    let run = |drop: Option<f64>| {
        let mut rig = balancing();
        for _ in 0..600 {
            // As through a very poor sense wire.
            let biased = drop.filter(|_| rig.bleeding().contains(&2));
            rig.set("cell.2.voltage", biased).run_for(0.1);
            assert!(rig.bleeding().iter().all(|cell| [2, 5].contains(cell)));
        }
        (rig.report().soc, rig.report().soc_sigma, rig.soc_range())
    };
    let (sound, biased) = (run(None), run(Some(3.25)));
    assert!((sound.0.unwrap() - biased.0.unwrap()).abs() < 1e-5, "{sound:?} {biased:?}");
    assert!((sound.2.1 - biased.2.1).abs() < 1e-5, "{sound:?} {biased:?}");
}

#[test]
fn a_hot_cell_is_left_until_it_has_cooled() {
    let mut rig = balancing();
    assert_eq!(rig.set("cell.2.temperature", 46.0).run_for(2.0).bleeding(), [5]);
    rig.set("cell.2.temperature", 43.0);
    (0..40).for_each(|_| assert!(!rig.run_for(1.0).bleeding().contains(&2)));
    rig.set("cell.2.temperature", 41.0).until(30.0, |rig| rig.bleeding().contains(&2));
}

#[test]
fn bleeding_ends_with_the_relay_and_with_the_daemon() {
    let mut rig = balancing();
    rig.set("air.temperature", 100.0);
    while rig.run_for(0.01).closed() {}
    (0..300).for_each(|_| assert_eq!(rig.run_for(0.11).bleeding(), [0; 0]));

    // With its power cut the board can tell nobody, so it does that first when it is back.
    for (power, within_s) in [(Power::Restart, 0.05), (Power::Crash, 0.1), (Power::Cut, 1.1)] {
        let mut rig = balancing();
        rig.world().cause(Effect::Power(power));
        assert_eq!(rig.run_for(within_s).bleeding(), [0; 0], "{power:?}");
    }
}

#[test]
fn every_front_end_with_a_bypass_bleeds_only_the_cell_that_is_ahead() {
    for chip in ["max14921", "bq77pl900", "x3100", "ltc6811", "ltc6813", "adbms6830"] {
        let scenario = "start_soc = 0.97\n[[cell]]\nnumber = 2\nsoc_offset = 0.027";
        let mut rig = Rig::start(Rig::files(&[]), &format!("examples/{chip}.toml"), scenario);
        let mut bled: Vec<usize> = (0..800).flat_map(|_| rig.run_for(0.037).bleeding()).collect();
        bled.dedup();
        assert_eq!((bled, rig.faults()), (vec![2], vec![]), "{chip}");
    }
}
