//! Signals in a frame that another node sends. Nothing is ever sent from here.

mod keys;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

pub use keys::configure;

use super::wiring::{can_receiver, input};
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::channel::{Channel, SHUNT_CURRENT};
use crate::dbc::{Encoding, Signal, unit};
use crate::hal::{FramePort, Hardware, Id, OpenError};
use crate::time::{Clock, Uptime};

/// Frames taken in one read, so that it always ends: more than 1 Mbit/s carries in the reference period.
const MAX_FRAMES: usize = 1024;
/// The range of a float whose file gives none.
const FLOAT_RANGE: (f64, f64) = (-2e6, 2e6);

#[derive(Clone, Debug)]
pub struct CanWiring {
    pub interface: String,
    pub id: Id,
    pub signals: Vec<CanSignal>,
    /// It is a `[[device]]`, and not a sensor file's.
    protected: bool,
}

#[derive(Clone, Debug)]
pub struct CanSignal {
    pub channel: String,
    pub signal: Signal,
    /// Other signals of the frame, and the values that they have while this one is sound.
    pub valid_when: Vec<(Signal, f64)>,
    /// A frame is new only if this has changed.
    pub counter: Option<Signal>,
    timeout: Duration,
}

impl CanWiring {
    /// Apart from the thread of any other use of that name.
    fn bus(&self) -> String {
        if self.protected {
            can_receiver(&self.interface)
        } else {
            format!("listen {}", self.interface)
        }
    }

    pub fn device(self) -> Device {
        let label = format!("CAN frame {} on {}", self.id, self.interface);
        Device {
            inputs: self.signals.iter().map(CanSignal::input).collect(),
            ..Device::plain(label, self.bus(), Arc::new(self.clone()))
        }
    }
}

impl CanSignal {
    /// Converts it to `wanted`, if that is a unit of its quantity. Returns whether it is.
    pub fn express_in(&mut self, wanted: &str) -> bool {
        let Some(ratio) = unit::ratio(&self.signal.unit, wanted) else { return false };
        self.signal = Signal { unit: wanted.to_owned(), ..self.signal.clone().scaled(ratio) };
        true
    }

    fn input(&self) -> Channel {
        let signal = &self.signal;
        let (range, step) = if signal.encoding == Encoding::Float {
            let (low, high) = signal.declared.unwrap_or(FLOAT_RANGE);
            let range = (low.max(FLOAT_RANGE.0), high.min(FLOAT_RANGE.1));
            (range, (range.1 - range.0) * f64::from(f32::EPSILON) / 2.0)
        } else {
            (signal.span(), signal.factor.abs())
        };
        // "degC" and "Volts" get the spelling of the other channels.
        let usual = unit::recognise(&signal.unit).filter(|(_, ratio)| *ratio == 1.0);
        let unit = usual.map_or(signal.unit.as_str(), |(unit, _)| unit);
        input(&self.channel, unit, range, step, self.timeout)
    }

    /// `None` if this frame does not carry it.
    fn sample(&self, data: &[u8]) -> Option<Sample> {
        let value = self.signal.unpack(data)?;
        let mut sound = value.is_finite();
        for (flag, wanted) in &self.valid_when {
            sound &= flag.read(data)? == flag.encode(*wanted);
        }
        Some(if sound { Sample::Value(value) } else { Sample::Implausible })
    }
}

impl Wiring for CanWiring {
    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        let port = hardware.frames(&self.bus(), &self.interface, self.id)?;
        let clock = hardware.clock(&self.bus());
        let nothing = Heard { sample: Sample::Pending, at: clock.now(), count: None };
        let signals = self.signals.iter().map(|signal| (signal.clone(), nothing)).collect();
        Ok(Box::new(Listener { port, clock, signals }))
    }

    fn has_own_shunt(&self) -> bool {
        self.signals.iter().any(|signal| signal.channel == SHUNT_CURRENT)
    }

    fn can_ids(&self) -> Option<(&str, Vec<Id>)> {
        Some((&self.interface, vec![self.id]))
    }
}

struct Listener {
    port: FramePort,
    clock: Arc<dyn Clock>,
    signals: Vec<(CanSignal, Heard)>,
}

/// From the last new frame.
#[derive(Clone, Copy)]
struct Heard {
    sample: Sample,
    at: Uptime,
    count: Option<u64>,
}

impl Chip for Listener {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let now = self.clock.now();
        for _ in 0..MAX_FRAMES {
            let Some(frame) = self.port.take()? else { break };
            for (signal, heard) in &mut self.signals {
                let count = signal.counter.as_ref().and_then(|counter| counter.read(frame.data()));
                let is_new = signal.counter.is_none() || (count.is_some() && count != heard.count);
                if let Some(sample) = signal.sample(frame.data()).filter(|_| is_new) {
                    *heard = Heard { sample, at: now, count };
                }
            }
        }
        let mut outcome = Err(ChipError::Setup(
            "no frame with this signal is arriving",
            "check that node and the bit rate, and compare the id, length and any counter with `candump`",
        ));
        for (sample, (signal, heard)) in samples.iter_mut().zip(&self.signals) {
            *sample = Sample::Pending;
            if now - heard.at <= signal.timeout {
                (*sample, outcome) = (heard.sample, Ok(()));
            }
        }
        outcome
    }
}
