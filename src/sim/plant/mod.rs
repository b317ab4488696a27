//! The plant: the modelled pack, and what each sensor on it sees.

pub mod cell;
pub mod extras;
pub mod log;
mod pack;

pub use pack::{Plant, Probe, Sense};
