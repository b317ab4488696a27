//! What is around one chip of a chain: its sense wires, bypass resistors, thermistors and errors.

use std::ops::Range;

use super::multiplexer::Switches;
use crate::channel::CellSensor;
use crate::chips::front_end::Thermistors;
use crate::chips::isospi::ChainWiring;
use crate::config::Settings;
use crate::sim::chips::analog::{SenseWires, scatter};
use crate::sim::plant::{ChipFault, Plant, Probe};
use crate::units::Ohms;

/// Together they reach the LTC6811's total error of 1.2 mV.
const CHANNEL_ERROR_V: f64 = 0.9e-3;
const NOISE_V: f64 = 0.25e-3;
/// The typical error of a chip's measurement of its stack, as a share.
const STACK_ERROR: f64 = 0.0005;
const BLEED: Ohms = Ohms(33.0);
const WIRE_DROP_V: f64 = 0.01;
/// The die above its lowest cell, and what each cell that it balances adds.
const DIE_RISE_K: f64 = 5.0;
const BLEED_RISE_K: f64 = 1.5;

pub struct Board {
    pub wires: SenseWires,
    pub switches: Option<Switches>,
    pub second_reference: f64,
    cells: Range<usize>,
    /// The cell on each input, counted within the chip. The other inputs are shorted.
    cell_on: [Option<usize>; 18],
    errors: [f64; 18],
    stack_gain: f64,
    /// A bit for each cell.
    bleeding: u32,
    thermistors: Thermistors,
    thermistor_gpios: Vec<usize>,
    die: Option<Probe>,
    random: fastrand::Rng,
}

impl Board {
    pub fn new(
        wiring: &ChainWiring,
        index: usize,
        settings: &Settings,
        random: &mut fastrand::Rng,
    ) -> Self {
        let board = &wiring.boards[index];
        let is_fitted = !board.thermistors.cells.is_empty();
        Self {
            wires: SenseWires::new(board.cells.clone()),
            switches: wiring.multiplexer.clone().filter(|_| is_fitted).map(Switches::new),
            second_reference: 3.0 + 0.01 * scatter(random),
            cells: board.cells.clone(),
            cell_on: std::array::from_fn(|input| board.inputs.iter().position(|it| *it == input)),
            errors: std::array::from_fn(|_| CHANNEL_ERROR_V * scatter(random)),
            stack_gain: 1.0 + STACK_ERROR * scatter(random),
            bleeding: 0,
            thermistors: board.thermistors.clone(),
            thermistor_gpios: wiring.thermistor_gpios.clone(),
            die: wiring.die_channels.get(index).and_then(|name| Probe::of(settings, name)),
            random: random.fork(),
        }
    }

    pub fn has_cell(&self, cell: usize) -> bool {
        self.cells.contains(&cell)
    }

    pub fn has(&self, fault: ChipFault, pack: &Plant) -> bool {
        !pack.chip_faults.is_empty()
            && pack.chip_faults.iter().any(|(cell, it)| *it == fault && self.has_cell(*cell))
    }

    /// Whether the chip's two measurements of this input differ.
    pub fn disagrees(&self, input: usize, pack: &Plant) -> bool {
        !pack.chip_faults.is_empty()
            && self.cell_on[input].is_some_and(|cell| {
                pack.chip_faults.contains(&(self.cells.start + cell, ChipFault::Redundancy))
            })
    }

    pub fn floats(&self, input: usize, pack: &Plant) -> bool {
        self.cell_on[input].is_some_and(|cell| self.wires.floats(cell, pack))
    }

    /// `inputs` has a bit for each switch that is closed.
    pub fn bleed(&mut self, inputs: u32, pack: &mut Plant) {
        let cells =
            (0..).zip(self.cell_on).filter_map(|(at, cell)| Some((inputs >> at & 1) << cell?));
        let bleeding = cells.sum();
        if std::mem::replace(&mut self.bleeding, bleeding) != bleeding {
            self.wires.bleed(bleeding, BLEED, pack);
        }
    }

    /// What the converter sees, with the drop in the wires if balancing goes on meanwhile.
    pub fn input_volts(&mut self, input: usize, while_bleeding: bool, pack: &Plant) -> f64 {
        let Some(cell) = self.cell_on[input] else { return 0.0 };
        let mut volts = self.wires.voltage(cell, pack);
        if while_bleeding && self.bleeding != 0 {
            volts += SenseWires::disturbance(self.bleeding, cell, WIRE_DROP_V);
        }
        if volts.abs() < 0.01 {
            return 0.0;
        }
        volts + self.errors[input] + NOISE_V * scatter(&mut self.random)
    }

    pub fn stack_volts(&self, scale: f64, pack: &Plant) -> f64 {
        self.wires.stack(scale * self.stack_gain, pack)
    }

    pub fn die_celsius(&self, pack: &Plant) -> f64 {
        self.die.and_then(|probe| pack.forced.get(&probe).copied()).unwrap_or_else(|| {
            let cell = pack.truth(Probe::CellTemperature(CellSensor::first_on(self.cells.start)));
            cell + DIE_RISE_K + BLEED_RISE_K * f64::from(self.bleeding.count_ones())
        })
    }

    /// `released` has a bit for each pull-down that is off. Gives the pins that read high.
    pub fn set_gpios(&mut self, released: u16, pack: &Plant) {
        let shorted = self.has(ChipFault::MultiplexerSelect, pack);
        if let Some(switches) = &mut self.switches {
            switches.set_lines(released, shorted, pack.now);
        }
    }

    /// The pins that read high. A thermistor holds its pin low.
    pub fn gpio_levels(&self) -> u16 {
        self.switches.as_ref().map_or(0, Switches::high_lines)
    }

    /// A pin, counted from 1, whose pull-down is off.
    pub fn gpio_volts(&mut self, gpio: usize, pack: &Plant) -> f64 {
        let is_stuck = self.has(ChipFault::StuckMultiplexer, pack);
        let sensor = |index| self.wires.thermistor(&self.thermistors, index, pack);
        let ratio = match &mut self.switches {
            Some(switches) => switches.output(gpio, is_stuck, sensor, pack.now),
            None => self.thermistor_gpios.iter().position(|it| *it == gpio).map_or(0.0, sensor),
        };
        ratio * self.second_reference
    }

    /// Runs the COMM group, as an opening code, a byte and a closing code three times over. The closing
    /// codes become those that are read back.
    pub fn run_i2c(
        &mut self,
        comm: &mut [[u8; 3]; 3],
        frame: &super::Frame<'_>,
        released: u16,
        pack: &Plant,
    ) {
        const SDA_AND_SCL: u16 = 0b1_1000;
        let is_heard =
            released & SDA_AND_SCL == SDA_AND_SCL && !self.has(ChipFault::MultiplexerSelect, pack);
        let mut switches = self.switches.as_mut().filter(|_| is_heard);
        for [opening, byte, closing] in comm.iter_mut().take(frame.clocked / 3) {
            if *opening == 7 {
                continue;
            }
            let (starts, stops) = (*opening == 6, *closing == 9);
            let acknowledged = switches
                .as_mut()
                .is_some_and(|it| it.i2c_byte(starts, *byte, stops, frame.hz / 2.0, pack.now));
            *closing = [[0xf, 0x7], [0x9, 0x1]][usize::from(stops)][usize::from(acknowledged)];
        }
    }
}
