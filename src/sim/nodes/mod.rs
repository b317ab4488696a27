//! The other devices on the car's CAN bus.

pub mod charger;
pub mod inverter;
