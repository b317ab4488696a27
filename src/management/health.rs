//! What has been learned about each cell, and which cells stand out.

use serde::{Deserialize, Serialize};

use super::HealthPolicy;
use super::capacity::CapacityLog;
use crate::units::{AmpHours, Ohms, Quantity};

/// Evidence, in squared converter steps, to report resistances and to warn of one.
const ENOUGH_TO_REPORT: f64 = 5.0 * 5.0;
const ENOUGH_TO_WARN: f64 = 10.0 * 10.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Health {
    pub(super) rated: AmpHours,
    pub(super) capacities: Vec<CapacityLog>,
    /// At 25 °C.
    pub(super) resistances: Vec<Ohms>,
    /// The sum of the squared voltage steps behind `resistances`, in converter steps.
    pub(super) evidence: f64,
}

impl Health {
    /// What was learned of a pack with other cells is dropped.
    pub(super) fn resume(stored: Option<&Self>, cells: usize, rated: AmpHours) -> Self {
        let fits = |stored: &&Self| {
            (stored.rated, stored.capacities.len(), stored.resistances.len())
                == (rated, cells, cells)
        };
        stored.filter(fits).cloned().unwrap_or_else(|| Self {
            rated,
            capacities: vec![CapacityLog::default(); cells],
            resistances: vec![Ohms(0.0); cells],
            evidence: 0.0,
        })
    }

    /// Cells count from 0 here.
    pub fn cell_capacity(&self, cell: usize) -> Option<AmpHours> {
        self.capacities.get(cell)?.capacity(self.rated)
    }

    pub fn cell_resistance(&self, cell: usize) -> Option<Ohms> {
        self.resistances.get(cell).copied().filter(|_| self.evidence >= ENOUGH_TO_REPORT)
    }

    /// Of the cells that have been measured.
    pub fn smallest_cell(&self) -> Option<(usize, AmpHours)> {
        (0..self.capacities.len())
            .filter_map(|cell| Some((cell, self.cell_capacity(cell)?)))
            .min_by(|a, b| a.1.0.total_cmp(&b.1.0))
    }

    /// In series, the pack holds what its smallest cell does.
    pub fn capacity(&self) -> Option<AmpHours> {
        self.smallest_cell().map(|(_, capacity)| capacity)
    }

    pub fn state_of_health(&self) -> Option<f64> {
        self.capacity().map(|capacity| (capacity / self.rated).min(1.0))
    }

    pub fn most_resistive_cell(&self) -> Option<usize> {
        let known = |cell| Some((cell, self.cell_resistance(cell)?.get()));
        let cells = (0..self.resistances.len()).filter_map(known);
        cells.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(cell, _)| cell)
    }

    /// Each with its share of the rated capacity.
    pub fn weak_cells(&self, policy: &HealthPolicy) -> Vec<(usize, f64)> {
        (0..self.capacities.len())
            .filter_map(|cell| Some((cell, self.cell_capacity(cell)? / self.rated)))
            .filter(|(_, share)| *share < policy.weak_fraction)
            .collect()
    }

    /// Each with its resistance as a multiple of the median.
    pub fn resistive_cells(&self, policy: &HealthPolicy) -> Vec<(usize, f64)> {
        let mut sorted: Vec<f64> = self.resistances.iter().map(|ohms| ohms.0).collect();
        sorted.sort_by(f64::total_cmp);
        let median = sorted.get(sorted.len().saturating_sub(1) / 2);
        let Some(median) = median.filter(|ohms| **ohms > 0.0 && self.evidence >= ENOUGH_TO_WARN)
        else {
            return Vec::new();
        };
        let multiples = self.resistances.iter().map(|ohms| ohms.0 / median).enumerate();
        multiples.filter(|(_, multiple)| *multiple > policy.resistance_factor).collect()
    }
}
