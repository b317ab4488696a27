//! The X3100 and X3101: SPI sets the gain and the switches, three GPIOs select a signal, and an ADC reads it.

mod driver;
pub mod ranges;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::Duration;

use super::max1116x::AdcWiring;
use super::wiring::{self, Context, input};
use super::{Chip, Device, Wiring, front_end};
use crate::channel::SHUNT_CURRENT;
use crate::hal::{Hardware, Line, OpenError, SpiLink, SpiMode};
use crate::input::Section;
use crate::units::Ohms;
use ranges::{FULL_SCALE, GAINS, Ranges, SAMPLES, output_channel};

/// Not checked against the data sheet. Nor is the framing (high byte first), or that a pulse of
/// balancing shows an open wire. The opcodes that write the EEPROM are left out on purpose.
mod unconfirmed {
    use super::Duration;

    pub const WCNTR: u8 = 0x0a;
    pub const RDSTAT: u8 = 0x0b;
    /// In the control register: CBC1, for the top cell, with the others above it; and CSG0 below CSG1.
    pub const BALANCING_SHIFT: u32 = 12;
    pub const GAIN_SHIFT: u32 = 8;
    /// On AS2..AS0. The cells follow from the top down.
    pub const REST: usize = 0;
    pub const TOP_CELL: usize = 1;
    pub const FORWARD: usize = 5;
    pub const REVERSE: usize = 6;
    /// Of AO, after a new selection or gain.
    pub const SETTLING: Duration = Duration::from_millis(1);
}

#[derive(Clone, Debug)]
pub struct X3100Wiring {
    pub link: SpiLink,
    pub adc: AdcWiring,
    /// AS0, AS1 and AS2.
    pub select: [Line; 3],
    pub cells: Range<usize>,
    /// The forward reading rises with charge current.
    pub reversed: bool,
    pub shunt: Ohms,
    ranges: Ranges,
    settling: Duration,
    cycle: Duration,
}

pub fn configure_3100(entry: &Section<'_>, pack: &Context) -> Option<Device> {
    configure(entry, pack, "X3100", 4)
}

pub fn configure_3101(entry: &Section<'_>, pack: &Context) -> Option<Device> {
    configure(entry, pack, "X3101", 3)
}

fn configure(entry: &Section<'_>, pack: &Context, name: &str, count: usize) -> Option<Device> {
    let link = front_end::spi_link(entry, SpiMode::Zero, (1_000_000, 3_000_000));
    let adc = AdcWiring::read(entry);
    let cells = front_end::span(entry, Some(count), pack);
    let gpio = entry.require("gpio_chip").text("gpio_chip").unwrap_or_default();
    let [as0, as1, as2] = ["as0_line", "as1_line", "as2_line"]
        .map(|key| wiring::line(entry.require(key), key, gpio, false));
    let reversed = entry.flag("reversed").unwrap_or(false);
    let ranges = Ranges::read(entry);
    let settling = entry.millis_in("settling_ms", 0.001..=1000.0).unwrap_or(unconfirmed::SETTLING);
    let (link, adc, cells, select) = (link?, adc?, cells?, [as0?, as1?, as2?]);

    // The current is measured in its own range, again if that clips, and in one range for calibration.
    let current = link.time(8) + (settling + adc.time(SAMPLES)) * 2;
    let signals = (settling + adc.measure_time()) * (count as u32 + 1);
    let read_time = link.time(26) + settling + signals + current * 3;
    let cycle = pack.cycle(read_time);

    let mut inputs = front_end::cell_inputs(&cells, adc.top(), adc.step(), read_time);
    let [top, step] = [FULL_SCALE, adc.step()].map(|output| (output / GAINS[0] / pack.shunt).0);
    inputs.push(input(SHUNT_CURRENT, "A", (-top, top), step, read_time));
    let (swing, age) = (adc.top().0 / 2.0, cycle * GAINS.len() as u32);
    inputs.extend(
        GAINS.map(|gain| input(output_channel(gain), "V", (-swing, swing), adc.step().0, age)),
    );

    let others: Vec<String> =
        select.iter().map(Line::to_string).chain([adc.link.path.clone()]).collect();
    let wiring = X3100Wiring {
        link: link.clone(),
        adc,
        select,
        cells: cells.clone(),
        reversed,
        shunt: pack.shunt,
        ranges,
        settling,
        cycle,
    };
    let mut device = front_end::spi_device(name, &link, cells, inputs, read_time, wiring);
    device.claims.extend(others);
    Some(device)
}

impl Wiring for X3100Wiring {
    fn min_read_time(&self) -> Option<Duration> {
        Some(self.settling * (self.cells.len() as u32 + 8))
    }

    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        Ok(Box::new(driver::X3100::open(self, hardware)?))
    }

    fn informs(&self, input: &str) -> bool {
        GAINS.iter().any(|gain| output_channel(*gain) == input)
    }

    /// Odd and even cells are pulsed in turn, at the start of a read.
    fn open_wire_time(&self) -> Option<Duration> {
        Some(self.cycle * 3)
    }
}
