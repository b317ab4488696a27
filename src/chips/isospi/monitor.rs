//! What is known of one chip of the chain, from the words that have been fetched from it.

use std::ops::Range;
use std::sync::Arc;

use super::boards::Board;
use super::complaint::{BAD_REFERENCE, FAILED_SELF_TEST, FILTERS_DISAGREE, NOT_CONVERTED};
use super::family::{BANK_WORDS, Expect, Job, NoResult, OpenWires};
use super::multiplexer::{Carries, RATIO_TOLERANCE};
use super::stack_check::Comparison;
use super::{ChainWiring, MAX_CELL};
use crate::chips::{ChipError, Sample};
use crate::units::{Celsius, Volts};

const SECOND_REFERENCE_V: Range<f64> = 2.9..3.1;
/// Tests in a row in which a cell's two converters must disagree. One may be a step of the load.
const MAX_DISAGREEMENTS: u8 = 3;

pub struct Monitor {
    wiring: Arc<ChainWiring>,
    /// From 0.
    chip: usize,
    /// The bank that was last fetched.
    pub words: [u16; BANK_WORDS],
    /// In volts, or NaN where the chip's filters disagreed. Then the same for the open-wire test.
    cells: Vec<f64>,
    halves: [Vec<f64>; 2],
    /// The sum of the cells in the last scan and the one before. NaN if one is unknown.
    sums: [f64; 2],
    wires: OpenWires,
    disagreements: Vec<u8>,
    reference: Volts,
    temperatures: Vec<Sample>,
    /// The multiplexer's slots that do not read as they should, each with what it reads.
    wrong_references: Vec<(usize, f64)>,
    pub stack: Volts,
    pub die: Celsius,
}

impl Monitor {
    pub fn new(wiring: Arc<ChainWiring>, chip: usize) -> Self {
        let board = &wiring.boards[chip];
        let unknown = vec![f64::NAN; board.inputs.len()];
        Self {
            chip,
            words: [0; BANK_WORDS],
            halves: [unknown.clone(), unknown.clone()],
            sums: [f64::NAN; 2],
            wires: OpenWires::default(),
            disagreements: vec![0; unknown.len()],
            cells: unknown,
            reference: Volts(f64::NAN),
            temperatures: vec![Sample::Pending; board.thermistors.cells.len()],
            wrong_references: Vec::new(),
            stack: Volts(0.0),
            die: Celsius(0.0),
            wiring,
        }
    }

    fn board(&self) -> &Board {
        &self.wiring.boards[self.chip]
    }

    fn volts(&self, word: usize) -> Result<Volts, ChipError> {
        self.wiring.family.volts(self.words[word]).map_err(|why| match why {
            NoResult::Cleared => NOT_CONVERTED.of(self.chip),
            NoResult::FiltersDisagree => FILTERS_DISAGREE.of(self.chip),
        })
    }

    fn cell_volts(&self, input: usize) -> Result<f64, ChipError> {
        match self.wiring.family.volts(self.words[input]) {
            Ok(volts) => Ok(volts.0),
            Err(NoResult::FiltersDisagree) => Ok(f64::NAN),
            Err(NoResult::Cleared) => Err(NOT_CONVERTED.of(self.chip)),
        }
    }

    pub fn take_cells(&mut self) -> Result<(), ChipError> {
        let mut sum = 0.0;
        for cell in 0..self.cells.len() {
            let volts = self.cell_volts(self.board().inputs[cell])?;
            self.cells[cell] = volts;
            sum += if volts < MAX_CELL.0 { volts } else { f64::NAN };
        }
        self.sums = [sum, self.sums[0]];
        Ok(())
    }

    /// `last` says that this half of the test is complete.
    pub fn take_open_wire(&mut self, job: &Job, half: usize, last: bool) -> Result<(), ChipError> {
        for cell in 0..self.cells.len() {
            let input = self.board().inputs[cell];
            if job.groups >> (input / 3) & 1 == 1 {
                self.halves[half][cell] = self.cell_volts(input)?;
            }
        }
        if last {
            let halves = [&self.halves[0][..], &self.halves[1]];
            self.wires = self.wiring.family.open_wires(halves, &self.board().inputs, self.wires);
        }
        Ok(())
    }

    pub fn take_status(&mut self) -> Result<(), ChipError> {
        let (family, model) = (&self.wiring.family, self.wiring.family.model());
        self.stack = self.volts(model.stack_word)? * (model.stack_step / model.cell_step);
        self.die = family.die_temperature(self.volts(model.die_word)?);
        if model.has_slow_status { self.take_gpios() } else { Ok(()) }
    }

    pub fn take_gpios(&mut self) -> Result<(), ChipError> {
        let reference = self.volts(self.wiring.family.model().reference_word)?;
        if !SECOND_REFERENCE_V.contains(&reference.0) {
            return Err(BAD_REFERENCE.of(self.chip));
        }
        self.reference = reference;
        for sensor in 0..self.temperatures.len().min(self.wiring.thermistor_gpios.len()) {
            let ratio = self.ratio(self.wiring.thermistor_gpios[sensor])?;
            self.temperatures[sensor] = self.board().thermistors.sample(ratio);
        }
        Ok(())
    }

