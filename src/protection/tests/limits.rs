use super::Bench;
use crate::channel::Quality;
use crate::protection::faults::{Alert, FaultKind};
use crate::protection::{Protection, State};
use crate::time::Uptime;

#[test]
fn uptime_changes_neither_a_delay_nor_the_charge() {
    // The last two are just short of where 32 bits of milliseconds, and of hundredths of a second, wrap.
    for millis in [0, (1 << 32) - 1100, 10 * (1 << 32) - 1100] {
        let mut bench = Bench::started_at(Uptime::from_millis(millis));
        bench.run_ms(50).set("pack.current", 100.0).run_ms(1000).set("cell.1.voltage", 3.9);
        // First seen after 50 ms, and then the delay of 100 ms. By then 100 A has flowed for 1.15 s.
        assert_eq!(bench.ms_until_open(), Some(150));
        assert!((bench.pack.counted().0 - 115.0 / 3600.0).abs() < 1e-12);
    }
}

#[test]
fn a_pack_starts_open_and_says_whether_it_is_latched() {
    let state =
        |latched| Protection::new(crate::config::reference().rules, latched, Uptime::ZERO).state();
    let fault = [Alert::plain(FaultKind::StateLost, None)];
    assert_eq!([state(&[]), state(&fault)], [State::Starting, State::Fault]);
}

#[test]
fn exactly_at_its_limit_only_a_high_temperature_trips() {
    for (channel, limit, trips) in [
        ("cell.1.voltage", 3.8, false),
        ("cell.1.voltage", 2.5, false),
        ("cell.1.temperature", -20.0, false),
        ("pack.current", 400.0, false),
        ("pack.current", -180.0, false),
        ("cell.1.temperature", 55.0, true),
        ("shunt.temperature", 110.0, true),
        ("fuse.temperature", 110.0, true),
        ("air.temperature", 85.0, true),
    ] {
        let tripped = Bench::ready().set(channel, limit).run_ms(2000).state() == State::Fault;
        assert_eq!(tripped, trips, "{channel} at {limit}");
    }
}

#[test]
fn the_narrow_temperatures_apply_only_above_an_idle_charge() {
    // Idle is C/60: 1 A.
    for (amps, trips) in [(20.0, false), (0.0, false), (-0.9, false), (-1.1, true)] {
        for celsius in [-5.0, 52.0] {
            let mut bench = Bench::ready();
            bench.set("pack.current", amps).set("cell.1.temperature", celsius).run_ms(2000);
            assert_eq!(bench.state() == State::Fault, trips, "{amps} A at {celsius} °C");
        }
    }
}

#[test]
fn current_warns_within_a_tenth_of_its_limit_either_way_and_while_its_delay_runs() {
    let warnings = |amps| Bench::ready().set("pack.current", amps).run_ms(50).warnings();
    assert_eq!([warnings(269.0), warnings(-107.0)], [[""; 0]; 2]);
    for amps in [271.0, 310.0] {
        assert_eq!(warnings(amps), ["sustained_discharge_overcurrent"]);
        assert_eq!(warnings(-0.4 * amps), ["sustained_charge_overcurrent"]);
    }
}

#[test]
fn sustained_current_is_forgiven_at_half_speed() {
    // 20 s used, and 10 s of them forgiven in 20 s, leave 20 s of the 30.
    let mut bench = Bench::ready();
    bench.set("pack.current", 350.0).run_ms(20_000).set("pack.current", 0.0).run_ms(20_000);
    assert_eq!(bench.set("pack.current", 350.0).ms_until_open(), Some(20_050));
}

#[test]
fn a_long_fault_leaves_no_more_debt_than_its_delay() {
    // 125 ms at a twentieth of the speed are gone in 2.5 s.
    let mut bench = Bench::ready();
    bench.set("cell.1.voltage", 3.85).run_ms(60_000).set("cell.1.voltage", 3.3).run_ms(2500);
    bench.pack.reset(&bench.readings).unwrap();
    assert_eq!(bench.run_ms(50).set("cell.1.voltage", 3.85).ms_until_open(), Some(150));
}

#[test]
fn a_channel_that_returns_beyond_its_limit_is_not_charged_for_its_absence() {
    let mut bench = Bench::ready();
    bench.spoil("cell.1.voltage", Quality::Stale).run_ms(5000).set("cell.1.voltage", 3.85);
    assert_eq!(bench.run_ms(100).faults(), ["measurement_lost"]);
    assert_eq!(bench.run_ms(50).faults(), ["measurement_lost", "cell_overvoltage"]);
}

#[test]
fn time_spent_implausible_counts_toward_a_limit() {
    let mut bench = Bench::ready();
    bench.set("air.temperature", 95.0).run_ms(250);
    bench.spoil("air.temperature", Quality::Implausible).run_ms(150).set("air.temperature", 95.0);
    assert_eq!(bench.run_ms(50).faults(), ["air_overtemperature"]);
}

#[test]
fn the_wait_for_first_readings_ends_when_the_relay_closes() {
    let mut bench = Bench::started_at(Uptime::ZERO);
    assert_eq!(bench.run_ms(100).spoil("cell.1.voltage", Quality::Stale).ms_until_open(), Some(50));
}

#[test]
fn the_time_that_the_relay_was_closed_does_not_count_as_current_with_it_open() {
    let mut bench = Bench::ready();
    bench.set("cell.1.voltage", 3.85).run_ms(1000).set("cell.1.voltage", 3.3).run_ms(3000);
    bench.pack.reset(&bench.readings).unwrap();
    bench.run_ms(50).set("pack.current", 100.0).run_ms(5000).set("cell.1.voltage", 3.85);
    bench.ms_until_open();
    // The relay's 200 ms, 250 ms for an old reading, and then the delay of 150 ms.
    assert_eq!(bench.run_ms(600).faults(), ["cell_overvoltage"]);
    assert_eq!(bench.run_ms(50).faults(), ["cell_overvoltage", "current_with_relay_open"]);
}

#[test]
fn contact_bounce_is_forgotten_and_each_move_of_the_relay_gets_its_full_time() {
    let bounce = |bench: &mut Bench| {
        bench.feedback_matches = false;
        bench.run_ms(200).feedback_matches = true;
    };
    let mut bench = Bench::ready();
    for _ in 0..3 {
        bounce(bench.run_ms(5000));
    }
    bench.set("cell.1.voltage", 3.85).ms_until_open();
    bounce(&mut bench);
    assert_eq!(bench.faults(), ["cell_overvoltage"]);
}
