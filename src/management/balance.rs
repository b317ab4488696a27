//! Which cells to bypass. It bleeds in bursts, and decides only in the pauses between them.

use super::second::Second;
use super::{Boards, Moment};
use crate::protection::{CellSet, State};
use crate::soc::CellModel;
use crate::units::{Celsius, Ohms, Quantity, Volts};

/// A burst is shorter on a small cell, so that it cannot carry the cell past the others.
const BURST_S_PER_AH: f64 = 1.0 / 3.0;
const LONGEST_BURST_S: f64 = 20.0;
/// Undisturbed seconds before a decision.
const PAUSE_S: f64 = 1.9;
/// In a faster charge, differences in resistance hide those in charge.
const FASTEST_CHARGE_RATE: f64 = 0.25;
/// A cell below this is not one to bring the others down to: it has failed, or its reading has.
const LOWEST_SOC: f64 = 0.2;
const SHORT_OF_TRIP: Celsius = Celsius(5.0);
const COOL_BY: Celsius = Celsius(3.0);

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
        moment: &Moment<'_>,
        model: &CellModel,
        boards: &Boards,
        second: &Second,
        resistances: &[Ohms],
    ) {
        let (rules, policy) = (moment.rules, &moment.policy.balancing);
        let capacity = rules.ratings.capacity.0;
        let quiet = -FASTEST_CHARGE_RATE * capacity..=rules.limits.idle_current.0;
        if !policy.enabled || moment.state != State::Ready || second.current.0 > *quiet.end() {
            return self.stop();
        }
        self.note_heat(moment, second);
        if self.bleeding != CellSet::EMPTY {
            self.burst_left_s -= second.seconds;
            let goes_on = |cell: &usize| {
                self.burst_left_s > 0.0
                    && self.bleeding.contains(*cell)
                    && !self.hot.contains(*cell)
            };
            self.bleeding = (0..second.voltages.len()).filter(goes_on).collect();
            return;
        }
        let usable = second.clean && quiet.contains(&second.current.0);
        self.paused_s = if usable { self.paused_s + second.seconds } else { 0.0 };
        if self.paused_s < PAUSE_S {
            return;
        }

        let voltages = second.unloaded(resistances).map(|(volts, _)| volts);
        let lowest = voltages.clone().reduce(Volts::min).unwrap_or_default();
        let (above, spread) = (policy.above(model), policy.spread(model, boards));
        let sound = lowest.0 >= model.discharged.at(LOWEST_SOC);
        let is_ahead = |(cell, volts): &(usize, Volts)| {
            let margin = if self.ahead.contains(*cell) { spread / 2.0 } else { spread };
            sound && boards.bypasses.contains(*cell) && *volts >= above && *volts - lowest > margin
        };
        let mut ahead: Vec<(usize, Volts)> = voltages.enumerate().filter(is_ahead).collect();
        ahead.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
        let cells = ahead.iter().map(|(cell, _)| *cell);
        self.ahead = cells.clone().collect();
        self.bleeding =
            cells.filter(|cell| !self.hot.contains(*cell)).take(policy.at_once).collect();
        if self.bleeding != CellSet::EMPTY {
            (self.burst_left_s, self.paused_s) =
                ((capacity * BURST_S_PER_AH).min(LONGEST_BURST_S), 0.0);
        }
    }

    /// A cell without a sensor is taken to be as hot as the hottest.
    fn note_heat(&mut self, moment: &Moment<'_>, second: &Second) {
        let Some((_, hottest)) = second.temperatures else { return };
        let limit =
            moment.policy.balancing.hottest.min(moment.rules.limits.cell_hot - SHORT_OF_TRIP);
        let sensors = moment.rules.layout.cell_temperatures.iter().enumerate();
        let hot = sensors.filter(|(cell, sensor)| {
            let own = sensor.and_then(|id| moment.readings[id.0].good_as::<Celsius>());
            own.unwrap_or(hottest) >= if self.hot.contains(*cell) { limit - COOL_BY } else { limit }
        });
        self.hot = hot.map(|(cell, _)| cell).collect();
    }
}
