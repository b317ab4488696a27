//! Random fault sequences, judged only by the scenario and the pin.

use std::ops::Range;

use super::Rig;

const LENGTH: f64 = 20.0;

#[derive(Default)]
struct Story {
    scenario: String,
    /// When the pack is unsafe or unknown for longer than the deadline, from the deadline on.
    must_be_open: Vec<Range<f64>>,
    presses: Vec<f64>,
    /// Power cuts and clean restarts, which open the relay without a fault.
    interruptions: Vec<f64>,
}

impl Story {
    fn random(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut story = Self {
            scenario: format!("seed = {seed}\ncorrupt_fraction = 0.005\n"),
            ..Self::default()
        };
        let mut at = 0.0;
        // Each hazard has its own channel, so that a later one cannot cancel an earlier.
        let mut hazards = vec![
            ("set = 'cell.1.voltage'\nvalue = 3.85", 0.48),
            ("set = 'cell.2.voltage'\nvalue = 2.45", 0.48),
            ("set = 'cell.3.temperature'\nvalue = 56", 0.98),
            ("set = 'cell.4.temperature'\nvalue = -21", 0.98),
            ("set = 'pack.current'\nvalue = 410", 0.48),
            ("set = 'air.temperature'\nvalue = 90", 0.98),
            ("fail = 'cell.5.voltage'\nmode = 'nak'", 0.48),
            ("fail = 'cell.6.voltage'\nmode = 'hang'", 0.48),
            ("fail = 'fuse.temperature'\nmode = 'zeros'", 0.48),
        ];
        random.shuffle(&mut hazards);
        while at < LENGTH - 4.0 {
            // Events come in clusters, so that outages fall inside other faults' delays.
            at += if random.bool() { 0.3 * random.f64() } else { 1.5 * random.f64() };
            let keys = match random.u8(..12) {
                0 | 1 => {
                    let Some((keys, deadline)) = hazards.pop() else { continue };
                    let lasts = 2.0 * random.f64();
                    story.must_be_open.push(at + deadline..at + lasts);
                    format!("{keys}\nfor_s = {lasts}")
                }
                2..=5 => {
                    let channel = random
                        .choice([
                            "cell.1.voltage",
                            "cell.2.voltage",
                            "cell.3.voltage",
                            "pack.current",
                        ])
                        .unwrap();
                    let mode = random.choice(["nak", "hang", "ones", "zeros"]).unwrap();
                    format!("fail = '{channel}'\nmode = '{mode}'\nfor_s = {}", 0.2 * random.f64())
                }
                6 | 7 => format!("load_a = {}", random.i32(-100..250)),
                8 | 9 => {
                    story.presses.push(at);
                    "action = 'reset'".into()
                }
                10 => format!("clock_step_s = {}", random.i32(-2_000_000_000..2_000_000_000)),
                _ => {
                    let action = random.choice(["power-cut", "restart", "crash"]).unwrap();
                    story.interruptions.extend((action != "crash").then_some(at));
                    format!("action = '{action}'")
                }
            };
            story.scenario += &format!("[[event]]\nat_s = {at}\n{keys}\n");
        }
        story
    }
}

#[test]
fn never_closed_while_unsafe_and_never_closed_again_without_a_reset() {
    let (mut trips, mut resets) = (0, 0);
    for seed in 0..300 {
        let story = Story::random(seed);
        let mut rig = Rig::new(&story.scenario);
        let relay = rig.run_to(LENGTH).world().relay.clone();
        let context = format!("seed {seed}: {relay:?}\n{}", story.scenario);

        let mut latched_at = None;
        for (index, change) in relay.iter().enumerate() {
            let at = change.at_s;
            if !change.closed {
                // Under load a restart waits for up to 30 whole periods of 50 ms.
                let explains = |time: &f64| {
                    (0..=30).any(|periods| (at - time - 0.05 * f64::from(periods)).abs() < 0.002)
                };
                latched_at = (!story.interruptions.iter().any(explains)).then_some(at);
                trips += usize::from(latched_at.is_some());
                continue;
            }
            if let Some(latched_at) = latched_at {
                assert!(
                    story.presses.iter().any(|press| (latched_at - 0.2..at).contains(press)),
                    "closed at {at} unasked; {context}"
                );
                resets += 1;
            }
            let until = relay.get(index + 1).map_or(LENGTH, |next| next.at_s);
            let overlap =
                story.must_be_open.iter().find(|open| at.max(open.start) < until.min(open.end));
            assert!(overlap.is_none(), "closed during {overlap:?}; {context}");
        }
    }
    assert!(
        trips > 300 && resets > 100,
        "the stories are too tame: {trips} trips, {resets} resets"
    );
}
