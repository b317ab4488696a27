//! Queries over CAN: a UDS (ISO 14229-1) server, and what its clients must agree on.

pub mod file;
pub mod identifiers;
pub mod server;
mod task;
pub mod trouble_codes;

pub use automotive_diag::uds::{UdsCommand as Service, UdsError as Refusal};
pub use task::serve;

use crate::hal::Id;

/// Every pack hears this one.
pub const TO_ALL: Id = Id::Standard(0x7df);
/// Added to a service's number in its positive reply.
pub const POSITIVE: u8 = 0x40;
pub const NEGATIVE: u8 = 0x7f;

pub fn request_id(pack: u8) -> Id {
    Id::Standard(0x7e4 + u16::from(pack))
}

pub fn reply_id(pack: u8) -> Id {
    Id::Standard(0x7ec + u16::from(pack))
}

pub fn negative(service: u8, refusal: Refusal) -> Vec<u8> {
    vec![NEGATIVE, service, refusal as u8]
}
