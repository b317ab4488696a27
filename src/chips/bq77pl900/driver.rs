//! Each read pauses balancing, tests a third of the wires, and converts cells and a calibration step.

use std::sync::Arc;
use std::time::Duration;

use super::calibration::SelfCalibration;
use super::registers::{Register, Registers};
use super::{Bq77pl900Wiring, CALIBRATION_REPEATS, MAX_CELL, unconfirmed};
use crate::chips::front_end::{fill, mark_open_wires, mask, sleep_until};
use crate::chips::max1116x::Adc;
use crate::chips::{Chip, ChipError, Sample};
use crate::hal::{Hardware, OpenError};
use crate::time::{Clock, Uptime};
use crate::units::Volts;

const HOST: u8 = 0x02;
const FETS_ON: u8 = 0x06;
const LTCLR: u8 = 0x01;
const FAULTS: u8 = 0x1f;
/// In host mode the chip's own protection never recovers unasked. Alone, it would retry after this.
const RETRY: Duration = Duration::from_millis(12_800);

pub struct Bq77pl900 {
    registers: Registers,
    adc: Adc,
    clock: Arc<dyn Clock>,
    wiring: Bq77pl900Wiring,
    calibration: SelfCalibration,
    /// VOUT for each cell.
    pub(super) outputs: Vec<Option<Volts>>,
    /// The next cell, or after the last, the calibration step.
    next: usize,
    started: bool,
    turn: usize,
    /// Pulses to go until every wire has had one.
    untested: usize,
    balancing: u32,
    tripped: Option<Uptime>,
}

impl Bq77pl900 {
    pub fn open(wiring: &Bq77pl900Wiring, hardware: &dyn Hardware) -> Result<Self, OpenError> {
        let bus = &wiring.at.bus;
        Ok(Self {
            registers: Registers::new(hardware.i2c(bus)?),
            adc: wiring.adc.open(hardware, bus)?,
            clock: hardware.clock(bus),
            wiring: wiring.clone(),
            calibration: SelfCalibration::default(),
            outputs: vec![None; wiring.cells.len()],
            next: 0,
            started: false,
            turn: 0,
            untested: unconfirmed::BALANCING_DISTANCE,
            balancing: 0,
            tripped: None,
        })
    }

    /// Also finds a chip that has been reset.
    fn take_control(&mut self) -> Result<(), ChipError> {
        if !self.started || !self.registers.holds(Register::StateControl, 0xff, HOST)? {
            self.registers.write(Register::StateControl, HOST)?;
            self.registers.write(Register::OutputControl, FETS_ON)?;
            self.registers.expect(Register::StateControl, 0xff, HOST)?;
            self.registers.restart_output()?;
            self.started = true;
        }
        Ok(())
    }

    fn retry_after_own_fault(&mut self) -> Result<(), ChipError> {
        let now = self.clock.now();
        let healthy = self.registers.holds(Register::Status, FAULTS, 0)?;
        self.tripped = (!healthy).then(|| self.tripped.unwrap_or(now));
        if self.tripped.take_if(|since| now - *since >= RETRY).is_some() {
            for value in [0, LTCLR, 0] {
                self.registers.write(Register::OutputControl, value)?;
            }
            self.registers.read(Register::Status)?;
            self.registers.write(Register::OutputControl, FETS_ON)?;
        }
        Ok(())
    }

    /// A moment of balancing empties the filter capacitor of an input that has lost a wire.
    fn pulse_wires(&mut self) -> Result<(), ChipError> {
        self.turn = (self.turn + 1) % unconfirmed::BALANCING_DISTANCE;
        self.registers.balance((1 << self.outputs.len()) - 1, self.turn)?;
        self.registers.stop_balancing()?;
        self.untested = self.untested.saturating_sub(1);
        Ok(())
    }

    fn select(&mut self, signal: u8) -> Result<(), ChipError> {
        self.registers.write(Register::CellSelect, signal)?;
        let settled = self.clock.now() + self.wiring.settling;
        self.registers.expect(Register::CellSelect, 0xff, signal)?;
        sleep_until(self.clock.as_ref(), settled);
        Ok(())
    }

    fn calibration_step(&mut self) -> Result<(), ChipError> {
        self.select(self.calibration.selection())?;
        let sum: Result<Volts, _> = (0..CALIBRATION_REPEATS).map(|_| self.adc.measure()).sum();
        self.calibration.record(sum? / f64::from(CALIBRATION_REPEATS));
        Ok(())
    }

    /// A signal that fails is tried again by the next read, so none is ever skipped.
    fn convert_next(&mut self) -> Result<(), ChipError> {
        let starting = self.untested > 0 || self.calibration.transfer() == Ok(None);
        if starting || self.next == self.outputs.len() {
            self.calibration_step()?;
            self.next = 0;
        } else {
            self.select(self.next as u8)?;
            self.outputs[self.next] = Some(self.adc.measure()?);
            self.next += 1;
        }
        Ok(())
    }

    fn scan(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        self.take_control()?;
        self.retry_after_own_fault()?;
        self.pulse_wires()?;
        for _ in 0..self.wiring.per_read {
            self.convert_next()?;
        }
        self.adc.check_alive(self.outputs.len() + CALIBRATION_REPEATS as usize)?;
        let transfer = self.calibration.transfer()?;
        let sample = |output: &Option<Volts>| {
            let cell = transfer.zip(*output).map(|(transfer, output)| transfer.cell(output));
            cell.map_or(Sample::Pending, |cell| Sample::new(cell.0, cell >= MAX_CELL))
        };
        fill(samples, self.outputs.iter().map(sample));
        mark_open_wires(samples, 0);
        self.registers.balance(self.balancing, self.turn)
    }
}

impl Chip for Bq77pl900 {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let result = self.scan(samples);
        if result.is_err() {
            self.started = false;
            // The chip has no watchdog, and the failure may have come in the middle of a pulse.
            let _ = self.registers.stop_balancing();
        }
        result
    }

    fn set_balancing(&mut self, cells: &[bool]) -> Result<(), ChipError> {
        self.balancing = mask(cells.iter().copied());
        self.registers.stop_balancing()?;
        self.registers.balance(self.balancing, self.turn)
    }
}
