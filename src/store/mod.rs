//! SQLite and the latch file. `Recorder` decides what to write and when, without touching the disk; `Store` writes it.
//! The disk may fail or stall at any time, and the pack goes on.

mod backlog;
pub mod blob;
mod database;
mod fault_record;
mod health;
mod history;
mod latch_file;
mod latch_queue;
mod log_limit;
mod open;
mod prune;
pub mod read;
mod reconcile;
mod recorder;
mod rows;
mod state_row;
#[cfg(test)]
pub mod tests;

pub use database::{Store, StoreError};
pub use latch_file::{FoundLatch, LatchFile, LatchRecord};
pub use open::{Found, Refused};
pub use reconcile::{LastRun, reconcile};
pub use recorder::Recorder;
pub use rows::{Batch, Learned, State};

/// The CRC-32 of zlib and Ethernet.
pub static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
