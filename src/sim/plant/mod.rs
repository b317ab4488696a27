//! The plant: the modelled pack, and what each sensor on it sees.

pub mod cell;
mod chip_fault;
pub mod contactors;
pub mod extras;
mod harm;
pub mod link;
pub mod log;
mod pack;
pub mod relay;
mod sensor_error;
pub mod thermistor;

pub use chip_fault::{ChipFault, chains};
pub use harm::{Harm, HarmMonitor};
pub use pack::{Plant, Probe, Sense};
pub use sensor_error::SensorError;
