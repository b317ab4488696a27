//! The LTC6811-1 in a daisy chain: its settings, and the plan of what is converted when.
//!
//! Every read converts every cell. It then starts one slice of everything else, which runs while the
//! thread sleeps and is fetched by the next read.

mod chain;
mod driver;
mod open_wire;

use std::ops::Range;
use std::time::Duration;

use super::front_end::{self, Thermistors};
use super::wiring::{Context, input};
use super::{Chip, Device, Wiring};
use crate::channel::PACK_VOLTAGE;
use crate::hal::{Hardware, OpenError, SpiLink};
use crate::input::Section;
use crate::units::Volts;

/// Not checked against the data sheet. Nor is the rule that finds an open top wire.
mod unconfirmed {
    use super::Duration;
    use crate::hal::SpiMode;

    pub const MODE: SpiMode = SpiMode::Three;
    pub const MAX_HZ: u32 = 1_000_000;
    /// For each chip, out of sleep.
    pub const WAKE: Duration = Duration::from_micros(400);
    /// An isoSPI port goes idle after 4.3 ms at the earliest.
    pub const STAYS_READY: Duration = Duration::from_millis(4);
    pub const REFERENCE_START: Duration = Duration::from_micros(4400);
    /// On top of each typical conversion time.
    pub const MARGIN: f64 = 1.1;
}

const MAX_CHIPS: usize = 12;
/// The rest of each period is left for the kernel's own delays, and for catching up after one.
const PLANNED_SHARE: f64 = 0.75;
const STEP: Volts = Volts(100e-6);
const MAX_CELL: Volts = Volts(5.0);
const SUM_STEP: Volts = Volts(20.0 * STEP.0);

/// A speed of the converter.
#[derive(Clone, Copy, Debug)]
struct Mode {
    md: u16,
    adcopt: bool,
    typical_us: u64,
}

const MODES: [(&str, Mode); 6] = [
    ("7kHz", Mode { md: 2, adcopt: false, typical_us: 2335 }),
    ("14kHz", Mode { md: 1, adcopt: true, typical_us: 1288 }),
    ("3kHz", Mode { md: 2, adcopt: true, typical_us: 3033 }),
    ("2kHz", Mode { md: 3, adcopt: true, typical_us: 4430 }),
    ("1kHz", Mode { md: 0, adcopt: true, typical_us: 7222 }),
    ("422Hz", Mode { md: 0, adcopt: false, typical_us: 12807 }),
];

impl Mode {
    /// What every result reads after the first self-test.
    fn test_pattern(self) -> u16 {
        if self.md == 1 { 0x9553 } else { 0x9555 }
    }

    fn time(self) -> Duration {
        Duration::from_micros(self.typical_us).mul_f64(unconfirmed::MARGIN)
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Slice {
    /// A pass of the open-wire current, and the register groups that are fetched after it.
    Pull {
        up: bool,
        groups: Range<usize>,
    },
    Thermistors,
    Sum,
    SelfTest,
}

#[derive(Clone, Debug)]
pub struct Ltc6811Wiring {
    pub link: SpiLink,
    /// The nearest chip is behind an LTC6820, and not on the four wires themselves.
    pub isospi: bool,
    pub chips: usize,
    pub cells: Range<usize>,
    /// The same on every chip.
    pub thermistors: Thermistors,
    pack_voltage: bool,
    mode: Mode,
    slices: Vec<Slice>,
    rotation: Duration,
}

pub fn configure(entry: &Section<'_>, pack: &Context) -> Option<Device> {
    let link =
        front_end::spi_link(entry, unconfirmed::MODE, (unconfirmed::MAX_HZ, unconfirmed::MAX_HZ));
    let chips = entry.require("chips").integer_in("chips", 1..=MAX_CHIPS);
    let per_chip = entry.require("cells_per_chip").integer_in("cells_per_chip", 4..=12);
    let cells = front_end::span(entry, chips.zip(per_chip).map(|(chips, each)| chips * each), pack);
    let thermistors = Thermistors::read(entry, 5, per_chip.unwrap_or(12));
    let passes = entry.integer_in("open_wire_passes", 2..=50).unwrap_or(2);
    let mut wiring = Ltc6811Wiring {
        isospi: entry.flag("isospi").unwrap_or(true),
        pack_voltage: front_end::gives_pack_voltage(entry, cells.as_ref(), pack),
        mode: entry.choice("adc_mode", &MODES).unwrap_or(MODES[0].1),
        link: link?,
        chips: chips?,
        cells: cells?,
        thermistors: thermistors?,
        slices: Vec::new(),
        rotation: Duration::ZERO,
    };
    let read_time = wiring.plan(passes, pack);

    let (cells, age) = (wiring.cells.clone(), wiring.rotation + read_time);
    let mut inputs = front_end::cell_inputs(&cells, MAX_CELL, STEP, read_time);
    for first in cells.clone().step_by(wiring.per_chip()) {
        inputs.extend(wiring.thermistors.inputs(first, age));
    }
    if wiring.pack_voltage {
        let top = MAX_CELL.0 * cells.len() as f64;
        inputs.push(input(PACK_VOLTAGE, "V", (0.0, top), SUM_STEP.0, age));
    }
    let link = wiring.link.clone();
    Some(front_end::spi_device("LTC6811 chain", &link, cells, inputs, read_time, wiring))
}

impl Ltc6811Wiring {
    pub fn per_chip(&self) -> usize {
        self.cells.len() / self.chips
    }

    /// The register groups that hold cells.
    fn groups(&self) -> usize {
        self.per_chip().div_ceil(3)
    }

    /// Makes the slices as large as the period allows, and gives the longest time of a read.
    fn plan(&mut self, passes: usize, pack: &Context) -> Duration {
        let (link, groups, conversion) = (&self.link, self.groups(), self.mode.time());
        let busy = |fetched: usize| {
            chain::wake_time(link, self.chips) * 2
                + chain::command_time(link) * 4
                + conversion
                + chain::group_time(link, self.chips) * (groups + fetched) as u32
        };
        let fits =
            |fetched: &usize| busy(*fetched) + conversion <= pack.period.mul_f64(PLANNED_SHARE);
        let per_slice = (1..=groups).rfind(fits).unwrap_or(1);
        // The thermistors take two groups. What is left of a slice's conversion delays the next read.
        let longest = busy(per_slice.max(2));
        let overrun = (longest + conversion).saturating_sub(pack.cycle(longest));
        // One more group is read as that conversion begins, to see that it was cleared.
        let read_time = longest + overrun.max(chain::group_time(link, self.chips));

        let pull = |up| {
            let fetches = (0..groups).step_by(per_slice).map(|at| at..groups.min(at + per_slice));
            std::iter::repeat_n(0..0, passes - 1)
                .chain(fetches)
                .map(move |groups| Slice::Pull { up, groups })
        };
        self.slices = pull(true)
            .chain((!self.thermistors.cells.is_empty()).then_some(Slice::Thermistors))
            .chain(pull(false))
            .chain(self.pack_voltage.then_some(Slice::Sum))
            .chain([Slice::SelfTest])
            .collect();
        self.rotation = pack.cycle(read_time) * self.slices.len() as u32;
        read_time
    }
}

impl Wiring for Ltc6811Wiring {
    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        Ok(Box::new(driver::Ltc6811::open(self, hardware)?))
    }

    /// A wire that breaks just too late for one pull needs the other, and the first again.
    fn open_wire_time(&self) -> Option<Duration> {
        Some(self.rotation * 3 / 2)
    }
}
