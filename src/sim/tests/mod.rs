//! The whole daemon against the simulator, on the virtual clock.

mod bad_data;
mod built_in_lap;
mod can_link;
mod car_dbc;
mod car_devices;
mod cell_sensors;
pub mod contactors;
mod cross_checks;
mod fixtures;
mod front_ends;
mod general_inputs;
mod latch;
mod latch_storage;
mod lcd;
mod management;
mod random_faults;
mod rig;
mod safety_cases;
mod sensors;
mod stalls;
mod storage_events;
mod trips;

pub use front_ends::Bare;
pub use rig::Rig;
