//! The arithmetic of Xicor's note on current accuracy, for the amplifier's four ranges.

use crate::chips::max1116x::MAX_SPREAD;
use crate::input::Section;
use crate::units::{Quantity, Volts};

/// Nominal.
pub const GAINS: [f64; 4] = [10.0, 25.0, 80.0, 160.0];
/// In each direction.
pub const SAMPLES: usize = 20;
/// What the output can swing either way from the highest bias.
pub const FULL_SCALE: Volts = Volts(1.5);
/// A range is entered below the first output, and left above the second.
const ENTER: Volts = Volts(1.0);
const LEAVE: Volts = Volts(1.3);

pub const OFFSETS_KEY: &str = "range_offsets_v";
pub const GAINS_KEY: &str = "range_gains";
/// How far a believable chip is from ideal.
pub const MAX_OFFSET: Volts = Volts(0.1);
pub const MAX_GAIN_ERROR: f64 = 0.1;

/// The channel with a range's uncorrected output.
pub fn output_channel(gain: f64) -> String {
    format!("x3100.gain_{gain}")
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ranges {
    pub offsets: [f64; 4],
    pub gains: [f64; 4],
}

impl Ranges {
    /// The note's means over its devices, for a chip that has not been calibrated.
    pub const TYPICAL: Self =
        Self { offsets: [0.000_668, 0.0017, 0.0057, 0.011], gains: [9.77, 24.53, 79.24, 160.17] };

    pub fn read(entry: &Section<'_>) -> Self {
        let four = |key, believable: fn(f64, f64) -> bool| {
            let numbers = <[f64; 4]>::try_from(entry.numbers(key)?).ok();
            let numbers = numbers
                .filter(|all| all.iter().zip(GAINS).all(|(one, gain)| believable(*one, gain)));
            if numbers.is_none() {
                let what =
                    "these are not four believable figures, for the gains 10, 25, 80 and 160";
                entry.refuse(key, what, "remove the key, then run `packctl calibrate x3100`");
            }
            numbers
        };
        let offsets = four(OFFSETS_KEY, |offset, _| offset.abs() <= MAX_OFFSET.0);
        let gains = four(GAINS_KEY, |gain, nominal| (gain / nominal - 1.0).abs() <= MAX_GAIN_ERROR);
        Self {
            offsets: offsets.unwrap_or(Self::TYPICAL.offsets),
            gains: gains.unwrap_or(Self::TYPICAL.gains),
        }
    }

    /// The voltage across the sense resistor.
    pub fn input(&self, range: usize, output: Volts) -> Volts {
        (output - Volts(self.offsets[range])) / self.gains[range]
    }
}

/// The range for the next reading.
pub fn follow(range: usize, input: Volts) -> usize {
    let fits =
        |next: &usize| input.abs() * GAINS[*next] < if *next == range { LEAVE } else { ENTER };
    (0..GAINS.len()).rfind(fits).unwrap_or(0)
}

/// The mean without the highest and the lowest, and without any other that is far from the median,
/// since a spike and a bad transfer can come together.
pub fn trimmed_mean(mut samples: [Volts; SAMPLES]) -> Volts {
    samples.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let near = |sample: &Volts| (*sample - samples[SAMPLES / 2]).abs() <= MAX_SPREAD;
    let kept = || samples[1..SAMPLES - 1].iter().copied().filter(near);
    kept().sum::<Volts>() / kept().count() as f64
}
