//! Each read tests half of the wires, and converts the cells and the current in both directions.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::ranges::{self, FULL_SCALE, GAINS, trimmed_mean};
use super::{X3100Wiring, unconfirmed};
use crate::chips::front_end::{fill, mark_open_wires, mask};
use crate::chips::max1116x::Adc;
use crate::chips::{Chip, ChipError, Sample};
use crate::hal::{BusError, Hardware, OpenError, OutputLine, SpiPort};
use crate::time::Clock;
use crate::units::{Quantity, Volts};

/// The control register cannot be read, and every write of it also sets the power FETs.
const FETS_ON: u32 = 0x0c00;
/// Seen from 1.8 to 2.9 V. A step of current between the two directions moves it further.
const BIAS_V: RangeInclusive<f64> = 1.2..=3.4;
const NEAR_A_RAIL: Volts = Volts(0.1);

/// The amplifier's output in each direction.
#[derive(Clone, Copy)]
pub(super) struct Directions {
    pub forward: Volts,
    pub reverse: Volts,
    clipped: bool,
}

impl Directions {
    /// The bias cancels, and the signal is there twice.
    pub fn output(self) -> Volts {
        (self.forward - self.reverse) / 2.0
    }
}

pub struct X3100 {
    spi: SpiPort,
    adc: Adc,
    lines: [OutputLine; 3],
    clock: Arc<dyn Clock>,
    wiring: X3100Wiring,
    pub(super) range: usize,
    /// Each range's uncorrected output, measured in turn.
    outputs: [Sample; 4],
    turn: usize,
    /// Bit 0 is the top cell.
    balancing: u32,
}

impl X3100 {
    pub fn open(wiring: &X3100Wiring, hardware: &dyn Hardware) -> Result<Self, OpenError> {
        let bus = &wiring.link.path;
        let [as0, as1, as2] = wiring.select.each_ref().map(|line| hardware.bus_output(bus, line));
        Ok(Self {
            spi: hardware.spi(bus, &wiring.link)?,
            adc: wiring.adc.open(hardware, bus)?,
            lines: [as0?, as1?, as2?],
            clock: hardware.clock(bus),
            wiring: wiring.clone(),
            range: 0,
            outputs: [Sample::Pending; 4],
            turn: 0,
            balancing: 0,
        })
    }

    /// Nothing shows that a write was lost. So it is sent twice, around a read that an outage long
    /// enough to take both would take too.
    fn control(&mut self, range: usize, balancing: u32) -> Result<(), ChipError> {
        let word = FETS_ON
            | (range as u32) << unconfirmed::GAIN_SHIFT
            | balancing << unconfirmed::BALANCING_SHIFT;
        let [.., high, low] = word.to_be_bytes();
        let frame = [unconfirmed::WCNTR, high, low];
        self.spi.transfer_in_place(&mut { frame })?;
        let mut again = || {
            let present = self.check_present();
            self.spi.transfer_in_place(&mut { frame })?;
            present
        };
        again()
            .or_else(|error| if matches!(error, ChipError::Bus(_)) { Err(error) } else { again() })
    }

    fn check_present(&mut self) -> Result<(), ChipError> {
        let mut bytes = [unconfirmed::RDSTAT, 0];
        self.spi.transfer_in_place(&mut bytes)?;
        (bytes[1] != 0xff).then_some(()).ok_or(ChipError::Garbled("all ones, as when it sleeps"))
    }

    fn select(&mut self, signal: usize) -> Result<(), BusError> {
        for (bit, line) in self.lines.iter_mut().enumerate() {
            line.set_state((signal >> bit & 1 == 1).into())?;
        }
        self.clock.sleep(self.wiring.settling);
        Ok(())
    }

    pub(super) fn burst(&mut self, signal: usize) -> Result<[Volts; ranges::SAMPLES], BusError> {
        self.select(signal)?;
        self.adc.burst()
    }

    pub(super) fn directions(&mut self, range: usize) -> Result<Directions, ChipError> {
        self.control(range, 0)?;
        // A step of current between the two directions looks like a wrong bias, once.
        for _ in 0..2 {
            let forward = trimmed_mean(self.burst(unconfirmed::FORWARD)?);
            let reverse = trimmed_mean(self.burst(unconfirmed::REVERSE)?);
            if BIAS_V.contains(&forward.0.midpoint(reverse.0)) {
                let clipped = forward.min(reverse) < NEAR_A_RAIL
                    || forward.max(reverse) > self.wiring.adc.top() - NEAR_A_RAIL;
                return Ok(Directions { forward, reverse, clipped });
            }
        }
        Err(ChipError::Garbled("a current amplifier without its bias"))
    }

    fn current(&mut self) -> Result<Sample, ChipError> {
        let mut measured = self.directions(self.range)?;
        if measured.clipped && self.range != 0 {
            self.range = 0;
            measured = self.directions(0)?;
        }
        let input = self.wiring.ranges.input(self.range, measured.output());
        let saturated = measured.clipped || input.abs() * GAINS[0] >= FULL_SCALE;
        self.range = ranges::follow(self.range, input);
        let forward = (input / self.wiring.shunt).0;
        Ok(Sample::new(if self.wiring.reversed { -forward } else { forward }, saturated))
    }

    /// A moment of balancing empties the filter capacitor of an input that has lost a wire.
    fn pulse_wires(&mut self) -> Result<(), ChipError> {
        let present = (1 << self.wiring.cells.len()) - 1;
        self.control(self.range, 0b0101 << (self.turn % 2) & present)?;
        self.clock.sleep(self.wiring.settling);
        self.control(self.range, 0)
    }

    fn scan(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        self.pulse_wires()?;
        let (cells, others) = samples.split_at_mut(self.wiring.cells.len().min(samples.len()));
        for (from_top, cell) in cells.iter_mut().rev().enumerate() {
            self.select(unconfirmed::TOP_CELL + from_top)?;
            let volts = self.adc.measure()?;
            *cell = Sample::new(volts.0, volts >= self.wiring.adc.top());
        }
        mark_open_wires(cells, 0);
        let current = self.current()?;
        let other = self.directions(self.turn)?;
        self.outputs[self.turn] = Sample::new(other.output().0, other.clipped);
        self.turn = (self.turn + 1) % GAINS.len();
        fill(others, [current].into_iter().chain(self.outputs));

        // At rest the chip saves power, and its 0 V shows that the select lines and the ADC work.
        self.select(unconfirmed::REST)?;
        if self.adc.measure()? > NEAR_A_RAIL {
            return Err(ChipError::Garbled("an output that ignores the select lines"));
        }
        self.control(self.range, self.balancing)
    }
}

impl Chip for X3100 {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let result = self.scan(samples);
        if matches!(result, Err(ChipError::Garbled(_))) {
            // The chip has no watchdog, and the failure may have come in the middle of a pulse.
            let _ = self.control(self.range, 0);
        }
        result
    }

    fn set_balancing(&mut self, cells: &[bool]) -> Result<(), ChipError> {
        self.balancing = mask(cells.iter().rev().copied());
        self.control(self.range, self.balancing)
    }
}
