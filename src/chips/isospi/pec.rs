//! The packet error codes: 15 bits on every command, and 10 on the ADBMS6830's data.

use crc::{Algorithm, Crc};

const fn algorithm(width: u8, poly: u16) -> Algorithm<u16> {
    let (refin, refout) = (false, false);
    Algorithm { width, poly, init: 0x0010, refin, refout, xorout: 0, check: 0, residue: 0 }
}

const POLYNOMIAL_10: u16 = 0x08f;
static CRC_15: Crc<u16> = Crc::<u16>::new(&algorithm(15, 0x4599));
static CRC_10: Crc<u16> = Crc::<u16>::new(&algorithm(10, POLYNOMIAL_10));

/// As it is sent: in the top bits of a word.
pub fn pec15(bytes: &[u8]) -> [u8; 2] {
    (CRC_15.checksum(bytes) << 1).to_be_bytes()
}

/// As it is sent: behind the six bits of the command counter, which it covers too.
pub fn pec10(bytes: &[u8], counter: u8) -> [u8; 2] {
    let shift = |crc: u16, _| (crc << 1 & 0x3ff) ^ if crc & 0x200 == 0 { 0 } else { POLYNOMIAL_10 };
    let crc = (0..6).fold(CRC_10.checksum(bytes) ^ u16::from(counter) << 4, shift);
    (u16::from(counter) << 10 | crc).to_be_bytes()
}
