//! The X3100 or X3101, and the ADC on its AO pin. Its power FETs are not in the modelled current's path.

use std::any::Any;
use std::time::Duration;

use super::Emulator;
use super::analog::{Max1116x, SenseWires, Settling, scatter};
use crate::chips::x3100::X3100Wiring;
use crate::config::Settings;
use crate::hal::Line;
use crate::sim::plant::{Plant, Sense};
use crate::units::Ohms;

/// One device, by gain setting: near the means of Xicor's note, but not at them.
const TRUE_GAIN: [f64; 4] = [9.84, 24.41, 79.9, 158.6];
const REMAINING_OFFSET_V: [f64; 4] = [0.0009, 0.0022, 0.0071, 0.0142];
const BIAS_V: [f64; 4] = [2.49, 2.46, 2.31, 2.05];
const AMPLIFIER_NOISE_V: f64 = 0.0005;
/// One conversion in so many catches a spike.
const SPIKE: (u32, f64) = (53, 0.4);
/// By the chip's own numbering of the cells.
const CELL_ERROR_V: [f64; 4] = [0.0016, -0.0011, 0.0007, -0.0019];
/// An assumption: the data sheet's figure is not known.
const OUTPUT_S: f64 = 80e-6;
const RAIL_V: f64 = 5.0;
const BLEED: Ohms = Ohms(100.0);
const WIRE_DROP_V: f64 = 0.01;
const TICK: Duration = Duration::from_millis(125);
/// Over-discharge for about a second puts it to sleep.
const SLEEP: (f64, u32) = (1.95, 8);

pub fn build(wiring: &dyn Any, _: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<X3100Wiring>()?;
    Some(Box::new(Protector {
        path: wiring.link.path.clone(),
        lines: wiring.select.clone(),
        sense: if wiring.reversed { -1.0 } else { 1.0 },
        wires: SenseWires::new(wiring.cells.clone()),
        adc: Max1116x::new(&wiring.adc),
        output: Settling::new(OUTPUT_S),
        random: fastrand::Rng::with_seed(3100),
        selected: 0,
        control: 0,
        conversions: 0,
        low_ticks: 0,
    }))
}

struct Protector {
    path: String,
    lines: [Line; 3],
    sense: f64,
    wires: SenseWires,
    adc: Max1116x,
    output: Settling,
    random: fastrand::Rng,
    selected: usize,
    control: u16,
    conversions: u32,
    low_ticks: u32,
}

impl Protector {
    fn is_asleep(&self) -> bool {
        self.low_ticks >= SLEEP.1
    }

    /// Bit 0 is the bottom cell, which the chip numbers last.
    fn switches(&self) -> u32 {
        let count = self.wires.count();
        (0..count).map(|input| u32::from(self.control >> (11 + count - input) & 1) << input).sum()
    }

    fn target(&mut self, pack: &Plant) -> f64 {
        let range = usize::from(self.control >> 8 & 3);
        let signal = || {
            TRUE_GAIN[range] * self.sense * pack.shunt_voltage(Sense::Both).0
                + REMAINING_OFFSET_V[range]
        };
        let volts = match self.selected {
            _ if self.is_asleep() => 0.0,
            5 => BIAS_V[range] + signal(),
            6 => BIAS_V[range] - signal(),
            number if (1..=self.wires.count()).contains(&number) => {
                let input = self.wires.count() - number;
                let disturbance = SenseWires::disturbance(self.switches(), input, WIRE_DROP_V);
                self.wires.voltage(input, pack) + disturbance + CELL_ERROR_V[number - 1]
            }
            _ => 0.0,
        };
        volts.clamp(0.0, RAIL_V)
    }

    fn before_change(&mut self, pack: &Plant) {
        let target = self.target(pack);
        self.output.leave(target, pack.now);
    }

    fn set_control(&mut self, control: u16, pack: &mut Plant) {
        self.before_change(pack);
        self.control = control;
        self.wires.short(self.switches(), pack);
        self.wires.bleed(self.switches(), BLEED, pack);
    }

    fn convert(&mut self, bytes: &mut [u8], pack: &Plant) {
        let target = self.target(pack);
        let mut volts = self.output.towards(target, pack.now);
        if matches!(self.selected, 5 | 6) {
            self.conversions = (self.conversions + 1) % SPIKE.0;
            volts += AMPLIFIER_NOISE_V * scatter(&mut self.random);
            volts += if self.conversions == 0 { SPIKE.1 } else { 0.0 };
        }
        self.adc.transfer(bytes, volts);
    }
}

impl Emulator for Protector {
    fn reboot(&mut self, pack: &mut Plant) {
        self.set_control(0, pack);
    }

    /// Its own protection. Balancing has no time-out.
    fn tick(&mut self, pack: &mut Plant) -> Duration {
        let low = (0..self.wires.count()).any(|input| self.wires.voltage(input, pack) < SLEEP.0);
        self.low_ticks = if low { self.low_ticks.saturating_add(1) } else { 0 };
        if self.is_asleep() {
            self.set_control(0, pack);
        }
        TICK
    }

    fn freeze(&mut self, frozen: bool) {
        self.adc.frozen = frozen;
    }

    fn line(&mut self, line: &Line, high: bool, pack: &mut Plant) {
        if let Some(bit) = self.lines.iter().position(|own| own == line) {
            self.before_change(pack);
            self.selected = self.selected & !(1 << bit) | usize::from(high) << bit;
        }
    }

    fn has_chip_select(&self, path: &str) -> bool {
        path == self.path || path == self.adc.path
    }

    fn spi(&mut self, path: &str, bytes: &mut [u8], pack: &mut Plant) {
        if path != self.path {
            return self.convert(bytes, pack);
        }
        match bytes {
            _ if self.is_asleep() => bytes.fill(0xff),
            [0x0b, status] => *status = u8::from(self.low_ticks > 0) << 1,
            &mut [0x0a, high, low] => {
                self.set_control(u16::from_be_bytes([high, low]), pack);
                bytes.fill(0xff);
            }
            _ => bytes.fill(0xff),
        }
    }
}
