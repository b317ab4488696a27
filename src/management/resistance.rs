//! Each cell's resistance, from how its voltage moves when the load steps.

use std::ops::RangeInclusive;

use super::AfeProperties;
use super::averages::Averages;
use super::health::Health;
use crate::soc::CellModel;
use crate::units::{AmpHours, Celsius, Ohms, Quantity, Volts};

/// A step is at least this rate, and this share of the larger current.
const MIN_STEP_C_RATE: f64 = 0.25;
const MIN_STEP_SHARE: f64 = 0.4;
/// The most that the current may swing on either side, as a share of the step: it is not sampled with the voltage.
const MAX_SWING: f64 = 0.6;
/// Nearer the ends, the rested voltage moves as fast as the drop does.
const SOC: RangeInclusive<f64> = 0.15..=0.98;
/// The cells' mean, over the model's. Outside this, one of the sensors is wrong.
const PLAUSIBLE: RangeInclusive<f64> = 0.1..=20.0;
/// The weight that each load step leaves to the evidence before it.
const FORGETTING_FACTOR: f64 = 0.97;
/// The floor on a voltage reading's error: however fine the converter, noise and timing leave this much.
const MIN_VOLTAGE_NOISE: Volts = Volts(0.002);
/// The sag, in steps of the converter, from which one load step is evidence by itself.
const MIN_CLEAR_STEPS: f64 = 5.0;

#[derive(Debug)]
pub struct ResistanceEstimator {
    /// The last two seconds, the older first. The step falls in the one between.
    before: [Averages; 2],
    model_at_25c: Ohms,
    capacity: AmpHours,
    /// The best figure for each cell at the present temperature, and never a hopeful one.
    pub present: Vec<Ohms>,
}

impl ResistanceEstimator {
    pub fn new(model: &CellModel, capacity: AmpHours) -> Self {
        Self {
            before: Default::default(),
            model_at_25c: model.resistance(capacity, Celsius(25.0)),
            capacity,
            present: Vec::new(),
        }
    }

    pub fn interrupt(&mut self) {
        self.before.iter_mut().for_each(|averages| averages.clean = false);
    }

    /// Gives the mean cell's resistance, never a hopeful figure, when a load step has just shown it clearly.
    pub fn watch(
        &mut self,
        model: &CellModel,
        afe: &AfeProperties,
        averages: &Averages,
        soc: Option<f64>,
        health: &mut Health,
    ) -> Option<Ohms> {
        let modelled = model.resistance(self.capacity, averages.coldest());
        let in_range = soc.is_some_and(|soc| SOC.contains(&soc));
        let measured = in_range.then(|| self.learn(averages, modelled, afe, health)).flatten();
        self.before.swap(0, 1);
        let mut voltages = std::mem::take(&mut self.before[1].voltages);
        voltages.clone_from(&averages.voltages);
        self.before[1] = Averages { voltages, ..*averages };

        let cells = averages.voltages.len();
        let mean = health.resistances.iter().copied().sum::<Ohms>() / cells as f64;
        let least = mean.max(self.model_at_25c * *PLAUSIBLE.start());
        let at_25c =
            |cell| health.cell_resistance(cell).map_or(self.model_at_25c, |own| own.max(least));
        self.present.clear();
        self.present.extend((0..cells).map(|cell| at_25c(cell) * (modelled / self.model_at_25c)));
        measured.map(|measured| measured.max(mean * (modelled / self.model_at_25c)))
    }

    fn learn(
        &self,
        after: &Averages,
        modelled: Ohms,
        afe: &AfeProperties,
        health: &mut Health,
    ) -> Option<Ohms> {
        let before = &self.before[0];
        let step = after.current - before.current;
        let (size, larger) = (step.abs(), after.current.abs().max(before.current.abs()));
        let usable = before.clean
            && after.clean
            && size.0 >= MIN_STEP_C_RATE * self.capacity.0
            && size >= larger * MIN_STEP_SHARE
            && before.swing.max(after.swing) <= size * MAX_SWING;
        let measured = before.voltages.iter().zip(&after.voltages).map(|(a, b)| (*a - *b) / step);
        let mean = measured.clone().sum::<Ohms>() / after.voltages.len() as f64;
        if !usable || !PLAUSIBLE.contains(&(mean / modelled)) {
            return None;
        }
        // Least squares: a step counts with the square of its size.
        let weight = (size * modelled / afe.step.max(MIN_VOLTAGE_NOISE)).powi(2);
        health.evidence = health.evidence.max(0.0) * FORGETTING_FACTOR + weight;
        for (known, measured) in health.resistances.iter_mut().zip(measured) {
            let at_25c = measured.max(Ohms(0.0)) * (self.model_at_25c / modelled);
            *known += (at_25c - *known) * (weight / health.evidence);
        }
        (size * mean >= afe.step.max(MIN_VOLTAGE_NOISE) * MIN_CLEAR_STEPS).then_some(mean)
    }
}
