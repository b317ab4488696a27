//! The hand methods. Expected values are the LFEV report's, or worked by hand.

use crate::{Bench, assert_fields, assert_near};

#[test]
fn the_reports_torque_example() {
    let bench = Bench::new();
    let readings = "--weight 105.8 --lever 3 --unloaded 0.56 --loaded 6.24";
    bench.json(
        &format!("calibrate torque {readings} --channel dyno.torque --write calibration.toml"),
        0,
    );
    let (slope, offset) =
        (bench.constant("dyno.torque.slope"), bench.constant("dyno.torque.offset"));
    assert_near(slope, 55.88, 0.005);
    assert_near(offset, -31.3, 0.05);
    assert_near(slope * 6.24 + offset, 317.4, 1e-8);
}

#[test]
fn teeth_over_revolutions() {
    let bench = Bench::new();
    let speed = "calibrate speed --teeth 30 --revolutions 100";
    let found = bench.json(&format!("{speed} --counted 2985 --from-hz --top-speed 5970"), 0);
    assert_fields(&found, &[("/coefficients/1", 6000.0 / 2985.0), ("/uncertainty", 2.0)], 1e-12);
    let write = "--channel dyno.speed --write calibration.toml";
    bench.run(&format!("{speed} --counted 6000 {write}")).ends(1, "counted 60 teeth in each");
}

#[test]
fn the_shunt_and_then_a_chip() {
    let bench = Bench::with_pack();
    let run =
        |arguments: &str| bench.run(&format!("calibrate {arguments} --write calibration.toml"));
    let four_wires = "shunt --current-a 2.5 --voltage-mv 0.317 --zero-mv 0.002 --temperature-c 20";
    run(&format!("{four_wires} --current-uncertainty-a 0.0075 --voltage-uncertainty-mv 0.00126"))
        .ends(0, "Wrote");
    assert_near(bench.constant("shunt.resistance_ohm"), 126e-6, 1e-15);
    // 0.3 % and 0.4 % make 0.5 %.
    assert_near(bench.constant("shunt.resistance_record.uncertainty"), 0.63e-6, 1e-12);
    run("tempco --point 126:20 --point 127.26:60 --point 128.52:100").ends(0, "Wrote");
    assert_near(bench.constant("shunt.tempco_per_k"), 250e-6, 1e-12);

    // At 60 °C the shunt is 1.0605 of nominal. The chip reads 1 % high and 0.5 A low, clipped at 0.
    let point = |amps: f64| format!("--point {amps}:{} ", (amps * 1.0605 * 1.01 - 0.5).max(0.0));
    let points = [0.0, 50.0, 100.0, 200.0, 400.0].map(point).concat();
    let chip = "current --shunt-c 60 --channel shunt.discharge";
    run(&format!("{chip} {points}")).ends(0, "readings of 0 were left out");
    assert_near(bench.constant("shunt.discharge.slope"), 1.0 / 1.01, 1e-9);
    assert_near(bench.constant("shunt.discharge.offset"), 0.5 / 1.01, 1e-9);

    run(four_wires).ends(1, "gain of shunt.discharge");
    run(&format!("{chip} --point 0:0.2")).ends(1, "has a measured slope");
    run(&format!("{chip} --point 0:0.2 --point 0:0.4 --force")).ends(0, "only the zero");
    assert_near(bench.constant("shunt.discharge.offset"), -0.3, 1e-12);
}

#[test]
fn the_parasitic_load() {
    let bench = Bench::new();
    bench.json("calibrate parasitic --current-a 0.14,0.16 --write calibration.toml", 0);
    assert_near(bench.constant("pack.parasitic_a"), 0.15, 1e-12);
    assert_near(bench.constant("pack.parasitic_record.uncertainty"), 0.0631, 1e-12);
    bench.run("calibrate parasitic --current-a 150 --write calibration.toml").ends(2, "milliamps");
}

#[test]
fn a_sensor_and_its_relation_to_the_cell_are_kept_apart() {
    let bench = Bench::with_pack();
    let write = "--write calibration.toml --channel cell.1.temperature";
    bench.json(
        &format!("calibrate relation --point 25:25 --point 55:45 {write},cell.2.temperature"),
        0,
    );
    bench.json(&format!("calibrate temperature --point -5:-3.5 --point -4:-2.5 {write}"), 0);
    assert_near(bench.constant("cell.1.temperature.offset"), -1.5, 1e-9);
    bench.json(&format!("calibrate temperature --point 7:0 --point 42:50 {write}"), 0);
    assert_near(bench.constant("cell.1.temperature.slope"), 0.7, 1e-9);
    assert_near(bench.constant("cell.1.temperature.relation.slope"), 1.5, 1e-9);
    assert_near(bench.constant("cell.2.temperature.relation.offset"), -12.5, 1e-9);
}
