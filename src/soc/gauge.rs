//! The estimator as the daemon sees it. Each sample is only counted and summed; the model runs once
//! a second, and the correction every two minutes.

use std::sync::Arc;
use std::time::Duration;

use super::estimator::Estimator;
use super::observation::FilterInput;
use super::{CellModel, GaugeState, display};
use crate::units::{AmpHours, Amps, Celsius, Volts};

/// The longest gap between samples over which the mean current still explains the voltage.
const MAX_SAMPLE_GAP_S: f64 = 60.0;
/// The smallest relative change of capacity that resets the gain state. Less is only a refinement.
const MIN_CAPACITY_CHANGE: f64 = 0.01;

/// One control period's readings. `None` means that there is no good reading.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GaugeSample {
    pub elapsed: Duration,
    /// Counted since the last sample, positive in discharge.
    pub charge: AmpHours,
    pub current: Option<Amps>,
    pub lowest_cell: Option<Volts>,
    pub highest_cell: Option<Volts>,
    pub temperature: Option<Celsius>,
}

#[derive(Clone, Debug)]
pub struct Gauge {
    capacity: AmpHours,
    estimator: Estimator,
    sums: Sums,
    temperature: Celsius,
    shown: Option<f64>,
}

/// The samples since the model last ran.
#[derive(Clone, Copy, Debug, Default)]
struct Sums {
    elapsed: Duration,
    soc_used: f64,
    no_current_s: f64,
    readings: u32,
    lowest: Volts,
    highest: Volts,
}

impl Gauge {
    pub fn new(model: Arc<CellModel>, capacity: AmpHours, stored: Option<GaugeState>) -> Self {
        let stored = stored.filter(|stored| (0.0..=1.0).contains(&stored.soc));
        let shown = stored.as_ref().map(|stored| {
            stored.display.filter(|shown| (0.0..=1.0).contains(shown)).unwrap_or(stored.soc)
        });
        Self {
            capacity,
            estimator: Estimator::new(model, capacity, stored.as_ref()),
            sums: Sums::default(),
            temperature: Celsius(25.0),
            shown,
        }
    }

    pub fn update(&mut self, sample: &GaugeSample) {
        let finite = |value: f64| Some(value).filter(|value| value.is_finite());
        let seconds = sample.elapsed.as_secs_f64();
        let soc_used = finite(sample.charge / self.capacity).unwrap_or(0.0).clamp(-1.0, 1.0);
        let c_rate = sample.current.and_then(|current| finite(current.0 / self.capacity.0));
        let cell = |volts: Option<Volts>| volts.filter(|volts| (0.5..=5.5).contains(&volts.0));
        if let Some(temperature) = sample.temperature.filter(|t| (-60.0..=150.0).contains(&t.0)) {
            self.temperature = temperature;
        }

        let sums = &mut self.sums;
        sums.elapsed = sums.elapsed.saturating_add(sample.elapsed);
        sums.soc_used += soc_used;
        if c_rate.is_none() {
            sums.no_current_s += seconds;
        } else if let Some(lowest) = cell(sample.lowest_cell) {
            sums.readings = sums.readings.saturating_add(1);
            sums.lowest += lowest;
            sums.highest += cell(sample.highest_cell).unwrap_or(lowest);
        }
        let first_reading = sums.readings > 0 && !self.estimator.has_seen_voltage();
        if first_reading || sums.elapsed >= Duration::from_secs(1) {
            self.run_model(c_rate.filter(|_| first_reading || seconds > MAX_SAMPLE_GAP_S));
        }

        let net_c_rate = c_rate.unwrap_or(0.0);
        self.shown = self.soc().map(|soc| match self.shown {
            Some(shown) => display::follow(shown, soc, soc_used, net_c_rate, seconds),
            None => soc,
        });
    }

    /// `present_c_rate` is given where the mean current says nothing about the latest voltage.
    fn run_model(&mut self, present_c_rate: Option<f64>) {
        let sums = std::mem::take(&mut self.sums);
        let seconds = sums.elapsed.as_secs_f64().max(1e-3);
        let readings = f64::from(sums.readings);
        let input = FilterInput {
            seconds,
            soc_used: sums.soc_used,
            no_current_s: sums.no_current_s,
            c_rate: present_c_rate.unwrap_or(sums.soc_used * 3600.0 / seconds).clamp(-200.0, 200.0),
            cells: (readings > 0.0).then(|| (sums.lowest / readings, sums.highest / readings)),
            temperature: self.temperature,
        };
        self.estimator.step(&input);
    }

    /// The best estimate. `None` until a first boot has had a voltage.
    pub fn soc(&self) -> Option<f64> {
        self.estimator.soc().map(|soc| (soc - self.sums.soc_used).clamp(0.0, 1.0))
    }

    /// One standard deviation of the error of `soc`.
    pub fn sigma(&self) -> Option<f64> {
        self.estimator.sigma()
    }

    /// The figure for the driver.
    pub fn display(&self) -> Option<f64> {
        self.shown
    }

    /// What the current sensor is believed to read at no current.
    pub fn bias(&self) -> Amps {
        Amps(self.estimator.bias() * self.capacity.0)
    }

    /// The capacity that was in use when the state was stored.
    pub fn resume_capacity(&mut self, capacity: AmpHours) {
        self.capacity = capacity;
    }

    /// A new measurement of the capacity, which replaces what the voltage had hinted at.
    pub fn learn_capacity(&mut self, capacity: AmpHours) {
        if (capacity / self.capacity - 1.0).abs() > MIN_CAPACITY_CHANGE {
            self.estimator.reset_gain();
        }
        self.capacity = capacity;
    }

    /// Sets SOC by hand. The display follows at once.
    pub fn set(&mut self, soc: f64) {
        if soc.is_finite() {
            self.sums = Sums::default();
            self.estimator.set(soc.clamp(0.0, 1.0));
            self.shown = self.soc();
        }
    }

    pub fn state(&self) -> Option<GaugeState> {
        let mut state = self.estimator.state();
        (state.soc, state.display) = (self.soc()?, self.shown);
        Some(state)
    }
}
