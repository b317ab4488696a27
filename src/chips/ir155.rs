//! Bender IR155-3203 and -3204: an insulation monitor whose pulses give its state by their frequency,
//! and the resistance by their duty cycle.

use std::sync::Arc;
use std::time::Duration;

use super::insulation::{self, DEVICE_ERROR, EARTH_LEAD, Latest, MEASURING};
use super::wiring::{Context, line};
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::hal::{Hardware, Line, MAX_TRANSITIONS, OpenError, Transition, TransitionPort};
use crate::input::Section;
use crate::time::Clock;

/// Anything higher is shown as this. The scale has no top: 5 % duty is infinite.
const MAX_OHM: f64 = 50e6;
/// How far a frequency may be from its state's, as a share.
const FREQUENCY_TOLERANCE: f64 = 0.1;

const SILENT: ChipError = ChipError::Setup(
    "its line gives no steady pulses",
    "check its supply, the wire, and the line's pull-up or pull-down resistor",
);
const UNKNOWN: ChipError = ChipError::Garbled("pulses of no known frequency and duty");

#[derive(Clone, Debug)]
pub struct Ir155Wiring {
    pub line: Line,
}

pub fn configure(entry: &Section<'_>, _: &Context) -> Option<Device> {
    let chip = entry.text("gpio_chip").unwrap_or("/dev/gpiochip0");
    let active_low = entry.flag("active_low").unwrap_or(false);
    let line = line(entry.require("line"), "line", chip, active_low)?;
    let name = line.to_string();
    Some(Device {
        inputs: vec![insulation::channel(MAX_OHM)],
        claims: vec![name.clone()],
        ..Device::plain(format!("IR155 on {name}"), name, Arc::new(Ir155Wiring { line }))
    })
}

impl Wiring for Ir155Wiring {
    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        let port = hardware.transitions(&self.line)?;
        Ok(Box::new(Ir155::new(port, hardware.clock(&self.line.to_string()))))
    }
}

/// The state's nominal frequency in hertz, or 0 for none, and what the cycle says.
fn decode(hertz: f64, duty_percent: f64) -> (u8, Result<Sample, ChipError>) {
    let is_near = |state: &u8| (hertz / f64::from(*state) - 1.0).abs() <= FREQUENCY_TOLERANCE;
    let state = [10, 20, 30, 40, 50].into_iter().find(is_near).unwrap_or(0);
    // Each range of duty has one point more than the data sheet's at either end.
    let result = match (state, duty_percent) {
        (10 | 20, 4.0..=96.0) => {
            let kilohms = 108_000.0 / (duty_percent - 5.0).max(1e-3) - 1200.0;
            Ok(Sample::Value((kilohms.round() * 1e3).clamp(0.0, MAX_OHM)))
        }
        (30, 4.0..=11.0) => Err(MEASURING),
        // The quick estimate says "bad", and not how bad.
        (30, 89.0..=96.0) => Ok(Sample::Saturated(0.0)),
        (40, 46.5..=53.5) => Err(DEVICE_ERROR),
        (50, 46.5..=53.5) => Err(EARTH_LEAD),
        _ => Err(UNKNOWN),
    };
    (state, result)
}

struct Ir155 {
    port: TransitionPort,
    clock: Arc<dyn Clock>,
    latest: Latest,
    /// The last two transitions, the older first.
    earlier: [Option<Transition>; 2],
    /// That of the last whole cycle.
    state: Option<u8>,
}

impl Ir155 {
    fn new(port: TransitionPort, clock: Arc<dyn Clock>) -> Self {
        Self { port, latest: Latest::new(clock.now()), clock, earlier: [None; 2], state: None }
    }

