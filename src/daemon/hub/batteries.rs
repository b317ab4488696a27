//! Keeps the state of charge of each second battery for the next start.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::api::Snapshot;
use crate::protection::State;
use crate::store::Learned;
use crate::time::Uptime;

/// What a power cut may lose, as a fraction of the charge.
const STEP: f64 = 0.001;
const LOOK_EVERY: Duration = Duration::from_secs(1);

pub struct Batteries {
    /// By channel. One whose sensors are lost keeps its last figure.
    fractions: BTreeMap<String, f64>,
    next_look: Uptime,
}

impl Batteries {
    pub fn new(fractions: BTreeMap<String, f64>) -> Self {
        Self { fractions, next_look: Uptime::ZERO }
    }

    pub fn add_to(&self, learned: Learned) -> Learned {
        Learned { batteries: self.fractions.clone(), ..learned }
    }

    /// Whether any has moved enough to be stored again.
    pub fn follow(&mut self, snapshot: &Snapshot) -> bool {
        let (settings, stopping) = (&snapshot.settings, snapshot.state == State::Stopped);
        if snapshot.at < self.next_look && !stopping {
            return false;
        }
        self.next_look = snapshot.at + LOOK_EVERY;
        let mut moved = false;
        for battery in &settings.sensors.batteries {
            let Some(percent) = snapshot.readings[battery.soc.0].good_raw() else { continue };
            let (name, fraction) = (&settings.channels[battery.soc].name, percent / 100.0);
            if stopping
                || self.fractions.get(name).is_none_or(|kept| (kept - fraction).abs() >= STEP)
            {
                self.fractions.insert(name.clone(), fraction);
                moved = true;
            }
        }
        moved
    }
}
