//! CAN: the frames that packd broadcasts, their DBC file, and the answers to queries.

mod broadcast;
mod car_frames;
mod charger;
pub mod check;
pub mod dbc;
pub mod isotp;
mod lfev;
pub mod load;
mod native;
mod native_contactors;
mod native_management;
pub mod port;
pub mod sender;
pub mod sender_tasks;
mod sensors;
pub mod service;
mod signal;
pub mod socketcand;
#[cfg(test)]
mod tests;
pub mod uds;

pub use broadcast::Broadcaster;
pub use port::Port;
