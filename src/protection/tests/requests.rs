use std::time::Duration;

use super::Bench;
use crate::protection::{Refusal, State};

impl Bench {
    fn stranded_at(volts: f64) -> Self {
        let mut bench = Self::ready();
        bench.set("cell.1.voltage", volts).set("pack.voltage", 19.8 + volts).run_ms(1000);
        bench
    }

    fn recover(&mut self) -> Result<(), Refusal> {
        self.pack.recover(&self.readings, self.now)
    }

    fn hold(&mut self) -> Result<(), Refusal> {
        self.pack.hold(&self.readings, self.now + Duration::from_secs(5))
    }
}

#[test]
fn a_reset_with_nothing_latched_is_no_error() {
    let mut bench = Bench::ready();
    bench.set("pack.current", 350.0).run_ms(1000);
    assert_eq!(bench.pack.reset(&bench.readings), Ok(()));
}

#[test]
fn a_recovery_cannot_be_prolonged_by_asking_again() {
    let mut bench = Bench::stranded_at(2.4);
    bench.recover().unwrap();
    assert_eq!(bench.run_ms(599_000).recover(), Err(Refusal::AlreadyRecovering));
    assert_eq!(bench.ms_until_open(), Some(1000));
}

#[test]
fn a_recovery_allows_a_tenth_of_c_the_right_way_and_idle_the_wrong_way() {
    for (volts, helps) in [(2.4, -1.0), (3.85, 1.0)] {
        for (amps, goes_on) in [(5.9, true), (6.1, false), (-0.9, true), (-1.1, false)] {
            let mut bench = Bench::stranded_at(volts);
            bench.recover().unwrap();
            bench.run_ms(50).set("pack.current", helps * amps).run_ms(1000);
            assert_eq!(bench.state() == State::Recovery, goes_on, "{amps} A at {volts} V");
        }
    }
}

#[test]
fn a_recovery_needs_that_cell_latched_whatever_else_is() {
    let mut bench = Bench::ready();
    bench.set("air.temperature", 95.0).run_ms(1000).set("air.temperature", 25.0);
    assert_eq!(
        bench.set("cell.1.voltage", 2.4).run_ms(50).recover(),
        Err(Refusal::NothingToRecover)
    );
    assert_eq!(bench.run_ms(100).recover(), Ok(()));
}

#[test]
fn a_refused_recovery_names_the_rating_that_was_passed() {
    for (volts, rating) in [(1.95, 2.0), (3.95, 3.9)] {
        let refusal = Bench::stranded_at(volts).recover();
        assert!(
            matches!(refusal, Err(Refusal::OutsideRatings(alert)) if alert.limit == Some(rating))
        );
    }
}

#[test]
fn a_calibration_is_refused_while_charging_and_refuses_a_recovery() {
    assert_eq!(Bench::ready().set("pack.current", -20.0).hold(), Err(Refusal::UnderLoad));
    let mut bench = Bench::stranded_at(2.4);
    bench.hold().unwrap();
    assert_eq!(bench.run_ms(50).recover(), Err(Refusal::Calibrating));
}

#[test]
fn a_stop_ends_a_recovery() {
    let mut bench = Bench::stranded_at(2.4);
    bench.recover().unwrap();
    bench.run_ms(50).pack.stop();
    assert_eq!((bench.run_ms(50).state(), bench.pack.recovery()), (State::Stopped, None));
}
