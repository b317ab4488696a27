//! State of charge: a model of the cell, and an estimator that uses it. docs/soc.md gives the method.
//!
//! Inside this module a current is a `rate`: capacities per hour, positive in discharge. That is
//! what lets one model serve a cell of any size.

mod anchor;
mod belief;
mod corrector;
mod curve;
mod display;
mod gauge;
mod hypothesis;
mod idle;
mod model;
mod observation;
mod spike;
mod state;
#[cfg(test)]
mod tests;
mod trust;

pub use curve::Curve;
pub use gauge::{Gauge, GaugeSample};
pub use model::{
    CellModel, Depletion, History, ModelError, RELAXATIONS, Relaxation, Thermal, coldness,
};
pub use state::GaugeState;
