//! Protection alone, on exact readings: the edges that a chip's rounding hides from the simulator.

mod limits;
mod requests;
mod sum;
mod table;

use std::time::Duration;

use super::faults::Alert;
use super::{Protection, Sensed, State};
use crate::channel::{Channels, Quality, Reading};
use crate::time::Uptime;

/// The reference pack at rest, with every cell at 3.3 V and everything at 25 °C.
struct Bench {
    pack: Protection,
    channels: Channels,
    readings: Vec<Reading>,
    feedback_matches: bool,
    now: Uptime,
}

impl Bench {
    fn started_at(now: Uptime) -> Self {
        let settings = crate::config::reference();
        let value = |name: &str| match name {
            "pack.voltage" => 23.1,
            "pack.current" | "shunt.discharge" | "shunt.charge" => 0.0,
            _ if name.ends_with("voltage") => 3.3,
            _ => 25.0,
        };
        let reading =
            |name| Reading { quality: Quality::Good, value: value(name), ..Reading::default() };
        Self {
            pack: Protection::new(settings.rules.clone(), &[], now),
            readings: settings.channels.names().map(reading).collect(),
            channels: settings.channels,
            feedback_matches: true,
            now,
        }
    }

    /// Closed, and past the wait for first readings.
    fn ready() -> Self {
        let mut bench = Self::started_at(Uptime::ZERO);
        assert_eq!(bench.run_ms(3000).state(), State::Ready);
        bench
    }

    fn reading(&mut self, name: &str) -> &mut Reading {
        &mut self.readings[self.channels.find(name).unwrap().0]
    }

    /// The pack voltage follows the cells.
    fn set(&mut self, name: &str, value: f64) -> &mut Self {
        if name.starts_with("cell.") && name.ends_with("voltage") {
            self.reading("pack.voltage").value += value - self.reading(name).value;
        }
        *self.reading(name) = Reading { quality: Quality::Good, value, ..Reading::default() };
        self
    }

    fn spoil(&mut self, name: &str, quality: Quality) -> &mut Self {
        self.reading(name).quality = quality;
        self
    }

    /// One step for each 50 ms.
    fn run_ms(&mut self, millis: u64) -> &mut Self {
        for _ in 0..millis / 50 {
            self.now = self.now + Duration::from_millis(50);
            for reading in self.readings.iter_mut().filter(|reading| reading.bound().is_some()) {
                reading.at = self.now;
            }
            let (readings, feedback_matches) = (&self.readings[..], self.feedback_matches);
            self.pack.step(
                Sensed { readings, feedback_matches, bypassing: false, zeroing: false },
                self.now,
            );
        }
        self
    }

    fn ms_until_open(&mut self) -> Option<u64> {
        (1..2000).map(|step| 50 * step).find(|_| !self.run_ms(50).state().relay_closed())
    }

    fn state(&self) -> State {
        self.pack.state()
    }

    fn faults(&self) -> Vec<&'static str> {
        self.pack.latch().iter().map(|fault| name(&fault.alert)).collect()
    }

    fn warnings(&self) -> Vec<&'static str> {
        self.pack.warnings().iter().map(name).collect()
    }
}

fn name(alert: &Alert) -> &'static str {
    alert.kind.row().name
}
