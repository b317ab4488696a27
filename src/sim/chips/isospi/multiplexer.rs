//! The multiplexers between a chip's GPIOs and its thermistors. Each output has its pull-up behind the
//! switches, so it rises to the reference when all are off.

use crate::chips::isospi::multiplexer::{I2cPart, Multiplexer, Select};
use crate::sim::plant::cell::settled;
use crate::time::Uptime;

/// The board is taken to be what `settling_ms` is right for: so many time constants.
const SETTLING_TIME_CONSTANTS: f64 = 10.0;

pub struct Switches {
    wiring: Multiplexer,
    /// For each multiplexer, a bit for each switch that is closed.
    closed: Vec<u32>,
    high_lines: u16,
    /// The unit that an I2C transfer has addressed, and the byte that acts at its STOP.
    addressed: Option<(usize, Option<u8>)>,
    switched: Uptime,
    /// What each GPIO last showed, from which it creeps to the new channel.
    last_ratios: [f64; 10],
}

impl Switches {
    pub fn new(wiring: Multiplexer) -> Self {
        Self {
            closed: vec![0; wiring.outputs.len()],
            wiring,
            high_lines: 0,
            addressed: None,
            switched: Uptime::ZERO,
            last_ratios: [1.0; 10],
        }
    }

    pub fn high_lines(&self) -> u16 {
        self.high_lines
    }

    /// `released` has a bit for each GPIO that its pull-up may raise. A short holds A0 low.
    pub fn set_lines(&mut self, released: u16, shorted: bool, now: Uptime) {
        let Select::Lines(lines) = &self.wiring.select else { return };
        let (mut address, mut high) = (0, 0);
        for (bit, gpio) in lines.iter().enumerate().skip(usize::from(shorted)) {
            if released >> (gpio - 1) & 1 == 1 {
                (address, high) = (address | 1 << bit, high | 1 << (gpio - 1));
            }
        }
        if self.closed[0] != 1 << address {
            self.switched = now;
        }
        self.high_lines = high;
        self.closed.fill(1 << address);
    }

    /// Says whether a unit acknowledges it.
    pub fn i2c_byte(&mut self, starts: bool, byte: u8, stops: bool, hz: f64, now: Uptime) -> bool {
        let Select::I2c { part, units } = &self.wiring.select else { return false };
        let (base, max_hz) = if *part == I2cPart::Ltc1380 { (0x48, 100e3) } else { (0x4c, 400e3) };
        self.addressed = if hz > 1.001 * max_hz {
            None
        } else if starts {
            let unit = units.iter().position(|unit| usize::from(byte) == (base + unit) << 1);
            unit.map(|unit| (unit, None))
        } else {
            self.addressed.map(|(unit, _)| (unit, Some(byte)))
        };
        let acknowledged = self.addressed.is_some();
        if let Some((unit, Some(byte))) = self.addressed.take_if(|_| stops) {
            self.switched = now;
            self.closed[unit] = match part {
                I2cPart::Ltc1380 => u32::from(byte >> 3 & 1) << (byte & 7),
                I2cPart::Adg728 => u32::from(byte),
            };
        }
        acknowledged
    }

    /// A GPIO as a share of the reference. A stuck multiplexer stays on the first sensor.
    pub fn output(
        &mut self,
        gpio: usize,
        is_stuck: bool,
        sensor: impl Fn(usize) -> f64,
        now: Uptime,
    ) -> f64 {
        let (wiring, width) = (&self.wiring, self.wiring.width());
        if !wiring.outputs.contains(&gpio) {
            return 0.0;
        }
        let stuck_on = wiring.channels.first().filter(|_| is_stuck);
        // Channels that are on together are in parallel. This is their conductance over the pull-up's.
        let mut load = 0.0;
        for unit in (0..self.closed.len()).filter(|unit| wiring.outputs[*unit] == gpio) {
            let stuck = stuck_on.filter(|channel| *channel / width == unit);
            let mut closed = stuck.map_or(self.closed[unit], |channel| 1 << (channel % width));
            while closed != 0 {
                let channel = unit * width + closed.trailing_zeros() as usize;
                closed &= closed - 1;
                let fixed = wiring.references.iter().find(|(at, _)| *at == channel).map(|it| it.1);
                let wired = || wiring.channels.iter().position(|at| *at == channel).map(&sensor);
                load += 1.0 / fixed.or_else(wired).unwrap_or(1.0).max(1e-9) - 1.0;
            }
        }
        let is_off = self.closed.iter().all(|closed| *closed == 0) && !is_stuck;
        let target = wiring.off_ratio.filter(|_| is_off).unwrap_or(1.0 / (1.0 + load));
        let share =
            settled(now - self.switched, wiring.settling.as_secs_f64() / SETTLING_TIME_CONSTANTS);
        let last = &mut self.last_ratios[gpio - 1];
        *last += (target - *last) * share;
        *last
    }
}
