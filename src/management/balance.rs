//! Which cells to bypass. It bleeds in bursts, and decides only in the pauses between them.

use super::averages::Averages;
use super::imbalance::{Imbalance, Outlier};
use super::{AfeProperties, Inputs};
use crate::protection::{CellSet, State};
use crate::soc::CellModel;
use crate::units::{Amps, Celsius, Ohms, Quantity, Volts};

/// A burst is shorter on a small cell, so that it cannot carry the cell past the others.
const BURST_S_PER_AH: f64 = 1.0 / 3.0;
const MAX_BURST_S: f64 = 20.0;
/// Undisturbed seconds before a decision.
const PAUSE_S: f64 = 1.9;
/// The fastest charge in which to balance. Above it, differences in resistance hide those in charge.
const MAX_CHARGE_C_RATE: f64 = 0.25;
/// A cell below this is not one to bring the others down to: it has failed, or its reading has.
const MIN_SOC: f64 = 0.2;
/// A link between a cell's sense wires may add this many times the mean cell's resistance, unmeasured.
const MAX_LINK_FACTOR: f64 = 10.0;
/// The drop across a link is too small to count below the first rate. A cell that is known to be
/// ahead is judged up to the second, since a charger makes up for what is bled.
const REST_C_RATE: f64 = 1.0 / 60.0;
const MAKE_UP_C_RATE: f64 = 0.05;
/// The time constant with which a current's mark on the voltages fades.
const RELAXATION_S: f64 = 10.0;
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
    /// The size of the current, or what is left of a larger one before it.
    recent_current: Amps,
    imbalance: Imbalance,
}

impl Balancer {
    pub fn has_work(&self) -> bool {
        self.ahead != CellSet::EMPTY
    }

    pub fn stop(&mut self) {
        (self.bleeding, self.ahead, self.paused_s) = (CellSet::EMPTY, CellSet::EMPTY, 0.0);
    }

    pub fn outliers(&self) -> &[Outlier] {
        &self.imbalance.outliers
    }

    /// `on_charger` says that a charger puts back what is bled.
    pub fn step(
        &mut self,
        inputs: &Inputs<'_>,
        model: &CellModel,
        afe: &AfeProperties,
        averages: &Averages,
        resistances: &[Ohms],
        on_charger: bool,
    ) {
        let (rules, policy) = (inputs.rules, &inputs.policy.balancing);
        let capacity = rules.ratings.capacity.0;
        let faded = self.recent_current * (-averages.seconds / RELAXATION_S).exp();
        self.recent_current = averages.current.abs().max(faded);
        self.imbalance.watch(rules, model, afe, averages, on_charger);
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

        let voltages = averages.unloaded(resistances).map(|(volts, _)| volts).enumerate();
        // Charging up to a cell that is misread would overcharge it, and only the pack voltage can tell.
        let follows_all = on_charger && rules.layout.pack_voltage.is_some();
        let followed =
            voltages.clone().filter(|(cell, _)| follows_all || !self.imbalance.is_far_down(*cell));
        let lowest = followed.map(|(_, volts)| volts).reduce(Volts::min).unwrap_or_default();
        let (above, spread) = (policy.above(model), policy.spread(model, afe));
        let sound = lowest.0 >= model.discharged.at(MIN_SOC);
        let mean = resistances.iter().copied().sum::<Ohms>() / resistances.len() as f64;
        let link_drop = |c_rate: f64| {
            (self.recent_current - Amps(c_rate * capacity)).max(Amps(0.0)) * mean * MAX_LINK_FACTOR
        };
        let (to_start, to_bleed) =
            (spread + link_drop(REST_C_RATE), spread / 2.0 + link_drop(MAKE_UP_C_RATE));
        let is_ahead = |(cell, volts): &(usize, Volts)| {
            let margin = if self.ahead.contains(*cell) { spread / 2.0 } else { to_start };
            sound && afe.bypasses.contains(*cell) && *volts >= above && *volts - lowest > margin
        };
        let mut ahead: Vec<(usize, Volts)> = voltages.filter(is_ahead).collect();
        self.imbalance.ration(model, &mut ahead);
        ahead.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
        self.ahead = ahead.iter().map(|(cell, _)| *cell).collect();
        ahead.retain(|(cell, volts)| *volts - lowest > to_bleed && !self.hot.contains(*cell));
        self.bleeding = ahead.iter().map(|(cell, _)| *cell).take(policy.at_once).collect();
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
