//! The built-in lap, on every pack that is shipped.

use std::path::Path;

use super::Rig;
use crate::config;
use crate::sim::built_in;

#[test]
fn the_reference_packs_lap_is_as_written() {
    let written = include_str!("../scenarios/lap.toml");
    assert_eq!(built_in::scenario("lap", &config::reference()).as_deref(), Some(written));
}

#[test]
fn the_lap_loads_every_example_and_only_its_hot_cell_trips() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("etc/examples");
    let files = examples.read_dir().unwrap().map(|entry| entry.unwrap().path());
    for path in
        files.filter(|path| path.is_file() && path.extension().is_some_and(|it| it == "toml"))
    {
        let (name, settings) =
            (path.file_stem().unwrap().to_str().unwrap(), config::load(&path).unwrap());
        let mut rig = Rig::example(name, &built_in::scenario("lap", &settings).unwrap());
        let amps = rig.run_to(10.0).truth("pack.current");
        assert!(amps > 0.4 * settings.rules.limits.discharge_max.0, "{name}: {amps} A");
        assert_eq!((rig.run_to(33.9).faults(), rig.closed()), (vec![], true), "{name}");
        let faults = rig.run_to(35.0).faults();
        let is_hot_cell = matches!(&faults[..], [only] if only.starts_with("cell_overtemperature"));
        assert!(is_hot_cell && !rig.closed(), "{name}: {faults:?}");
    }
}

#[test]
fn the_race_car_precharges_three_times_in_its_lap_and_ends_connected() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("etc/examples/race-car.toml");
    let lap = built_in::scenario("lap", &config::load(&path).unwrap()).unwrap();
    let mut rig = Rig::example("race-car", &lap);
    assert!(!rig.run_to(39.0).world().pack.connected);
    assert_eq!((rig.run_to(46.0).faults(), rig.warnings(), rig.harmed()), (vec![], vec![], None));
    let world = rig.world();
    let movements = world.pack.contactors.iter().flat_map(|contactors| &contactors.movements);
    let closings = movements.filter(|movement| movement.name == "positive" && movement.closed);
    let shares: Vec<f64> = closings.map(|movement| movement.link_fraction).collect();
    assert!(shares.len() == 3 && shares.iter().all(|share| *share >= 0.95), "{shares:?}");
    assert!(world.pack.connected);
}