    /// The period and the high time of the cycle that `end` completes, unless an edge of it was lost.
    fn cycle(&mut self, end: Transition) -> Option<(Duration, Duration)> {
        let [rise, fall] = self.earlier;
        self.earlier = [fall, Some(end)];
        let (rise, fall) = (rise?, fall?);
        let is_whole = [rise.rising, fall.rising, end.rising] == [true, false, true]
            && end.number.wrapping_sub(rise.number) == 2;
        is_whole.then(|| (end.at.saturating_sub(rise.at), fall.at.saturating_sub(rise.at)))
    }
}

impl Chip for Ir155 {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let now = self.clock.now();
        for _ in 0..MAX_TRANSITIONS {
            let Some(transition) = self.port.take()? else { break };
            let Some((period, high)) = self.cycle(transition) else { continue };
            let (state, result) =
                decode(period.as_secs_f64().recip(), 100.0 * high.div_duration_f64(period));
            // A spike or a change of state cuts a cycle short, so it takes two alike to be believed.
            if self.state.replace(state) == Some(state) && state != 0 {
                self.latest.set(result, now);
            }
        }
        samples.fill(self.latest.get(now, SILENT)?);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Sample::{Pending, Saturated, Value};
    use super::*;
    use crate::chips::script;
    use crate::hal::{BusError, Transitions};
    use crate::time::ManualClock;

    impl Transitions for std::vec::IntoIter<Transition> {
        fn take(&mut self) -> Result<Option<Transition>, BusError> {
            Ok(self.next())
        }
    }

    /// Of edges at these milliseconds, the first rising. The kernel has dropped those in `lost`.
    fn read(millis: &[u64], lost: &[u32]) -> Result<[Sample; 1], ChipError> {
        let edge = |(number, at): (u32, &u64)| Transition {
            number,
            at: Duration::from_millis(*at),
            rising: number % 2 == 1,
        };
        let edges = (1..).zip(millis).map(edge).filter(|edge| !lost.contains(&edge.number));
        let port = Box::new(Vec::from_iter(edges).into_iter());
        script::read(&mut Ir155::new(port, Arc::new(ManualClock::default())))
    }

    #[test]
    fn the_duty_gives_the_resistance() {
        let ohms = [4.5, 5.0, 10.0, 50.0, 77.0, 95.0, 95.5].map(|duty| decode(10.0, duty).1);
        assert_eq!(ohms, [50e6, 50e6, 20.4e6, 1.2e6, 300e3, 0.0, 0.0].map(Value).map(Ok));
        assert_eq!(decode(20.9, 50.0).1, Ok(Value(1.2e6)));
    }

    #[test]
    fn the_frequency_gives_the_state() {
        assert_eq!(decode(30.0, 7.5).1, Err(MEASURING));
        assert_eq!(decode(30.0, 92.5).1, Ok(Saturated(0.0)));
        assert_eq!([40.0, 50.0].map(|hz| decode(hz, 50.0).1), [DEVICE_ERROR, EARTH_LEAD].map(Err));
        for (hertz, duty) in [(10.0, 2.0), (10.0, 98.0), (15.0, 50.0), (30.0, 50.0), (1e3, 50.0)] {
            assert_eq!(decode(hertz, duty).1, Err(UNKNOWN), "{hertz} Hz, {duty} %");
        }
    }

    #[test]
    fn a_spike_or_a_lost_edge_makes_no_value() {
        assert_eq!(read(&[0, 50, 100], &[]), Ok([Pending]));
        assert_eq!(read(&[0, 50, 100, 150, 200], &[]), Ok([Value(1.2e6)]));
        // Alone, the last cycle would be 20 Hz at 94 %: 13 kΩ.
        assert_eq!(read(&[0, 50, 100, 150, 200, 247, 250], &[]), Ok([Value(1.2e6)]));
        // Two cycles at 20 Hz and 10 %, less two edges, would pass for one at 10 Hz and 55 %.
        assert_eq!(read(&[0, 5, 50, 55, 100, 105, 150, 155, 200], &[2, 3, 6, 7]), Ok([Pending]));
    }
}
