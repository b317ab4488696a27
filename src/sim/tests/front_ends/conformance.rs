//! The checks, and at the end the list of front ends that each is run on.

use std::collections::BTreeSet;

use super::Bare;
use crate::acquire::Scanner;
use crate::channel::{Quality, cell_voltage};
use crate::config::deadlines::deadlines;
use crate::sim::tests::Rig;

struct FrontEnd {
    config: &'static str,
    accuracy_v: f64,
}

/// The competition rules' times, less 20 ms for the relay.
const FAST_S: f64 = 0.48;
const SLOW_S: f64 = 0.98;
/// Events come at each of these, to meet the rotations at different points.
const MOMENTS_S: [f64; 3] = [1.5, 1.547, 1.611];

impl FrontEnd {
    fn rig(&self, scenario: &str) -> Rig {
        Rig::start(Rig::files(&[]), self.config, scenario)
    }

    fn bare(&self) -> Bare {
        Bare::new(self.config, &[], "")
    }

    fn cells(&self) -> usize {
        self.bare().settings.rules.layout.cells()
    }

    /// Gives the faults that `event` leads to, after checking that the relay opened within `deadline`.
    fn trip(&self, at: f64, event: &str, deadline: f64) -> Vec<String> {
        let mut rig = self.rig(&format!("[[event]]\nat_s = {at}\n{event}"));
        assert!(rig.run_to(at - 0.001).closed(), "{:?}", rig.faults());
        let took = rig.run_to(at + deadline + 0.1).opened_at().map(|opened| opened - at);
        assert!(took.is_some_and(|took| took <= deadline), "{event} at {at} s took {took:?}");
        assert!(!rig.faults().is_empty(), "{event} opened the relay and latched nothing");
        rig.faults()
    }

    fn meets_every_deadline_on_paper(&self) {
        for deadline in deadlines(&self.bare().settings) {
            assert!(deadline.worst <= deadline.allowed, "{deadline:?}");
        }
    }

    fn reads_every_cell_in_its_place(&self) {
        let (mut rig, cells) = (self.rig(""), self.cells());
        let temperatures: Vec<String> = (rig.report().channels.into_keys())
            .filter(|name| name.starts_with("cell.") && name.ends_with(".temperature"))
            .collect();
        let volts = |cell: usize| 2.6 + 1.15 * (cell as f64 - 0.37) / cells as f64;
        let celsius = |index: usize| -15.0 + 65.0 * index as f64 / temperatures.len() as f64;
        (1..=cells).for_each(|cell| _ = rig.set(&cell_voltage(cell), volts(cell)));
        (0..).zip(&temperatures).for_each(|(index, name)| _ = rig.set(name, celsius(index)));
        rig.run_to(1.9);
        let mut worst: f64 = 0.0;
        for _ in 0..10 {
            let status = rig.run_for(0.11).report();
            assert!(status.relay_closed, "{:?}", status.faults);
            let value = |name: &str| status.channels[name].value.unwrap();
            for cell in 1..=cells {
                worst = worst.max((value(&cell_voltage(cell)) - volts(cell)).abs());
            }
            for (index, name) in temperatures.iter().enumerate() {
                assert!((value(name) - celsius(index)).abs() <= 0.5, "{name}: {}", value(name));
            }
        }
        println!("{}: worst cell error {:.2} mV", self.config, worst * 1e3);
        assert!(worst <= self.accuracy_v, "{worst}");
    }

    fn each_limit_trips_in_time(&self) {
        let limits = self.bare().settings.rules.limits;
        let top = cell_voltage(self.cells());
        let set = |channel: &str, value: f64| format!("set = '{channel}'\nvalue = {value:?}");
        let load = |amps: f64| format!("load_a = {amps:?}");
        let cases = [
            (set(&top, 3.82), format!("cell_overvoltage {top}"), FAST_S),
            (set(&top, 4.9), format!("cell_overvoltage {top}"), FAST_S),
            (set("cell.1.voltage", 2.48), "cell_undervoltage cell.1.voltage".into(), FAST_S),
            (
                set("cell.1.temperature", 57.0),
                "cell_overtemperature cell.1.temperature".into(),
                SLOW_S,
            ),
            (
                set("cell.1.temperature", -22.0),
                "cell_undertemperature cell.1.temperature".into(),
                SLOW_S,
            ),
            (
                load(1.02 * limits.discharge_max.0),
                "discharge_overcurrent pack.current".into(),
                FAST_S,
            ),
            (load(-1.02 * limits.charge_max.0), "charge_overcurrent pack.current".into(), FAST_S),
        ];
        for ((event, fault, deadline), at) in cases.into_iter().zip(MOMENTS_S.into_iter().cycle()) {
            assert_eq!(self.trip(at, &event, deadline), [fault], "{event}");
        }
    }

