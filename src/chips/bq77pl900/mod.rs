//! The bq77PL900 in host mode: I2C selects a cell or a calibration signal, and an ADC reads VOUT.

mod calibration;
mod driver;
mod registers;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::Duration;

use super::max1116x::AdcWiring;
use super::wiring::{Context, I2cAddress};
use super::{Chip, Device, Wiring, front_end};
use crate::hal::{Hardware, OpenError, i2c_time};
use crate::input::Section;
use crate::units::Volts;

/// Not checked against the data sheet. Nor are: that the control registers reset to zero and read back,
/// that host mode opens the FETs, and that a pulse of balancing shows an open wire.
mod unconfirmed {
    use super::Duration;

    /// Of VOUT, after a new selection.
    pub const SETTLING: Duration = Duration::from_millis(1);
    /// Balancing two cells that are closer than this can destroy the chip.
    pub const BALANCING_DISTANCE: usize = 3;
}

const ADDRESS: u8 = 0x10;
const MAX_CELL: Volts = Volts(5.0);
const NOMINAL_GAIN: f64 = 0.15;
/// Measurements of each calibration signal. The ADC's noise comes out nearly seven times as large.
const CALIBRATION_REPEATS: u32 = 4;

#[derive(Clone, Debug)]
pub struct Bq77pl900Wiring {
    pub at: I2cAddress,
    pub adc: AdcWiring,
    pub cells: Range<usize>,
    settling: Duration,
    /// How many signals one read converts. A round is every cell and one calibration step.
    per_read: usize,
    open_wire: Duration,
}

pub fn configure(entry: &Section<'_>, pack: &Context) -> Option<Device> {
    let bus = entry.require("bus").text("bus");
    let adc = AdcWiring::read(entry);
    let cells = front_end::cells(entry, 5..=10, pack);
    let settling = entry.millis_in("settling_ms", 0.001..=1000.0).unwrap_or(unconfirmed::SETTLING);
    let (at, adc, cells) = (I2cAddress { bus: bus?.to_owned(), address: ADDRESS }, adc?, cells?);

    let (write, read) = (i2c_time(3), i2c_time(4));
    let housekeeping = write * 8 + read * 6 + adc.measure_time() * CALIBRATION_REPEATS;
    let signal = write + settling.max(read) + adc.measure_time();
    let (round, budget) = (cells.len() + 1, pack.period.mul_f64(0.6));
    let time = |signals: usize| housekeeping + signal * signals as u32;
    let per_read = (1..=round).rfind(|signals| time(*signals) <= budget).unwrap_or(1);
    let (read_time, cycle) = (time(per_read), pack.cycle(time(per_read)));
    let age = read_time + cycle * (round.div_ceil(per_read) - 1) as u32;

    let inputs = front_end::cell_inputs(&cells, MAX_CELL, adc.step() / NOMINAL_GAIN, age);
    let (converter, balances) = (adc.link.path.clone(), cells.clone());
    let open_wire = cycle * unconfirmed::BALANCING_DISTANCE as u32 + age;
    let wiring = Bq77pl900Wiring { at: at.clone(), adc, cells, settling, per_read, open_wire };
    let mut device = at.device("bq77PL900", inputs, read_time, wiring);
    device.claims.push(converter);
    Some(Device { confirm_jumps: false, follows_cells: true, balances, ..device })
}

impl Wiring for Bq77pl900Wiring {
    fn min_read_time(&self) -> Option<Duration> {
        Some(i2c_time(3) * 8 + i2c_time(4) * 6 + self.settling)
    }

    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        Ok(Box::new(driver::Bq77pl900::open(self, hardware)?))
    }

    fn open_wire_time(&self) -> Option<Duration> {
        Some(self.open_wire)
    }
}
