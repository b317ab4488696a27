//! Protection: limits, the latch and the state machine. Nothing here touches a device, a file or a clock: readings and the time go
//! in, and the relay's position comes out.

mod cell_set;
pub mod contactors;
pub mod cross_checks;
pub mod faults;
mod layout;
mod monitor;
mod recovery;
mod settings;
mod state_machine;
#[cfg(test)]
mod tests;
mod trickle;

pub use cell_set::CellSet;
pub use layout::{CurrentSource, Extremes, Layout, LeftOut};
pub use recovery::{Direction, Recovery};
pub use settings::{
    Limits, ProtectionSettings, Ratings, SensorAccuracy, SensorLimit, Sustained, Timing,
};
pub use state_machine::{Protection, Refusal, Sensed, State};
