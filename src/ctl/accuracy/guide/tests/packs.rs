//! Seeded packs that are off in every way: each fails its checks, and meets every target afterwards.

use std::collections::BTreeMap;

use super::{calibrate, guide, student};
use crate::api::Request;
use crate::ctl::accuracy::verify::tests::{Reference, passes};
use crate::ctl::link::Link;
use crate::sim::tests::Rig;

/// The targets, by how a channel's name starts and ends.
const TARGETS: [(&str, &str, f64); 7] = [
    ("cell.", ".voltage", 0.005),
    ("pack.voltage", "", 0.1),
    ("pack.current", "", 1.0),
    ("cell.", ".temperature", 5.0),
    ("shunt.temperature", "", 2.0),
    ("fuse.temperature", "", 5.0),
    ("air.temperature", "", 5.0),
];

#[derive(Debug, Default)]
struct Tally {
    worst: f64,
    readings: u32,
    beyond_target: u32,
    /// Those that have an uncertainty in the status, and those of them that are within it.
    claimed: u32,
    covered: u32,
}

type Tallies = BTreeMap<String, Tally>;

fn passes_every_check(rig: &mut Rig) -> bool {
    let volts = rig.run_for(2.0).truth("pack.voltage");
    let at_rest = [Reference::ChargerVoltage(volts), Reference::SumOfCells, Reference::Rest];
    let mut passed: Vec<bool> = at_rest.iter().map(|reference| passes(rig, reference)).collect();
    passed.push(passes(rig.load(-60.0).run_for(1.0), &Reference::ChargerCurrent(60.0)));
    rig.load(0.0).run_for(1.0);
    !passed.contains(&false)
}

fn compare(rig: &mut Rig, tallies: &mut Tallies) {
    // The LM75's driver passes over a sudden 0 °C once, as a likely reset, so that takes one more conversion.
    let may_read_zero = rig.truth("air.temperature") < 5.0;
    let status = rig.run_for(if may_read_zero { 0.9 } else { 0.6 }).report();
    let view = rig.view();
    let truths = rig.world().pack.truths(view.settings());
    for (start, end, target) in TARGETS {
        let tally = tallies.entry(format!("{start}{end}").replace("..", ".N.")).or_default();
        for (name, channel) in status
            .channels
            .iter()
            .filter(|(name, _)| name.starts_with(start) && name.ends_with(end))
        {
            let error = (channel.value.unwrap() - truths[name]).abs();
            tally.beyond_target += u32::from(error > target);
            tally.worst = tally.worst.max(error);
            tally.readings += 1;
            tally.claimed += u32::from(channel.uncertainty.is_some());
            tally.covered += u32::from(channel.uncertainty.is_some_and(|claimed| error <= claimed));
        }
    }
}

fn try_pack(seed: u64, tallies: &mut Tallies) {
    let mut rig = Rig::spoilt(seed, 0.0);
    assert!(!passes_every_check(&mut rig), "pack {seed} passes uncalibrated");
    calibrate(&mut rig, "all");
    rig.command(&Request::Reset).unwrap();
    assert!(passes_every_check(&mut rig), "pack {seed} fails calibrated");
    sweep(&mut rig, seed, tallies);
    for (name, tally) in tallies {
        assert_eq!(tally.beyond_target, 0, "pack {seed}: {name}: {tally:?}");
    }
}

/// The relay would open above 400 A, so this sets the values at the sensors.
fn sweep(rig: &mut Rig, seed: u64, tallies: &mut Tallies) {
    let mut random = fastrand::Rng::with_seed(seed);
    for step in 0..=78 {
        let amps = f64::from(step) * 10.0 - 180.0;
        rig.set("pack.current", amps);
        // 600 A heats this shunt by 65 K.
        let hot = if step % 2 == 0 { 90.0 } else { 90.0 * random.f64() };
        for part in ["shunt", "fuse", "air"] {
            rig.set(&format!("{part}.temperature"), hot);
        }
        for cell in 1..=7 {
            rig.set(&format!("cell.{cell}.voltage"), 2.0 + 1.9 * random.f64());
            rig.set(&format!("cell.{cell}.temperature"), 80.0 * random.f64() - 20.0);
        }
        compare(rig, tallies);
    }
}

fn try_packs(seeds: std::ops::RangeInclusive<u64>) -> Tallies {
    let mut tallies = Tallies::new();
    seeds.for_each(|seed| try_pack(seed, &mut tallies));
    tallies
}

#[test]
fn an_ivt_is_calibrated_and_verified_like_any_other_sensor() {
    let error = |channel| {
        format!("[[error]]\nchannel = '{channel}'\ngain = 1.03\noffset = 0.1\nnoise = 0.01\n")
    };
    let mut rig = Rig::with_ivt(&(error("shunt.current") + &error("pack.voltage")));
    let passes_at_60_a = |rig: &mut Rig| {
        let passed = passes(rig.load(-60.0).run_for(1.0), &Reference::ChargerCurrent(60.0));
        rig.load(0.0).run_for(1.0);
        passed
    };
    assert!(!passes_at_60_a(rig.run_for(2.0)));
    calibrate(&mut rig, "current pack.voltage");
    rig.command(&Request::Reset).unwrap();
    assert!(passes_at_60_a(rig.run_for(1.0)));
    let status = rig.load(200.0).run_for(3.0).report();
    for (name, target) in [("pack.current", 1.0), ("pack.voltage", 0.1)] {
        let channel = &status.channels[name];
        assert!((channel.value.unwrap() - rig.truth(name)).abs() < 0.1, "{name}: {channel:?}");
        assert!(channel.uncertainty.is_some_and(|it| it < target), "{name}: {channel:?}");
    }
}

#[test]
fn two_spoilt_packs_meet_every_target_after_the_guided_runs() {
    try_packs(1..=2);
}

#[test]
#[ignore = "takes half a minute"]
fn slow_fifty_spoilt_packs_meet_every_target_after_the_guided_runs() {
    let tallies = try_packs(1..=50);
    tallies.iter().for_each(|(name, tally)| println!("{name}: {tally:?}"));
    for (name, Tally { readings, claimed, covered, .. }) in tallies {
        assert!(claimed * 2 > readings && covered * 10 >= claimed * 9, "{name}");
    }
}

#[test]
fn noisy_packs_are_calibrated_and_own_up_to_their_noise() {
    for noise_steps in [0.5, 2.0] {
        let mut tallies = Tallies::new();
        for seed in 1..=3 {
            let mut rig = Rig::spoilt(seed, noise_steps);
            let mut student = student(&rig);
            student.slip = Box::new(|_, question, _| {
                let declines = question.contains("again?").then(|| "n".into());
                declines.or(question.contains("all the same").then(|| "y".into()))
            });
            guide(&mut rig, &mut student, "all").unwrap();
            let told = &student.transcript;
            assert!(!told.contains("still moving") && told.contains("noise alone is"), "{told}");
            sweep(rig.run_for(2.0), seed, &mut tallies);
        }
        for (name, tally) in tallies {
            println!("{noise_steps} steps, {name}: {tally:?}");
            // The claim is 90 %. Chance moves the share of 200 readings by 2 points, and the noise is itself measured.
            let share = f64::from(tally.covered) / f64::from(tally.claimed);
            assert!((0.84..0.98).contains(&share), "{name}: {tally:?}");
        }
    }
}
