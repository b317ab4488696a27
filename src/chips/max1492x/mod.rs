//! The MAX14920 and MAX14921: they hold all cells at once on capacitors, and show one at a time to an ADC.

mod driver;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::Duration;

use super::front_end::{self, Thermistors};
use super::max1116x::AdcWiring;
use super::wiring::{Context, input};
use super::{Chip, Device, Wiring};
use crate::channel::PACK_VOLTAGE;
use crate::hal::{Hardware, MAX_CALL_TIME, OpenError, SpiLink, SpiMode};
use crate::input::Section;

/// Not checked against the data sheet. Nor are: that cell 1 is the lowest, that a word acts when chip
/// select rises, that the stack is divided by the chip's number of inputs, and that the buffered T
/// inputs can be read in hold.
mod unconfirmed {
    use super::Duration;

    pub const MAX_HZ: u32 = 10_000_000;
    /// About 8 ms.
    pub const OFFSET_CALIBRATION: Duration = Duration::from_millis(10);
    pub const STACK_SETTLING: Duration = Duration::from_micros(60);
}

const LEVEL_SHIFT: Duration = Duration::from_micros(50);
const WORD_BYTES: usize = 3;

#[derive(Clone, Debug)]
pub struct Max1492xWiring {
    pub link: SpiLink,
    pub adc: AdcWiring,
    /// 12 or 16.
    pub inputs: usize,
    pub cells: Range<usize>,
    pub thermistors: Thermistors,
    pack_voltage: bool,
    sampling: Duration,
    settling: Duration,
    /// How long a balancing switch needs to empty a sampling capacitor.
    open_wire: Duration,
    /// What the slowest host takes to convert the held cells.
    slowest_hold: Duration,
    /// How much longer than usual they may be held, before they have drooped too far.
    stall: Duration,
    cycle: Duration,
}

pub fn configure_14920(entry: &Section<'_>, pack: &Context) -> Option<Device> {
    configure(entry, pack, "MAX14920", 12)
}

pub fn configure_14921(entry: &Section<'_>, pack: &Context) -> Option<Device> {
    configure(entry, pack, "MAX14921", 16)
}

fn configure(entry: &Section<'_>, pack: &Context, name: &str, inputs: usize) -> Option<Device> {
    let link = front_end::spi_link(entry, SpiMode::Zero, (2_000_000, unconfirmed::MAX_HZ));
    let adc = AdcWiring::read(entry);
    let cells = front_end::cells(entry, 3..=inputs, pack);
    let reference = adc.as_ref().map_or(Thermistors::default().reference, |adc| adc.reference);
    let served = cells.as_ref().map_or(inputs, Range::len);
    let thermistors = Thermistors::read_against(entry, 3, served, reference);
    let pack_voltage = front_end::gives_pack_voltage(entry, cells.as_ref(), pack);
    let time = |key, most, micros| {
        entry.millis_in(key, 0.001..=most).unwrap_or(Duration::from_micros(micros))
    };
    let (sampling, settling) = (time("sampling_ms", 1000.0, 4000), time("settling_ms", 10.0, 10));
    let (open_wire, stall) = (time("open_wire_ms", 100.0, 300), time("stall_ms", 10_000.0, 2500));
    let (link, adc, cells, thermistors) = (link?, adc?, cells?, thermistors?);

    // The chip and its ADC have a chip select each, so a signal takes two calls and a sleep.
    let word = link.time(WORD_BYTES) + MAX_CALL_TIME;
    let signal = word + settling + adc.measure_time() + MAX_CALL_TIME * 2;
    let hold = word + LEVEL_SHIFT + signal * cells.len() as u32;
    let others = signal * 4 + unconfirmed::STACK_SETTLING + open_wire + LEVEL_SHIFT + word * 8;
    let read_time = unconfirmed::OFFSET_CALIBRATION + sampling + hold + others;

    let mut channels =
        front_end::cell_inputs(&cells, adc.top(), adc.step(), sampling + hold + others);
    channels.extend(thermistors.inputs(cells.start, others));
    if pack_voltage {
        let [top, step] = [adc.top(), adc.step()].map(|volts| volts.0 * inputs as f64);
        channels.push(input(PACK_VOLTAGE, "V", (0.0, top), step, others));
    }
    let wiring = Max1492xWiring {
        link: link.clone(),
        adc: adc.clone(),
        inputs,
        cells: cells.clone(),
        thermistors,
        pack_voltage,
        sampling,
        settling,
        open_wire,
        slowest_hold: hold,
        stall,
        cycle: pack.cycle(read_time),
    };
    let mut device = front_end::spi_device(name, &link, cells, channels, read_time, wiring);
    device.claims.push(adc.link.path);
    Some(device)
}

impl Wiring for Max1492xWiring {
    fn min_read_time(&self) -> Option<Duration> {
        Some(
            unconfirmed::OFFSET_CALIBRATION
                + self.sampling
                + self.open_wire
                + self.settling * self.cells.len() as u32,
        )
    }

    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        Ok(Box::new(driver::Max1492x::open(self, hardware)?))
    }

    fn weaknesses(&self) -> Vec<String> {
        let found = [
            (
                self.sampling < Duration::from_millis(1),
                "sampling_ms is too short for the capacitors to follow the cells, so the voltage limits act on wrong readings; use at least 1",
            ),
            (
                self.open_wire < Duration::from_micros(30),
                "open_wire_ms is too short to empty a capacitor, so an open wire passes for a good cell; use at least 0.03",
            ),
            (
                self.slowest_hold + self.stall > Duration::from_millis(50),
                "stall_ms and settling_ms let a held voltage droop by over 50 mV, which cell_overvoltage then misses; shorten them",
            ),
        ];
        found.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text.into()).collect()
    }

    /// Odd and even cells are tested in turn.
    fn open_wire_time(&self) -> Option<Duration> {
        Some(self.cycle * 2)
    }
}
