//! Takes in a stored state that could not be read at start, before anything is written over it.

use super::Hub;
use super::batteries::Batteries;
use super::manager_adapter::ManagerAdapter;
use crate::store::{Batch, Learned, StoreError};
use crate::time::Uptime;

/// A running estimate with no more than this standard deviation, such as one set by hand, is kept.
const MAX_SURE_SIGMA: f64 = 0.015;

impl Hub {
    /// Reports how the store fared with a batch from the recorder.
    pub fn written(&mut self, batch: Batch, result: Result<(), StoreError>, now: Uptime) {
        let stored = match &result {
            Err(StoreError::ReadLate(stored)) => Some((**stored).clone()),
            _ => None,
        };
        self.recorder.finished(batch, result, now);
        if let Some(stored) = stored {
            self.carry_on_from(stored);
            self.save_now();
            self.recorder.retry();
        }
    }

    /// This run began from nothing, so its totals are what has happened since.
    fn carry_on_from(&mut self, mut stored: Learned) {
        let (snapshot, run) = (&self.view.snapshot, self.batteries.add_to(self.adapter.learned()));
        let capacity = snapshot.settings.rules.ratings.capacity;
        let drawn = (run.totals.discharged - run.totals.charged) / capacity;
        let is_sure = self.view.soc.is_some_and(|soc| soc.sigma <= MAX_SURE_SIGMA);
        let gauge = stored.gauge.filter(|_| !is_sure).map(|gauge| gauge.less(drawn));
        // Second batteries' gauges are on the control thread, and have started from their voltages.
        stored.batteries.extend(run.batteries);
        let learned = Learned {
            gauge: gauge.or(run.gauge),
            totals: stored.totals.plus(&run.totals),
            health: stored.health.or(run.health),
            ..Learned::default()
        };
        self.batteries = Batteries::new(stored.batteries);
        self.adapter = ManagerAdapter::new(&snapshot.settings, learned);
        self.adapter.manager.suspend(snapshot.at, snapshot.counted);
    }
}
