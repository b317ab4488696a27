//! The MAX14920 or MAX14921 with 1 µF sampling capacitors, and its ADC.

use std::any::Any;
use std::time::Duration;

use super::Emulator;
use super::analog::{Max1116x, SenseWires, Settling, scatter, stack_scale};
use crate::chips::front_end::Thermistors;
use crate::chips::max1492x::Max1492xWiring;
use crate::config::Settings;
use crate::sim::plant::Plant;
use crate::sim::plant::cell::settled;
use crate::time::Uptime;
use crate::units::Ohms;

const CHARGING_S: f64 = 300e-6;
const SHORTING_S: f64 = 800e-6;
const OUTPUT_S: f64 = 0.7e-6;
const SHIFTING: Duration = Duration::from_micros(45);
const SELF_CALIBRATION: Duration = Duration::from_millis(8);
/// Three time constants of the balancing resistor with a capacitor.
const EMPTYING: Duration = Duration::from_micros(100);
/// At the top of the stack, and less in proportion below.
const DROOP_V_PER_S: f64 = 1.0;
const CHANNEL_ERROR_V: f64 = 0.3e-3;
/// Of a board with much stray capacitance. It grows up the stack.
const INJECTION_V: (f64, f64) = (0.5e-3, 1.8e-3);
/// How far the buffer has drifted since it calibrated itself at power-up.
const BUFFER_DRIFT_V: f64 = 1.2e-3;
const ANALOG_SUPPLY_V: f64 = 5.0;
const LOW_THRESHOLD_V: f64 = 1.5;
const BLEED: Ohms = Ohms(33.0);
const WIRE_DROP_V: f64 = 0.01;

pub fn build(wiring: &dyn Any, _: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<Max1492xWiring>()?;
    let mut random = fastrand::Rng::with_seed(14921);
    Some(Box::new(FrontEnd {
        path: wiring.link.path.clone(),
        inputs: wiring.inputs,
        wires: SenseWires::new(wiring.cells.clone()),
        thermistors: wiring.thermistors.clone(),
        adc: Max1116x::new(&wiring.adc),
        errors: std::array::from_fn(|_| CHANNEL_ERROR_V * scatter(&mut random)),
        buffer_offset: BUFFER_DRIFT_V,
        control: Control::default(),
        since: Uptime::ZERO,
        capacitors: [0.0; 16],
        held_at: Uptime::ZERO,
        busy_until: Uptime::ZERO,
        output: Settling::new(OUTPUT_S),
    }))
}

#[derive(Clone, Copy, Default)]
struct Control {
    balancing: u32,
    ecs: bool,
    sc: usize,
    hold: bool,
}

struct FrontEnd {
    path: String,
    inputs: usize,
    wires: SenseWires,
    thermistors: Thermistors,
    adc: Max1116x,
    errors: [f64; 16],
    buffer_offset: f64,
    control: Control,
    /// When `control` was written.
    since: Uptime,
    capacitors: [f64; 16],
    held_at: Uptime,
    busy_until: Uptime,
    output: Settling,
}

impl FrontEnd {
    fn height(&self, input: usize) -> f64 {
        (input + 1) as f64 / self.inputs as f64
    }

    fn is_shorted(&self) -> bool {
        !self.control.ecs && self.control.sc == 0
    }

    /// Brings the capacitors up to now, while sampling.
    fn charge(&mut self, pack: &Plant) {
        let (time, balancing) = (pack.now - self.since, self.control.balancing);
        if time >= EMPTYING {
            self.wires.short(balancing, pack);
        }
        let shorted = self.is_shorted();
        let way = settled(time, if shorted { SHORTING_S } else { CHARGING_S });
        for (input, capacitor) in self.capacitors.iter_mut().enumerate() {
            let pins = self.wires.voltage(input, pack)
                + SenseWires::disturbance(balancing, input, WIRE_DROP_V);
            match shorted {
                true => *capacitor -= *capacitor * way,
                false if self.wires.floats(input, pack) => *capacitor = pins,
                false => *capacitor += (pins - *capacitor) * way,
            }
        }
    }