    fn a_dead_chip_is_caught(&self) {
        for (mode, at) in
            ["nak", "hang", "ones", "zeros"].into_iter().zip(MOMENTS_S.into_iter().cycle())
        {
            let faults =
                self.trip(at, &format!("fail = 'cell.1.voltage'\nmode = '{mode}'"), FAST_S);
            assert!(
                faults.iter().all(|fault| fault.starts_with("measurement_lost")),
                "{mode}: {faults:?}"
            );
        }
    }

    /// Under load, since a chip that gives only a steady cell's voltage cannot be told from a frozen one.
    fn a_frozen_chip_is_caught(&self) {
        let amps = self.bare().settings.rules.limits.discharge_max.0 * 0.7;
        let mut rig = self.rig(&format!(
            "[[event]]\nat_s = 1\nload_a = {amps:?}\n\
             [[event]]\nat_s = 2\nfail = 'cell.1.voltage'\nmode = 'frozen'\n\
             [[event]]\nat_s = 3\nload_a = 0"
        ));
        assert!(rig.run_to(2.0).closed());
        assert!(!rig.run_to(6.0).closed());
        assert!(
            rig.faults().contains(&"measurement_lost cell.1.voltage".into()),
            "{:?}",
            rig.faults()
        );
    }

    fn an_open_wire_is_caught(&self) {
        let cells = self.cells();
        for cell in BTreeSet::from([1, 2.min(cells), cells.div_ceil(2), cells]) {
            for at in MOMENTS_S {
                let event = format!("fail = 'cell.{cell}.voltage'\nmode = 'open-wire'");
                let faults = self.trip(at, &event, FAST_S);
                let near = |fault: &String| {
                    (cell.max(2) - 1..=cell + 2)
                        .any(|near| fault.contains(&format!(" cell.{near}.")))
                };
                assert!(faults.iter().any(near), "wire {cell}: {faults:?}");
            }
        }
        let faults = self.trip(1.5, "fail = 'cell.1.temperature'\nmode = 'open-wire'", SLOW_S);
        assert!(faults.iter().all(|fault| fault.ends_with("cell.1.temperature")), "{faults:?}");
    }

    fn the_relay_never_closes_on_an_open_wire(&self) {
        for cell in BTreeSet::from([1, self.cells().div_ceil(2), self.cells()]) {
            let mut rig = self.rig(&format!(
                "[[event]]\nat_s = 0\nfail = 'cell.{cell}.voltage'\nmode = 'open-wire'"
            ));
            assert_eq!(rig.run_to(2.5).world().relay, [], "wire {cell}");
        }
    }

    fn a_short_outage_and_a_noisy_bus_are_ridden_out(&self) {
        let outages = (2..).zip(["nak", "hang", "ones", "zeros", "flip"]).map(|(at, mode)| {
            format!(
                "[[event]]\nat_s = {at}\nfail = 'cell.1.voltage'\nmode = '{mode}'\nfor_s = 0.05\n"
            )
        });
        for scenario in [outages.collect(), "corrupt_fraction = 0.01".to_owned()] {
            let mut rig = self.rig(&scenario);
            assert!(rig.run_to(7.5).closed(), "{scenario}: {:?}", rig.faults());
            let reading = &rig.report().channels["cell.1.voltage"];
            assert_eq!(reading.quality, Quality::Good);
            assert!(
                (reading.value.unwrap() - rig.truth("cell.1.voltage")).abs() <= self.accuracy_v
            );
        }
    }