    fn ratio(&self, gpio: usize) -> Result<f64, ChipError> {
        Ok(self.volts(self.wiring.family.gpio_word(gpio))? / self.reference)
    }

    /// Says whether this slot has only now gone wrong.
    pub fn take_slot(&mut self, index: usize) -> Result<bool, ChipError> {
        let slot = self.wiring.slots[index];
        let ratio = self.ratio(slot.gpio)?;
        Ok(match slot.carries {
            Carries::Sensor(sensor) if sensor < self.temperatures.len() => {
                let sample = self.board().thermistors.sample(ratio);
                let before = std::mem::replace(&mut self.temperatures[sensor], sample);
                sample == Sample::Implausible && before != sample
            }
            Carries::Ratio(fixed) if !self.temperatures.is_empty() => {
                let before = self.wrong_references.len();
                self.wrong_references.retain(|(wrong, _)| *wrong != index);
                if (ratio - fixed).abs() > RATIO_TOLERANCE {
                    self.wrong_references.push((index, ratio));
                }
                self.wrong_references.len() > before
            }
            Carries::Sensor(_) | Carries::Ratio(_) => false,
        })
    }

    pub fn take_self_test(&mut self, job: &Job, expect: Expect) -> Result<(), ChipError> {
        for group in job.groups() {
            let words = [0, 1, 2].map(|word| self.words[3 * group + word]);
            let passed = match expect {
                Expect::Pattern(pattern) => words == [pattern; 3],
                Expect::Overlap(steps) => {
                    self.volts(3 * group).is_ok() && words[0].abs_diff(words[1]) <= steps
                }
                Expect::FlagsClear(flags) => words[2] & flags == 0,
                Expect::ConvertersAgree => {
                    let inputs = &self.wiring.boards[self.chip].inputs;
                    for (count, input) in self.disagreements.iter_mut().zip(inputs) {
                        let flagged = words[0] >> input & 1 == 1;
                        *count = if flagged { count.saturating_add(1) } else { 0 };
                    }
                    true
                }
            };
            if !passed {
                return Err(FAILED_SELF_TEST.of(self.chip));
            }
        }
        Ok(())
    }

    pub fn comparison(&self) -> Option<Comparison> {
        let [sum, previous_sum] = self.sums;
        let (stack, cells) = (self.stack.0, self.cells.len());
        (sum > 1.0 && self.wires.spoilt == 0).then_some(Comparison {
            stack,
            sum,
            previous_sum,
            cells,
        })
    }

    fn converters_disagree(&self, cell: usize) -> bool {
        self.cells[cell].is_nan() || self.disagreements[cell] >= MAX_DISAGREEMENTS
    }

    pub fn cell_samples(&self, add_up: bool) -> impl Iterator<Item = Sample> {
        self.cells.iter().enumerate().map(move |(cell, volts)| {
            if add_up && self.wires.spoilt >> cell & 1 == 0 && !self.converters_disagree(cell) {
                Sample::new(*volts, *volts >= MAX_CELL.0)
            } else {
                Sample::Implausible
            }
        })
    }

    pub fn temperature_samples(&self) -> impl Iterator<Item = Sample> {
        let is_stuck = !self.wrong_references.is_empty();
        self.temperatures.iter().map(move |it| if is_stuck { Sample::Implausible } else { *it })
    }

    /// Why readings of this chip are implausible, each with its remedy.
    pub fn findings(&self, stack_gap: Option<Volts>) -> Vec<String> {
        let (board, chip) = (self.board(), self.chip + 1);
        let (first, last) = (board.cells.start + 1, board.cells.end);
        let mut found = Vec::new();
        for wire in (0..=self.cells.len()).filter(|wire| self.wires.wires >> wire & 1 == 1) {
            let terminal = match wire {
                0 => format!("the negative terminal of cell {first}"),
                _ => format!("the positive terminal of cell {}", first + wire - 1),
            };
            found.push(format!(
                "chip {chip}, pin C{}: the wire to {terminal} is open; check it, its fuse and its connector",
                board.pin(wire)
            ));
        }
        for cell in (0..self.cells.len()).filter(|cell| self.converters_disagree(*cell)) {
            found.push(format!(
                "chip {chip}: its two measurements of cell {} disagree; replace that board",
                first + cell
            ));
        }
        found.extend(stack_gap.map(|Volts(gap)| {
            format!(
                "chip {chip}: cells {first} to {last} add up to {:.2} V {} than its stack; measure each with a meter, to find the input that is wrong",
                gap.abs(),
                if gap > 0.0 { "less" } else { "more" }
            )
        }));
        for &(index, ratio) in &self.wrong_references {
            let slot = self.wiring.slots[index];
            let Carries::Ratio(fixed) = slot.carries else { continue };
            let when = slot.channel.map_or("with all off".into(), |at| format!("on channel {at}"));
            found.push(format!(
                "chip {chip}: {when}, GPIO{} reads {ratio:.2} of the reference and should read {fixed:.2}; its multiplexer is stuck, or [device.multiplexer] differs from the schematic",
                slot.gpio
            ));
        }
        found
    }
}
