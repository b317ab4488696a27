//! What hangs on each chip of a chain: its cells, the inputs that they use, and its thermistors.

use std::ops::{Range, RangeInclusive};

use super::MAX_CHIPS;
use super::family::Model;
use crate::chips::front_end::{self, Thermistors};
use crate::chips::wiring::Context;
use crate::input::Section;

const MIN_CELLS: usize = 4;

#[derive(Clone, Debug)]
pub struct Board {
    /// In the pack, from 0.
    pub cells: Range<usize>,
    /// The input of each cell, from 0.
    pub inputs: Vec<usize>,
    pub thermistors: Thermistors,
}

impl Board {
    /// The pin of a sense wire. Wire 0 is below the first cell.
    pub fn pin(&self, wire: usize) -> usize {
        wire.checked_sub(1).map_or(self.inputs[0], |cell| self.inputs[cell] + 1)
    }
}

/// The nearest chip first. Each can serve `sensors` thermistors.
pub fn read(
    entry: &Section<'_>,
    model: &Model,
    sensors: usize,
    pack: &Context,
) -> Option<Vec<Board>> {
    let chips = entry.require("chips").integer_in("chips", 1..=MAX_CHIPS);
    if !entry.has("inputs") {
        entry.require("cells_per_chip");
    }
    let inputs = read_inputs(entry, model, chips);
    let max_cells = inputs.iter().flatten().map(Vec::len).max().unwrap_or(model.inputs);
    let thermistors = Thermistors::read(entry, sensors, max_cells);
    let mut boards: Option<Vec<Board>> = inputs.zip(thermistors).map(|(inputs, thermistors)| {
        let board = |inputs| Board { cells: 0..0, inputs, thermistors: thermistors.clone() };
        inputs.into_iter().map(board).collect()
    });

    let mut described = Vec::new();
    for section in entry.sections("board") {
        let numbers =
            distinct_numbers(section.require("chips"), "chips", 1..=chips.unwrap_or(MAX_CHIPS));
        if let Some(chip) = numbers.iter().flatten().find(|chip| described.contains(*chip)) {
            section.refuse("chips", format!("chip {chip} is described twice"), "list it once");
        }
        described.extend(numbers.iter().flatten().copied());
        if read_exception(&section, numbers, model, sensors, boards.as_mut()).is_none() {
            boards = None;
        }
    }

    let count = boards.as_ref().map(|boards| boards.iter().map(|board| board.inputs.len()).sum());
    let mut first = front_end::span(entry, count, pack)?.start;
    let mut boards = boards?;
    for (chip, board) in (1..).zip(&mut boards) {
        let count = board.inputs.len();
        if let Some(cell) = board.thermistors.cells.iter().find(|cell| **cell >= count) {
            let what = format!("chip {chip} has {count} cells, and a thermistor on {}", cell + 1);
            let remedy = "give that chip its own thermistors under [[device.board]]";
            entry.refuse("thermistors", what, remedy);
            return None;
        }
        board.cells = first..first + count;
        first += count;
    }
    Some(boards)
}

/// One `[[device.board]]`, for the chips with these numbers.
fn read_exception(
    section: &Section<'_>,
    numbers: Option<Vec<usize>>,
    model: &Model,
    sensors: usize,
    boards: Option<&mut Vec<Board>>,
) -> Option<()> {
    let inputs = (section.has("inputs") | section.has("cells_per_chip"))
        .then(|| read_inputs(section, model, numbers.as_ref().map(Vec::len)));
    let thermistors = if section.is_flag("thermistors") {
        (section.flag("thermistors") == Some(false)).then(|| Some(Thermistors::default()))
    } else {
        section.has("thermistors").then(|| Thermistors::read(section, sensors, model.inputs))
    };
    let boards = boards?;
    for (index, chip) in numbers?.into_iter().enumerate() {
        let board = boards.get_mut(chip - 1)?;
        if let Some(inputs) = &inputs {
            board.inputs.clone_from(inputs.as_ref()?.get(index)?);
        }
        if let Some(thermistors) = &thermistors {
            board.thermistors = thermistors.clone()?;
        }
    }
    Some(())
}

/// `cells_per_chip` and `inputs`, as the inputs of each of so many chips.
fn read_inputs(
    section: &Section<'_>,
    model: &Model,
    chips: Option<usize>,
) -> Option<Vec<Vec<usize>>> {
    const KEY: &str = "cells_per_chip";
    let served = MIN_CELLS..=model.inputs;
    let listed = distinct_numbers(section, "inputs", 1..=model.inputs);
    let counts = if section.is_list(KEY) {
        whole_numbers(section, KEY, served)
    } else if section.has(KEY) {
        section.integer_in(KEY, served).zip(chips).map(|(count, chips)| vec![count; chips])
    } else {
        listed.as_ref().zip(chips).map(|(inputs, chips)| vec![inputs.len(); chips])
    };
    let (counts, chips) = (counts?, chips?);
    if counts.len() != chips {
        let what = format!("this lists {} chips, of {chips}", counts.len());
        section.refuse(KEY, what, "give one number for each chip, or one for all");
        return None;
    }
    if !section.has("inputs") {
        return Some(counts.into_iter().map(|count| (0..count).collect()).collect());
    }
    let listed = listed?;
    if !listed.is_sorted()
        || listed.len() < MIN_CELLS
        || counts.iter().any(|count| *count != listed.len())
    {
        let remedy = format!(
            "list one input for each cell, at least {MIN_CELLS}, in rising order; a chip that differs goes under [[device.board]]"
        );
        section.refuse("inputs", "these inputs do not fit the chip's cells", remedy);
        return None;
    }
    Some(vec![listed.iter().map(|input| input - 1).collect(); chips])
}

fn whole_numbers(
    section: &Section<'_>,
    key: &str,
    range: RangeInclusive<usize>,
) -> Option<Vec<usize>> {
    let numbers = section.numbers(key)?;
    let (first, last) = (*range.start(), *range.end());
    let fits = |it: &f64| it.fract() == 0.0 && (first as f64..=last as f64).contains(it);
    let what = match numbers.iter().find(|number| !fits(number)) {
        Some(number) => format!("{number} is out of range"),
        None if numbers.is_empty() => "this list is empty".into(),
        None => return Some(numbers.iter().map(|number| *number as usize).collect()),
    };
    section.refuse(key, what, format!("list whole numbers from {first} to {last}"));
    None
}

/// A list of at least one whole number, with none twice.
pub fn distinct_numbers(
    section: &Section<'_>,
    key: &str,
    range: RangeInclusive<usize>,
) -> Option<Vec<usize>> {
    let numbers = whole_numbers(section, key, range)?;
    match (0..numbers.len()).find(|at| numbers[..*at].contains(&numbers[*at])) {
        Some(at) => {
            section.refuse(key, format!("{} is listed twice", numbers[at]), "list it once");
            None
        }
        None => Some(numbers),
    }
}
