//! What a sensor does to the value in front of it.

use std::collections::VecDeque;
use std::time::Duration;

use super::Probe;
use crate::time::Uptime;

/// Reported = gain × true + offset + noise.
#[derive(Clone, Copy, Debug)]
pub struct SensorError {
    pub probe: Probe,
    pub gain: f64,
    pub offset: f64,
    /// The standard deviation of each sample.
    pub noise: f64,
    /// When it begins, and how long gain and offset then take to build up.
    pub from: Uptime,
    pub ramp: Duration,
    /// How long ago the value that it reports was true. `Duration::MAX` is frozen.
    pub delay: Duration,
}

impl SensorError {
    /// One that is there from the start.
    pub fn linear(probe: Probe, gain: f64, offset: f64) -> Self {
        let (from, ramp, delay) = Default::default();
        Self { probe, gain, offset, noise: 0.0, from, ramp, delay }
    }
}

#[derive(Clone, Debug)]
pub struct FaultySensor {
    pub error: SensorError,
    /// Its input, oldest first. The front is what a late or frozen sensor reports.
    inputs: VecDeque<(Uptime, f64)>,
}

impl FaultySensor {
    pub fn new(error: SensorError) -> Self {
        Self { error, inputs: VecDeque::new() }
    }

    pub fn record(&mut self, input: f64, now: Uptime) {
        let SensorError { from, delay, .. } = self.error;
        if now <= from {
            self.inputs.clear();
        }
        if delay < Duration::MAX || self.inputs.is_empty() {
            self.inputs.push_back((now, input));
        }
        while self.inputs.get(1).is_some_and(|(at, _)| now - *at >= delay) {
            self.inputs.pop_front();
        }
    }

    pub fn report(&self, input: f64, now: Uptime, standard_normal: impl FnOnce() -> f64) -> f64 {
        let SensorError { mut gain, mut offset, noise, from, ramp, .. } = self.error;
        if now < from {
            return input;
        }
        if now - from < ramp {
            let share = (now - from).div_duration_f64(ramp);
            (gain, offset) = (1.0 + (gain - 1.0) * share, offset * share);
        }
        let input = self.inputs.front().map_or(input, |(_, earlier)| *earlier);
        gain * input + offset + if noise > 0.0 { noise * standard_normal() } else { 0.0 }
    }
}
