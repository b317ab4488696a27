//! Which cells to bypass. It bleeds in bursts, and decides only in the pauses between them.

use super::averages::Averages;
use super::{AfeProperties, Inputs};
use crate::protection::{CellSet, State};
use crate::soc::CellModel;
use crate::units::{Celsius, Ohms, Quantity, Volts};

/// A burst is shorter on a small cell, so that it cannot carry the cell past the others.
const BURST_S_PER_AH: f64 = 1.0 / 3.0;
const MAX_BURST_S: f64 = 20.0;
/// Undisturbed seconds before a decision.
const PAUSE_S: f64 = 1.9;
/// The fastest charge in which to balance. Above it, differences in resistance hide those in charge.
const MAX_CHARGE_C_RATE: f64 = 0.25;
/// A cell below this is not one to bring the others down to: it has failed, or its reading has.
const MIN_SOC: f64 = 0.2;
const TRIP_MARGIN: Celsius = Celsius(5.0);
const HEAT_HYSTERESIS: Celsius = Celsius(3.0);

#[derive(Debug, Default)]
pub struct Balancer {
    pub bleeding: CellSet,
    /// Cells that are ahead, whether or not they may be bled just now.
    ahead: CellSet,
    hot: CellSet,
    burst_left_s: f64,
    paused_s: f64,
}

impl Balancer {
    pub fn has_work(&self) -> bool {
        self.ahead != CellSet::EMPTY
    }

    pub fn stop(&mut self) {
        *self = Self { hot: self.hot, ..Self::default() };
    }

    pub fn step(
        &mut self,
        inputs: &Inputs<'_>,
        model: &CellModel,
        afe: &AfeProperties,
        averages: &Averages,
        resistances: &[Ohms],
    ) {
        let (rules, policy) = (inputs.rules, &inputs.policy.balancing);
        let capacity = rules.ratings.capacity.0;
        let quiet = -MAX_CHARGE_C_RATE * capacity..=rules.limits.idle_current.0;
        if !policy.enabled || inputs.state != State::Ready || averages.current.0 > *quiet.end() {
            return self.stop();
        }
        self.note_heat(inputs, averages);
        if self.bleeding != CellSet::EMPTY {
            self.burst_left_s -= averages.seconds;
            let goes_on = |cell: &usize| {
                self.burst_left_s > 0.0
                    && self.bleeding.contains(*cell)
                    && !self.hot.contains(*cell)
            };
            self.bleeding = (0..averages.voltages.len()).filter(goes_on).collect();
            return;
        }
        let usable = averages.clean && quiet.contains(&averages.current.0);
        self.paused_s = if usable { self.paused_s + averages.seconds } else { 0.0 };
        if self.paused_s < PAUSE_S {
            return;
        }

        let voltages = averages.unloaded(resistances).map(|(volts, _)| volts);
        let lowest = voltages.clone().reduce(Volts::min).unwrap_or_default();
        let (above, spread) = (policy.above(model), policy.spread(model, afe));
        let sound = lowest.0 >= model.discharged.at(MIN_SOC);
        let is_ahead = |(cell, volts): &(usize, Volts)| {
            let margin = if self.ahead.contains(*cell) { spread / 2.0 } else { spread };
            sound && afe.bypasses.contains(*cell) && *volts >= above && *volts - lowest > margin
        };
        let mut ahead: Vec<(usize, Volts)> = voltages.enumerate().filter(is_ahead).collect();
        ahead.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
        let cells = ahead.iter().map(|(cell, _)| *cell);
        self.ahead = cells.clone().collect();
        self.bleeding =
            cells.filter(|cell| !self.hot.contains(*cell)).take(policy.at_once).collect();
        if self.bleeding != CellSet::EMPTY {
            (self.burst_left_s, self.paused_s) =
                ((capacity * BURST_S_PER_AH).min(MAX_BURST_S), 0.0);
        }
    }

    /// A cell without a sensor is taken to be as hot as the hottest.
    fn note_heat(&mut self, inputs: &Inputs<'_>, averages: &Averages) {
        let Some((_, hottest)) = averages.temperatures else { return };
        let limit = inputs.policy.balancing.hottest.min(inputs.rules.limits.cell_hot - TRIP_MARGIN);
        let layout = &inputs.rules.layout;
        let hot = (0..layout.cells()).filter(|cell| {
            layout.cell_temperature(*cell, inputs.readings).map_or(hottest, Celsius)
                >= if self.hot.contains(*cell) { limit - HEAT_HYSTERESIS } else { limit }
        });
        self.hot = hot.collect();
    }
}
