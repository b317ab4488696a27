//! What can go wrong with one chip of a daisy chain, while the others are sound.

use std::any::Any;

use crate::chips::isospi::ChainWiring;
use crate::config::Settings;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChipFault {
    /// The cable that leads to it is cut.
    ChainBreak,
    /// It returns to its power-up state, once.
    Reset,
    /// Its command counter stands still.
    CommandCounter,
    /// Its two filters or converters disagree on one cell.
    Redundancy,
    /// Its multiplexer seems to obey, and stays on the first sensor.
    StuckMultiplexer,
    /// Its multiplexer does not acknowledge, or has its first address line shorted.
    MultiplexerSelect,
}

impl ChipFault {
    /// By their names in a scenario.
    pub const ALL: [(&str, Self); 6] = [
        ("chain-break", Self::ChainBreak),
        ("chip-reset", Self::Reset),
        ("command-counter", Self::CommandCounter),
        ("redundancy", Self::Redundancy),
        ("stuck-multiplexer", Self::StuckMultiplexer),
        ("multiplexer-select", Self::MultiplexerSelect),
    ];

    /// Whether the chip that measures this cell, counted from 0, can fail so.
    pub fn can_befall(self, cell: usize, settings: &Settings) -> bool {
        chains(settings).any(|chain| {
            let (model, mut boards) = (chain.family.model(), chain.boards.iter());
            boards.find(|board| board.cells.contains(&cell)).is_some_and(|board| match self {
                Self::ChainBreak | Self::Reset => true,
                Self::CommandCounter => model.has_counter,
                Self::Redundancy => model.name != "LTC6811",
                Self::StuckMultiplexer | Self::MultiplexerSelect => {
                    chain.multiplexer.is_some() && !board.thermistors.cells.is_empty()
                }
            })
        })
    }
}

pub fn chains(settings: &Settings) -> impl Iterator<Item = &ChainWiring> {
    settings.sources.iter().filter_map(|it| (it.device.wiring.as_ref() as &dyn Any).downcast_ref())
}
