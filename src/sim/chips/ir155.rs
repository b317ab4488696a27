//! The IR155: silence after power-on, then only "good" or "bad" for many seconds, and 10 Hz whether
//! or not the insulation is sound.

use std::any::Any;
use std::collections::VecDeque;
use std::time::Duration;

use super::DeviceFault::{self, *};
use super::Emulator;
use crate::channel::INSULATION_RESISTANCE;
use crate::chips::ir155::Ir155Wiring;
use crate::config::Settings;
use crate::hal::{MAX_TRANSITIONS, Transition};
use crate::sim::plant::{Plant, Probe};

const FIRST_ESTIMATE: Duration = Duration::from_secs(2);
const FIRST_VALUE: Duration = Duration::from_millis(17_500);
/// Below this, the estimate says "bad".
const RESPONSE_KILOHMS: f64 = 100.0;
/// Its clock runs this much faster than the host's.
const CLOCK_ERROR: f64 = 1.02;

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    wiring.downcast_ref::<Ir155Wiring>()?;
    Some(Box::new(Ir155 {
        probe: Probe::of(settings, INSULATION_RESISTANCE)?,
        time: Duration::ZERO,
        powered_at: Duration::ZERO,
        low_time: None,
        edges: 0,
        queue: VecDeque::new(),
        fault: None,
    }))
}

struct Ir155 {
    probe: Probe,
    time: Duration,
    powered_at: Duration,
    /// While the line is high: how long it will then be low.
    low_time: Option<Duration>,
    edges: u32,
    /// The kernel's.
    queue: VecDeque<Transition>,
    fault: Option<DeviceFault>,
}

impl Ir155 {
    /// Frequency and duty, as a share.
    fn signal(&self, pack: &Plant) -> (f64, f64) {
        let kilohms = (pack.sensed(self.probe) / 1000.0).max(0.0);
        match self.fault {
            Some(DeviceError) => (40.0, 0.5),
            Some(EarthLead) => (50.0, 0.5),
            Some(BadResult) => (10.0, 0.02),
            _ if self.time < self.powered_at + FIRST_VALUE => {
                (30.0, if kilohms < RESPONSE_KILOHMS { 0.925 } else { 0.075 })
            }
            _ => (10.0, 0.05 + 0.9 * 1200.0 / (kilohms + 1200.0)),
        }
    }

    fn edge(&mut self, rising: bool) {
        if self.queue.len() >= MAX_TRANSITIONS as usize {
            self.queue.pop_front();
        }
        self.edges = self.edges.wrapping_add(1);
        self.queue.push_back(Transition { number: self.edges, at: self.time, rising });
    }
}

impl Emulator for Ir155 {
    fn reboot(&mut self, _: &mut Plant) {
        self.powered_at = self.time;
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        let wait = if let Some(low_time) = self.low_time.take() {
            self.edge(false);
            low_time
        } else if self.time < self.powered_at + FIRST_ESTIMATE {
            Duration::from_millis(100)
        } else {
            let (hertz, duty) = self.signal(pack);
            let period = Duration::from_secs(1).div_f64(hertz * CLOCK_ERROR);
            self.edge(true);
            self.low_time = Some(period.mul_f64(1.0 - duty));
            period.mul_f64(duty)
        };
        self.time += wait;
        wait
    }

    fn take_transition(&mut self) -> Option<Transition> {
        self.queue.pop_front()
    }

    fn faults(&self) -> &'static [DeviceFault] {
        &[DeviceError, BadResult, EarthLead]
    }

    fn set_fault(&mut self, fault: Option<DeviceFault>) {
        self.fault = fault;
    }
}
