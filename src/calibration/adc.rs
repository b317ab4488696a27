//! A converter's errors, from its codes over a fine ramp. The ideal converter steps up to code k at
//! k − ½ LSB, and one LSB is the reference over 2^bits.

use serde::Serialize;

use crate::units::Volts;

/// A coarser ramp jumps over narrow codes, which would then count as missing.
const MAX_RAMP_STEP_LSB: f64 = 0.5;
const MIN_COVERAGE: f64 = 0.8;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct AdcErrors {
    /// How late the first transition comes.
    pub offset_lsb: f64,
    /// How late the last one comes, once the offset is taken out.
    pub gain_lsb: f64,
    /// The farthest that a transition is from the line through the first and the last.
    pub inl_lsb: f64,
    pub inl_code: u32,
    /// The most that a code's width differs from 1 LSB.
    pub dnl_lsb: f64,
    pub dnl_code: u32,
    /// The farthest that a transition is from the ideal one, with nothing taken out.
    pub transition_lsb: f64,
    /// That, and the ½ LSB of rounding that the ideal converter has too.
    pub absolute_lsb: f64,
    pub missing_codes: Vec<u32>,
    /// Unless these are the converter's own ends, the offset and gain are extrapolated.
    pub codes_seen: (u32, u32),
    /// ± on each transition, from the ramp's steps.
    pub resolution_lsb: f64,
    /// The most that the code falls while the voltage rises.
    pub largest_fall: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum RampError {
    #[error("the ramp covers only codes {0} to {1} of 0 to {2}")]
    Short(u32, u32, u32),
    #[error("the ramp moves {0:.2} LSB in one step, too far to find each transition")]
    Coarse(f64),
}

/// `samples` may be in any order. `bits` is 2 to 24, and every code fits in it.
pub fn analyse(
    mut samples: Vec<(Volts, u32)>,
    bits: u8,
    reference: Volts,
) -> Result<AdcErrors, RampError> {
    let top = (1_u32 << bits) - 1;
    let lsb = reference / f64::from(top + 1);
    samples.sort_by(|a, b| a.0.0.total_cmp(&b.0.0).then(a.1.cmp(&b.1)));
    let falls = samples.array_windows().map(|[a, b]| a.1.saturating_sub(b.1));
    let largest_fall = falls.max().unwrap_or(0);
    let (inputs, mut codes): (Vec<f64>, Vec<u32>) =
        samples.iter().map(|(volts, code)| (*volts / lsb, *code)).unzip();
    codes.sort_unstable();
    let (lowest, highest) =
        (codes.first().copied().unwrap_or(0), codes.last().copied().unwrap_or(0));
    if f64::from(highest - lowest) < MIN_COVERAGE * f64::from(top) {
        return Err(RampError::Short(lowest, highest, top));
    }

    // A transition is where as many samples lie below it as gave a lower code. Unlike the first
    // sample to give the code, that is not pulled early by noise.
    let mut ramp_step = 0.0_f64;
    let transitions: Vec<(u32, f64)> = (lowest + 1..=highest)
        .map(|code| {
            let below = codes.partition_point(|seen| *seen < code);
            ramp_step = ramp_step.max(inputs[below] - inputs[below - 1]);
            (code, inputs[below].midpoint(inputs[below - 1]))
        })
        .collect();
    if ramp_step > MAX_RAMP_STEP_LSB * 1.05 {
        return Err(RampError::Coarse(ramp_step));
    }

    let late = |(code, input): (u32, f64)| input - (f64::from(code) - 0.5);
    let [first, .., last] = transitions[..] else {
        return Err(RampError::Short(lowest, highest, top));
    };
    let per_code = (late(last) - late(first)) / f64::from(last.0 - first.0);
    let line = |code: u32| late(first) + per_code * (f64::from(code) - f64::from(first.0));
    let widths = transitions.array_windows().map(|[start, end]| (start.0, end.1 - start.1));
    let (inl_code, inl_lsb) = largest(transitions.iter().map(|at| (at.0, late(*at) - line(at.0))));
    let (dnl_code, dnl_lsb) = largest(widths.map(|(code, width)| (code, width - 1.0)));
    let ends = [1, top].map(|code| (code, line(code)));
    let (_, transition_lsb) = largest(transitions.iter().map(|at| (at.0, late(*at))).chain(ends));
    Ok(AdcErrors {
        offset_lsb: line(1),
        gain_lsb: line(top) - line(1),
        inl_lsb,
        inl_code,
        dnl_lsb,
        dnl_code,
        transition_lsb,
        absolute_lsb: transition_lsb + 0.5,
        missing_codes: (lowest..highest)
            .filter(|code| codes.binary_search(code).is_err())
            .collect(),
        codes_seen: (lowest, highest),
        resolution_lsb: ramp_step / 2.0,
        largest_fall,
    })
}

/// The code whose error is largest, and that error's size.
fn largest(errors: impl Iterator<Item = (u32, f64)>) -> (u32, f64) {
    let sizes = errors.map(|(code, error)| (code, error.abs()));
    sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Three bits on 8 V, so that a volt is an LSB.
    fn ramp(transitions: [f64; 7], per_lsb: u32) -> Result<AdcErrors, RampError> {
        let sample =
            |volts: f64| (Volts(volts), transitions.partition_point(|at| *at <= volts) as u32);
        let inputs =
            (0..8 * per_lsb).rev().map(|step| (f64::from(step) + 0.5) / f64::from(per_lsb));
        analyse(inputs.map(sample).collect(), 3, Volts(8.0))
    }

    fn assert_figures(errors: &AdcErrors, expected: [f64; 5]) {
        let AdcErrors { offset_lsb, gain_lsb, inl_lsb, dnl_lsb, absolute_lsb, .. } = *errors;
        let found = [offset_lsb, gain_lsb, inl_lsb, dnl_lsb, absolute_lsb];
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9), "{found:?}");
    }

    #[test]
    fn the_ideal_converter_has_only_its_rounding() {
        let errors = ramp([0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5], 10).unwrap();
        assert_figures(&errors, [0.0, 0.0, 0.0, 0.0, 0.5]);
    }

    #[test]
    fn each_error_is_told_from_the_others() {
        // Offset 0.3, then 0.1 more for each code; the step to code 3 is a further 0.4 early.
        let errors = ramp([0.8, 1.9, 2.6, 4.1, 5.2, 6.3, 7.4], 10).unwrap();
        assert_figures(&errors, [0.3, 0.6, 0.4, 0.5, 1.4]);
        assert_eq!((errors.inl_code, errors.dnl_code), (3, 3));
    }

    #[test]
    fn a_missing_code_has_no_width() {
        let errors = ramp([0.5, 1.5, 3.0, 3.0, 4.5, 5.5, 6.5], 10).unwrap();
        assert_eq!((errors.missing_codes, errors.dnl_lsb), (vec![3], 1.0));
    }

    #[test]
    fn a_transition_below_the_ramp_is_extrapolated() {
        let errors = ramp([-0.2, 0.8, 1.8, 2.8, 3.8, 4.8, 5.8], 10).unwrap();
        assert_figures(&errors, [-0.7, 0.0, 0.0, 0.0, 1.2]);
    }

    #[test]
    fn a_coarse_or_short_ramp_is_refused() {
        assert_eq!(ramp([0.6, 1.6, 2.6, 3.6, 4.6, 5.6, 6.6], 1), Err(RampError::Coarse(1.0)));
        assert_eq!(ramp([1.0, 3.0, 5.0, 7.0, 9.0, 11.0, 13.0], 10), Err(RampError::Short(0, 4, 7)));
    }

    #[test]
    fn a_ramp_is_judged_by_the_codes_it_spans_and_resolves_half_its_step() {
        let top_only = (50..80).map(|step| (Volts(f64::from(step) / 10.0), step / 10)).collect();
        assert_eq!(analyse(top_only, 3, Volts(8.0)), Err(RampError::Short(5, 7, 7)));
        let errors = ramp([0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5], 10).unwrap();
        assert!((errors.resolution_lsb - 0.05).abs() < 1e-9);
    }
}
