//! The chips' checksums, as shift registers with their taps.

/// x^15 + x^14 + x^10 + x^8 + x^7 + x^4 + x^3 + 1, and x^10 + x^7 + x^3 + x^2 + x + 1.
const TAPS_15: u16 = 1 << 14 | 1 << 10 | 1 << 8 | 1 << 7 | 1 << 4 | 1 << 3 | 1;
const TAPS_10: u16 = 1 << 7 | 1 << 3 | 1 << 2 | 1 << 1 | 1;
const SEED: u16 = 1 << 4;
static BYTES_15: [u16; 256] = table(15, TAPS_15, 8);
static BYTES_10: [u16; 256] = table(10, TAPS_10, 8);
static COUNTERS_10: [u16; 256] = table(10, TAPS_10, 6);

/// What an empty register holds after each value of so many `bits` has been clocked in.
const fn table(width: u32, taps: u16, bits: u32) -> [u16; 256] {
    let (mut table, mut value) = ([0; 256], 0);
    while value < 1 << bits {
        let (mut register, mut bit) = (0_u16, bits);
        while bit > 0 {
            bit -= 1;
            let feedback = ((value >> bit) as u16 ^ register >> (width - 1)) & 1;
            register = (register << 1 & ((1 << width) - 1)) ^ (feedback * taps);
        }
        table[value] = register;
        value += 1;
    }
    table
}

pub fn of_15(bytes: &[u8]) -> [u8; 2] {
    let mut register = SEED;
    for byte in bytes {
        register = (register << 8 & 0x7fff) ^ BYTES_15[usize::from((register >> 7) as u8 ^ byte)];
    }
    (register << 1).to_be_bytes()
}

pub fn of_10(bytes: &[u8], counter: u8) -> [u8; 2] {
    let mut register = SEED;
    for byte in bytes {
        register = (register << 8 & 0x3ff) ^ BYTES_10[usize::from((register >> 2) as u8 ^ byte)];
    }
    register = (register << 6 & 0x3ff) ^ COUNTERS_10[usize::from((register >> 4) as u8 ^ counter)];
    [counter << 2 | (register >> 8) as u8, register as u8]
}
