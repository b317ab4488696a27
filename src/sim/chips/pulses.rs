//! A toothed wheel in front of a sensor, with the kernel numbering and timing its edges.

use std::any::Any;
use std::time::Duration;

use super::Emulator;
use crate::chips::pulses::{Measure, PulseWiring};
use crate::config::Settings;
use crate::hal::Edge;
use crate::sim::plant::{Plant, Probe};

const TICK: Duration = Duration::from_millis(25);

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let inputs = &wiring.downcast_ref::<PulseWiring>()?.inputs;
    // Where a line gives both, the rate turns the wheel and the count follows.
    let rate = inputs.iter().find(|(_, measure)| *measure == Measure::Rate);
    let (channel, measure) = rate.or(inputs.first())?;
    let probe = Probe::of(settings, channel)?;
    Some(Box::new(Wheel { probe, measure: *measure, teeth: 0.0, time: Duration::ZERO, last: None }))
}

struct Wheel {
    probe: Probe,
    measure: Measure,
    /// How far it has turned.
    teeth: f64,
    time: Duration,
    last: Option<Edge>,
}

impl Emulator for Wheel {
    /// The kernel keeps the count, so only the tooth that was passing is lost.
    fn reboot(&mut self, _: &mut Plant) {
        self.teeth = self.teeth.floor();
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        let (before, input) = (self.teeth, pack.at_input(self.probe));
        self.teeth = match self.measure {
            // One sensor cannot tell which way it turns.
            Measure::Rate => before + input.abs().min(1e7) * TICK.as_secs_f64(),
            Measure::Count => before.max(input.min(1e12)),
        };
        let passed = self.teeth.floor();
        if passed > before {
            let at = self.time + TICK.mul_f64((passed - before) / (self.teeth - before));
            self.last = Some(Edge { number: passed as u64 as u32, at });
        }
        self.time += TICK;
        TICK
    }

    fn last_edge(&self) -> Option<Edge> {
        self.last
    }
}
