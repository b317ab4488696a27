//! A load beside the charger: what the charger gives and the cells do not get.

use super::Conditions;
use crate::management::limits;
use crate::units::{Amps, Quantity, Volts};

/// The charger and the shunt are not read at the same moment.
const LAG_S: f64 = 5.0;
/// A cell this far past its target shows that the cells are getting the load's share.
const MAX_OVERSHOOT: Volts = Volts(0.01);

#[derive(Debug, Default)]
pub struct LoadEstimator {
    load: Amps,
    /// The last orders to the charger, the newest first.
    orders: [Amps; 3],
}

impl LoadEstimator {
    /// Once a second. Gives zero for a load that the sensors' zero could explain.
    pub fn step(&mut self, order: Amps, reported: Amps, idle: Amps, now: &Conditions<'_>) -> Amps {
        self.orders.rotate_right(1);
        self.orders[0] = order;
        // A charger that reports too much must not talk its own order up.
        let supplied = reported.min(self.orders.into_iter().fold(Amps(0.0), Amps::max));
        let seen = (supplied + now.averages.current).max(Amps(0.0));
        let is_overfull = now.averages.highest() > now.target + MAX_OVERSHOOT;
        let believed = if is_overfull { Amps(0.0) } else { seen };
        // A load that is switched off is dropped at once.
        self.load =
            limits::approach(self.load, believed, now.averages.seconds, LAG_S).min(seen + idle);
        if self.load > idle { self.load } else { Amps(0.0) }
    }
}
