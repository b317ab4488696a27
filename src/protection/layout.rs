//! Which channel plays which part in the pack.

use crate::channel::{ChannelId, Reading};
use crate::units::Volts;

#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    /// One for every cell, from the negative end.
    pub cell_voltages: Vec<ChannelId>,
    /// One for every cell; `None` where a cell has no sensor.
    pub cell_temperatures: Vec<Option<ChannelId>>,
    pub pack_voltage: Option<ChannelId>,
    pub pack_current: ChannelId,
    pub current_source: CurrentSource,
    pub shunt_temperature: Option<ChannelId>,
    pub fuse_temperature: Option<ChannelId>,
    pub air_temperature: Option<ChannelId>,
    /// Every channel that a chip reads and whose loss opens the relay, and `pack_current`.
    pub protected: Vec<ChannelId>,
}

/// The channels from which `pack.current` is worked out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CurrentSource {
    Bidirectional(ChannelId),
    OneWay { discharge: ChannelId, charge: Option<ChannelId> },
}

/// The lowest and highest cell, each as (cell from 1, value).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extremes {
    pub lowest: (usize, f64),
    pub highest: (usize, f64),
}

impl Layout {
    pub fn cells(&self) -> usize {
        self.cell_voltages.len()
    }

    pub fn sum_of_cells(&self, readings: &[Reading]) -> Option<Volts> {
        self.cell_voltages.iter().map(|id| readings[id.0].good_as::<Volts>()).sum()
    }

    /// `None` if any cell is unknown, since that one could be the extreme.
    pub fn voltage_extremes(&self, readings: &[Reading]) -> Option<Extremes> {
        extremes(self.cell_voltages.iter().copied().map(Some), readings)
    }

    pub fn temperature_extremes(&self, readings: &[Reading]) -> Option<Extremes> {
        extremes(self.cell_temperatures.iter().copied(), readings)
    }
}

fn extremes(
    channels: impl Iterator<Item = Option<ChannelId>>,
    readings: &[Reading],
) -> Option<Extremes> {
    let mut found: Option<Extremes> = None;
    for (cell, id) in (1..).zip(channels) {
        let Some(id) = id else { continue };
        let this = (cell, readings[id.0].good()?);
        let so_far = found.get_or_insert(Extremes { lowest: this, highest: this });
        if this.1 < so_far.lowest.1 {
            so_far.lowest = this;
        }
        if this.1 > so_far.highest.1 {
            so_far.highest = this;
        }
    }
    found
}
