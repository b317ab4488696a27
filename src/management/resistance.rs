//! Each cell's resistance, from how its voltage moves when the load steps.

use std::ops::RangeInclusive;

use super::Boards;
use super::health::Health;
use super::second::Second;
use crate::soc::CellModel;
use crate::units::{AmpHours, Celsius, Ohms, Quantity, Volts};

/// A step is at least this rate, and this share of the larger current.
const SMALLEST_RATE: f64 = 0.25;
const SMALLEST_SHARE: f64 = 0.4;
/// Voltage and current are not sampled together, so the current must be steady on both sides.
const MOST_SWING: f64 = 0.6;
/// Nearer the ends, the rested voltage moves as fast as the drop does.
const SOC: RangeInclusive<f64> = 0.15..=0.98;
/// The cells' mean, over the model's. Outside this, one of the sensors is wrong.
const PLAUSIBLE: RangeInclusive<f64> = 0.1..=20.0;
/// What each step leaves of the evidence before it.
const KEPT: f64 = 0.97;
/// However fine the converter, noise and timing leave this much.
const FINEST: Volts = Volts(0.002);

#[derive(Debug)]
pub struct ResistanceWatch {
    /// The last two seconds, the older first. The step falls in the one between.
    before: [Second; 2],
    model_at_25c: Ohms,
    capacity: AmpHours,
    /// The best figure for each cell at the present temperature, and never a hopeful one.
    pub present: Vec<Ohms>,
}

impl ResistanceWatch {
    pub fn new(model: &CellModel, capacity: AmpHours) -> Self {
        Self {
            before: Default::default(),
            model_at_25c: model.resistance(capacity, Celsius(25.0)),
            capacity,
            present: Vec::new(),
        }
    }

    pub fn interrupt(&mut self) {
        self.before.iter_mut().for_each(|second| second.clean = false);
    }

    pub fn watch(
        &mut self,
        model: &CellModel,
        boards: &Boards,
        second: &Second,
        soc: Option<f64>,
        health: &mut Health,
    ) {
        let modelled = model.resistance(self.capacity, second.coldest());
        if soc.is_some_and(|soc| SOC.contains(&soc)) {
            self.learn(second, modelled, boards, health);
        }
        self.before.swap(0, 1);
        let mut voltages = std::mem::take(&mut self.before[1].voltages);
        voltages.clone_from(&second.voltages);
        self.before[1] = Second { voltages, ..*second };

        let cells = second.voltages.len();
        let mean = health.resistances.iter().copied().sum::<Ohms>() / cells as f64;
        let least = mean.max(self.model_at_25c * *PLAUSIBLE.start());
        let at_25c =
            |cell| health.cell_resistance(cell).map_or(self.model_at_25c, |own| own.max(least));
        self.present.clear();
        self.present.extend((0..cells).map(|cell| at_25c(cell) * (modelled / self.model_at_25c)));
    }

    fn learn(&self, after: &Second, modelled: Ohms, boards: &Boards, health: &mut Health) {
        let before = &self.before[0];
        let step = after.current - before.current;
        let (size, larger) = (step.abs(), after.current.abs().max(before.current.abs()));
        let usable = before.clean
            && after.clean
            && size.0 >= SMALLEST_RATE * self.capacity.0
            && size >= larger * SMALLEST_SHARE
            && before.swing.max(after.swing) <= size * MOST_SWING;
        let measured = before.voltages.iter().zip(&after.voltages).map(|(a, b)| (*a - *b) / step);
        let mean = || measured.clone().sum::<Ohms>() / after.voltages.len() as f64;
        if !usable || !PLAUSIBLE.contains(&(mean() / modelled)) {
            return;
        }
        // Least squares: a step counts with the square of its size.
        let weight = (size * modelled / boards.step.max(FINEST)).powi(2);
        health.evidence = health.evidence.max(0.0) * KEPT + weight;
        for (known, measured) in health.resistances.iter_mut().zip(measured) {
            let at_25c = measured.max(Ohms(0.0)) * (self.model_at_25c / modelled);
            *known += (at_25c - *known) * (weight / health.evidence);
        }
    }
}
