//! The analogue parts around a cell front end: sense wires, thermistors, a settling output and an ADC.

use std::ops::Range;

use super::convert;
use crate::channel::CellSensor;
use crate::chips::front_end::Thermistors;
use crate::sim::plant::cell::settled;
use crate::sim::plant::{Plant, Probe, thermistor};
use crate::time::Uptime;
use crate::units::Ohms;

/// Evenly spread from -1 to 1.
pub fn scatter(random: &mut fastrand::Rng) -> f64 {
    2.0 * random.f64() - 1.0
}

/// One chip's input pins. A pin that has lost its wire keeps its charge, and so looks right until
/// something moves it.
pub struct SenseWires {
    cells: Range<usize>,
    /// How far each pin is from where it belongs. Pin 0 is below the first cell.
    moved: Vec<f64>,
}

impl SenseWires {
    pub fn new(cells: Range<usize>) -> Self {
        Self { moved: vec![0.0; cells.len() + 1], cells }
    }

    pub fn count(&self) -> usize {
        self.cells.len()
    }

    fn is_open(&self, pin: usize, pack: &Plant) -> bool {
        let below = (self.cells.start + pin).checked_sub(1);
        below.is_some_and(|cell| pack.open_wires.contains(&Probe::CellVoltage(cell)))
    }

    fn cell(&self, input: usize, pack: &Plant) -> f64 {
        if input < self.count() {
            pack.sensed(Probe::CellVoltage(self.cells.start + input))
        } else {
            0.0
        }
    }

    pub fn floats(&self, input: usize, pack: &Plant) -> bool {
        self.is_open(input, pack) || self.is_open(input + 1, pack)
    }

    /// Unused inputs are shorted.
    pub fn voltage(&mut self, input: usize, pack: &Plant) -> f64 {
        if input >= self.count() {
            return 0.0;
        }
        for pin in [input, input + 1] {
            if !self.is_open(pin, pack) {
                self.moved[pin] = 0.0;
            }
        }
        self.cell(input, pack) + self.moved[input + 1] - self.moved[input]
    }

    /// Moves every floating pin, as far as the diodes to its neighbours allow.
    pub fn pull(&mut self, volts: f64, pack: &Plant) {
        for pin in 0..self.moved.len() {
            if self.is_open(pin, pack) {
                let below = pin.checked_sub(1).map_or(0.0, |input| self.cell(input, pack));
                self.moved[pin] = (self.moved[pin] + volts).min(self.cell(pin, pack)).max(-below);
            }
        }
    }

    /// The switches in `mask` have been closed for long enough to empty a floating input.
    pub fn short(&mut self, mask: u32, pack: &Plant) {
        for input in (0..self.count()).filter(|input| mask >> input & 1 == 1) {
            if self.is_open(input + 1, pack) {
                self.moved[input + 1] = self.moved[input] - self.cell(input, pack);
            } else if self.is_open(input, pack) {
                self.moved[input] = self.cell(input, pack);
            }
        }
    }

    pub fn bleed(&self, mask: u32, resistor: Ohms, pack: &mut Plant) {
        for (input, cell) in pack.cells[self.cells.clone()].iter_mut().enumerate() {
            cell.bleed = (mask >> input & 1 == 1).then_some(resistor);
        }
    }

    /// What balancing current does to a reading, through the wires that it shares with its neighbours.
    pub fn disturbance(mask: u32, input: usize, drop_in_a_wire: f64) -> f64 {
        let on = |bit: usize| f64::from((mask << 1) >> bit & 1);
        drop_in_a_wire * (on(input) + on(input + 2) - 2.0 * on(input + 1))
    }

    /// This chip's share of the pack's voltage.
    pub fn stack(&self, share_of: f64, pack: &Plant) -> f64 {
        self.cells.clone().map(|cell| pack.truth(Probe::CellVoltage(cell))).sum::<f64>() * share_of
    }

    /// The sensor at `index`, as a fraction of the chip's reference. Unused inputs are grounded.
    pub fn thermistor(&self, ntc: &Thermistors, index: usize, pack: &Plant) -> f64 {
        let Some((cell, kind)) = ntc.cells.get(index).zip(ntc.kind.as_ref()) else { return 0.0 };
        let place = ntc.cells.iter().take(index).filter(|other| *other == cell).count();
        let probe = Probe::CellTemperature(CellSensor { cell: self.cells.start + cell, place });
        thermistor::volts(kind, pack.sensed(probe)) / ntc.reference.0
    }
}

/// The pack's voltage as sensed, over the sum of its cells: one, unless the scenario says otherwise.
pub fn stack_scale(pack: &Plant) -> f64 {
    let sum: f64 = (0..pack.cells.len()).map(|cell| pack.truth(Probe::CellVoltage(cell))).sum();
    if sum > 0.0 { pack.sensed(Probe::PackVoltage) / sum } else { 1.0 }
}

/// An output that creeps to each new value.
pub struct Settling {
    time_constant_s: f64,
    from: f64,
    since: Uptime,
}

impl Settling {
    pub fn new(time_constant_s: f64) -> Self {
        Self { time_constant_s, from: 0.0, since: Uptime::ZERO }
    }

    pub fn towards(&self, target: f64, now: Uptime) -> f64 {
        self.from + (target - self.from) * settled(now - self.since, self.time_constant_s)
    }

    /// Called just before the target changes.
    pub fn leave(&mut self, target: f64, now: Uptime) {
        (self.from, self.since) = (self.towards(target, now), now);
    }
}

/// A MAX11163 with a MAX6126, and chip select on its CNVST pin.
pub struct Max1116x {
    pub path: String,
    pub reference: f64,
    pub frozen: bool,
    result: u16,
    random: fastrand::Rng,
}

impl Max1116x {
    /// With the front end's own errors, these come to what Maxim measured on its kit: about 0.7 mV.
    const GAIN: f64 = 1.000_07;
    const OFFSET_V: f64 = 40e-6;
    const NOISE_V: f64 = 50e-6;

    pub fn new(wiring: &crate::chips::max1116x::AdcWiring) -> Self {
        let (path, reference) = (wiring.link.path.clone(), wiring.reference.0);
        Self { path, reference, frozen: false, result: 0, random: fastrand::Rng::with_seed(11163) }
    }

    /// Shifts out the last conversion, and makes the next.
    pub fn transfer(&mut self, bytes: &mut [u8], input: f64) {
        bytes.fill(0);
        bytes.iter_mut().zip(self.result.to_be_bytes()).for_each(|(byte, result)| *byte = result);
        if !self.frozen {
            let seen =
                input * Self::GAIN + Self::OFFSET_V + Self::NOISE_V * scatter(&mut self.random);
            self.result = convert(seen, self.reference / 65536.0, 0xffff);
        }
    }
}