    fn the_daemon_balances_the_high_cell_and_stops_on_exit(&self) {
        let (mut rig, cells) = (self.rig("start_soc = 0.99"), self.cells());
        (1..=cells)
            .for_each(|cell| _ = rig.set(&cell_voltage(cell), if cell == 2 { 3.6 } else { 3.45 }));
        let world = rig.supervisor.world.clone();
        let bleeding = || -> Vec<usize> {
            let world = world.lock();
            (1..=cells).filter(|cell| world.pack.cells[cell - 1].bleed.is_some()).collect()
        };
        while bleeding().is_empty() && rig.now() < 6.0 {
            rig.run_for(0.1);
        }
        // A pack of one cell has nothing to balance.
        assert_eq!(bleeding(), if cells > 1 { vec![2] } else { vec![] });
        rig.supervisor.stop().unwrap();
        assert!(bleeding().is_empty());
    }

    fn balancing_spares_the_readings_and_ends_with_safe_state(&self) {
        let bare = self.bare();
        let (mut chip, count) = (bare.open(), bare.device().balances.len());
        if count == 0 {
            return assert_eq!(
                self.config, "examples/ds2762.toml",
                "only this chip cannot balance"
            );
        }
        let wanted = BTreeSet::from([0, 1.min(count - 1), count * 3 / 4]);
        let flags: Vec<bool> = (0..count).map(|cell| wanted.contains(&cell)).collect();
        bare.read(chip.as_mut(), 10).unwrap();
        chip.set_balancing(&flags).unwrap();
        let mut seen = BTreeSet::new();
        for _ in 0..6 {
            bare.read(chip.as_mut(), 1).unwrap();
            seen.extend(bare.bleeding());
        }
        assert_eq!(seen, wanted);
        assert!(bare.worst_read_mv(chip.as_mut()) <= 1e3 * self.accuracy_v);

        // The daemon dies, and systemd runs `packd safe-state`.
        drop(chip);
        assert!(!bare.bleeding().is_empty());
        let (bus, settings) = (&bare.device().bus, &bare.settings);
        let (mut scanner, _) = Scanner::new(
            bus,
            &settings.sources,
            settings.rules.timing.period,
            bare.hardware.clone(),
        );
        assert!(scanner.open().is_empty() && scanner.safe_state().is_empty());
        assert!(bare.bleeding().is_empty());
    }
}

macro_rules! conform {
    ($($name:ident: $config:literal within $accuracy:literal,)*) => {
        const CONFIGS: &[&str] = &[$($config),*];
        $(
        mod $name {
            const CHIP: super::FrontEnd = super::FrontEnd { config: $config, accuracy_v: $accuracy };
            conform!(
                meets_every_deadline_on_paper
                reads_every_cell_in_its_place
                each_limit_trips_in_time
                a_dead_chip_is_caught
                a_frozen_chip_is_caught
                an_open_wire_is_caught
                the_relay_never_closes_on_an_open_wire
                a_short_outage_and_a_noisy_bus_are_ridden_out
                the_daemon_balances_the_high_cell_and_stops_on_exit
                balancing_spares_the_readings_and_ends_with_safe_state
            );
        }
    )*};
    ($($check:ident)*) => {$(
        #[test]
        fn $check() {
            CHIP.$check();
        }
    )*};
}

conform! {
    ams: "packd.toml" within 0.005,
    ltc6811: "examples/ltc6811.toml" within 0.002,
    ltc6813: "examples/ltc6813.toml" within 0.003,
    adbms6830: "examples/adbms6830.toml" within 0.003,
    max14921: "examples/max14921.toml" within 0.001,
    bq77pl900: "examples/bq77pl900.toml" within 0.005,
    x3100: "examples/x3100.toml" within 0.005,
    ds2762: "examples/ds2762.toml" within 0.005,
}

#[test]
fn the_list_has_every_example_of_a_front_end() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/etc/examples")).unwrap();
    let unlisted = examples
        .map(|entry| format!("examples/{}", entry.unwrap().file_name().display()))
        .filter(|config| config.ends_with(".toml") && !CONFIGS.contains(&config.as_str()));
    let mut unlisted = Vec::from_iter(unlisted);
    unlisted.sort();
    // The cars have cell boards that are listed already.
    assert_eq!(unlisted, ["examples/lfev-car.toml", "examples/race-car.toml"]);
}
