//! CAN signals as a DBC file describes them: reading such a file, and packing and unpacking.

mod database;
mod signal;
#[cfg(test)]
mod tests;
pub mod unit;
mod unused;

pub use database::{Database, Flaw, Message};
pub use signal::{Encoding, Multiplexer, Signal};