    fn enter_hold(&mut self, now: Uptime) {
        let gain = if self.is_shorted() { 128.0 } else { 1.0 };
        for input in 0..self.inputs {
            let injected = INJECTION_V.0 + (INJECTION_V.1 - INJECTION_V.0) * self.height(input);
            self.capacitors[input] += injected * gain;
        }
        self.held_at = now;
    }

    fn held(&self, input: usize, now: Uptime) -> f64 {
        self.capacitors[input]
            - DROOP_V_PER_S * self.height(input) * (now - self.held_at).as_secs_f64()
    }

    /// Where AOUT is heading.
    fn target(&self, pack: &Plant) -> f64 {
        let Control { ecs, sc, hold, .. } = self.control;
        let shifted = hold && pack.now - self.held_at >= SHIFTING;
        let thermistor =
            |input| self.adc.reference * self.wires.thermistor(&self.thermistors, input, pack);
        let volts = match (ecs, sc) {
            _ if pack.now < self.busy_until => 0.0,
            (true, _) if shifted => self.held(sc, pack.now) + self.errors[sc] + self.buffer_offset,
            (false, 9..=11) => thermistor(sc - 9),
            (false, 12) => {
                self.wires.stack(stack_scale(pack), pack) / self.inputs as f64 + self.buffer_offset
            }
            (false, 13..=15) if hold => thermistor(sc - 13) + self.buffer_offset,
            _ => 0.0,
        };
        volts.clamp(0.0, ANALOG_SUPPLY_V)
    }

    fn status(&self, now: Uptime) -> u32 {
        let flagged = |input: &usize| {
            self.control.hold
                && !(LOW_THRESHOLD_V..=ANALOG_SUPPLY_V).contains(&self.held(*input, now))
        };
        let flags: u32 = (0..self.inputs).filter(flagged).map(|input| 1 << input).sum();
        flags | u32::from(self.inputs == 12) << 16 | u32::from(now < self.busy_until) << 22
    }

    fn latch(&mut self, word: u32, pack: &mut Plant) {
        let bit = |number: u32| word >> number & 1 == 1;
        let balancing = if bit(23) { 0 } else { word & 0xffff };
        let control =
            Control { balancing, ecs: bit(16), sc: (word >> 17 & 15) as usize, hold: bit(21) };
        self.output.leave(self.target(pack), pack.now);
        if !self.control.hold {
            self.charge(pack);
            if control.hold {
                self.enter_hold(pack.now);
            }
        }
        if !control.ecs && control.sc == 1 {
            (self.buffer_offset, self.busy_until) = (0.0, pack.now + SELF_CALIBRATION);
        }
        (self.control, self.since) = (control, pack.now);
        self.wires.bleed(balancing, BLEED, pack);
    }
}

impl Emulator for FrontEnd {
    fn reboot(&mut self, pack: &mut Plant) {
        (self.control, self.since, self.capacitors) = (Control::default(), pack.now, [0.0; 16]);
        (self.buffer_offset, self.busy_until) = (0.0, pack.now + SELF_CALIBRATION);
        self.wires.bleed(0, BLEED, pack);
    }

    /// It has no timer, and so no watchdog.
    fn tick(&mut self, _: &mut Plant) -> Duration {
        Duration::from_secs(3600)
    }

    fn freeze(&mut self, frozen: bool) {
        self.adc.frozen = frozen;
    }

    fn has_chip_select(&self, path: &str) -> bool {
        path == self.path || path == self.adc.path
    }

    fn spi(&mut self, path: &str, bytes: &mut [u8], pack: &mut Plant) {
        if path != self.path {
            return self.adc.transfer(bytes, self.output.towards(self.target(pack), pack.now));
        }
        // A 24-bit shift register that takes and gives bit 0 first.
        let mut register = self.status(pack.now);
        for byte in bytes {
            let incoming = u32::from(byte.reverse_bits());
            *byte = (register as u8).reverse_bits();
            register = register >> 8 | incoming << 16;
        }
        self.latch(register, pack);
    }
}
