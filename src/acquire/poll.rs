//! Reading one chip until its answer can be believed.

use std::time::Duration;

use crate::chips::{Chip, ChipError, Device, Sample};
use crate::protection::Timing;

/// Reads of one chip in one scan: a bad transfer, a new sample between two reads, and its confirmation.
const MAX_READS: u32 = 4;
/// A change of one step is noise or drift. Anything more could be a flipped bit.
const JUMP_STEPS: f64 = 1.5;

/// The rules' 500 ms for lost messages, less 20 ms for the relay.
const MAX_SILENCE: Duration = Duration::from_millis(480);
/// At a longer one, a chip that is left alone for 300 ms may not be read again within that.
const MAX_STRICT_PERIOD: Duration = Duration::from_millis(100);

/// For how long a repeated answer counts as a new one, if a dead chip is still to be lost in time.
pub fn max_repeat(timing: &Timing) -> Duration {
    if timing.period > MAX_STRICT_PERIOD {
        return Duration::MAX;
    }
    MAX_SILENCE.saturating_sub(timing.lost_after)
}

/// How an answer compares with the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    None,
    /// No voltage has moved by more than one step.
    Slight,
    Jump,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Attempt {
    Believed(Change),
    Again,
    GaveUp(ChipError),
}

#[derive(Clone, Copy)]
struct Input {
    step: f64,
    is_voltage: bool,
    /// Converted anew for every read, so that noise or a changing load sets any two apart.
    is_live: bool,
}

impl Input {
    fn agrees(self, one: Sample, other: Sample) -> bool {
        let apart = one.value().zip(other.value()).map(|(one, other)| (one - other).abs());
        apart.map_or(one == other, |apart| apart <= JUMP_STEPS * self.step)
    }
}

pub struct Poller {
    chip: Box<dyn Chip>,
    confirm_jumps: bool,
    inputs: Vec<Input>,
    believed: Vec<Sample>,
    sign_of_life: Option<u16>,
    /// This scan's answers that wait to be confirmed, one after another.
    candidates: Vec<Sample>,
    latest: Vec<Sample>,
    reads: u32,
    /// Bad transfers since `take_bad`.
    bad: u32,
}

impl Poller {
    pub fn new(chip: Box<dyn Chip>, device: &Device) -> Self {
        let blank = vec![Sample::Pending; device.inputs.len()];
        Self {
            chip,
            confirm_jumps: device.confirm_jumps,
            inputs: (device.inputs.iter())
                .map(|input| Input {
                    step: input.step,
                    is_voltage: input.unit == "V",
                    is_live: device.is_live(input),
                })
                .collect(),
            believed: blank.clone(),
            sign_of_life: None,
            candidates: Vec::with_capacity(blank.len() * MAX_READS as usize),
            latest: blank,
            reads: 0,
            bad: 0,
        }
    }

    /// Reads the chip once.
    pub fn attempt(&mut self) -> Attempt {
        self.reads += 1;
        let error = match self.chip.read(&mut self.latest) {
            Ok(()) => match self.judge() {
                Some(change) => return self.finish(Attempt::Believed(change)),
                None => ChipError::Garbled("no two reads agree"),
            },
            Err(error @ ChipError::Reports(..)) => return self.finish(Attempt::GaveUp(error)),
            Err(error) => {
                self.bad += 1;
                error
            }
        };
        if self.reads < MAX_READS {
            return Attempt::Again;
        }
        self.bad += self.candidates().count().saturating_sub(1) as u32;
        self.finish(Attempt::GaveUp(error))
    }

    fn judge(&mut self) -> Option<Change> {
        if self.confirm_jumps && !self.confirm() {
            self.candidates.extend(&self.latest);
            return None;
        }
        self.bad += self.candidates().filter(|answer| self.was_garbled(answer)).count() as u32;
        let before = std::mem::replace(&mut self.sign_of_life, self.chip.sign_of_life());
        let moved = before.zip(self.sign_of_life).map_or(0, |(before, now)| before.abs_diff(now));
        let same = self.latest == self.believed && moved == 0;
        let voltage_jumped =
            moved > 1 || self.jumps_from(&self.believed).any(|input| input.is_voltage);
        self.believed.clone_from(&self.latest);
        Some(match (same, voltage_jumped) {
            (true, _) => Change::None,
            (false, false) => Change::Slight,
            (false, true) => Change::Jump,
        })
    }

    /// The inputs that the chip holds between conversions must all repeat one earlier answer. A live
    /// one that repeats none becomes the median of three reads, which lies between two good ones.
    fn confirm(&mut self) -> bool {
        let earlier = || self.candidates().chain([&self.believed[..]]);
        if !earlier().any(|answer| self.jumps_from(answer).all(|input| input.is_live)) {
            return false;
        }
        let repeats = |this: &Self, at: usize| {
            let mut earlier = this.candidates().chain([&this.believed[..]]);
            earlier.any(|answer| this.inputs[at].agrees(answer[at], this.latest[at]))
        };
        let count = self.inputs.len();
        let Some(last_two) = self.candidates.len().checked_sub(2 * count) else {
            return (0..count).all(|at| repeats(self, at));
        };
        for at in 0..count {
            if !repeats(self, at) {
                let [first, second] =
                    [0, count].map(|answer| self.candidates[last_two + answer + at]);
                let mut three = [first, second, self.latest[at]];
                let key = |sample: &Sample| sample.value().unwrap_or(f64::MIN);
                three.sort_unstable_by(|one, other| key(one).total_cmp(&key(other)));
                self.latest[at] = three[1];
            }
        }
        true
    }

    fn candidates(&self) -> impl Iterator<Item = &[Sample]> {
        self.candidates.chunks(self.inputs.len().max(1))
    }

    /// Whether a held value left the believed one and came back. One that moved on may have been
    /// overtaken by a new conversion.
    fn was_garbled(&self, answer: &[Sample]) -> bool {
        self.inputs.iter().enumerate().any(|(at, input)| {
            let as_before = |sample| input.agrees(sample, self.believed[at]);
            !input.is_live && !as_before(answer[at]) && as_before(self.latest[at])
        })
    }

    fn jumps_from(&self, earlier: &[Sample]) -> impl Iterator<Item = Input> {
        let pairs = self.latest.iter().zip(earlier).zip(&self.inputs);
        pairs.filter_map(|((now, then), input)| (!input.agrees(*now, *then)).then_some(*input))
    }

    fn finish(&mut self, attempt: Attempt) -> Attempt {
        self.reads = 0;
        self.candidates.clear();
        attempt
    }

    pub fn believed(&self) -> &[Sample] {
        &self.believed
    }

    pub fn take_bad(&mut self) -> u32 {
        std::mem::take(&mut self.bad)
    }

    pub fn chip(&mut self) -> &mut dyn Chip {
        self.chip.as_mut()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::channel::Channel;
    use crate::hal::BusError;

    struct Replies(std::vec::IntoIter<Option<f64>>);

    impl Chip for Replies {
        fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
            samples.fill(Sample::Value(self.0.next().unwrap().ok_or(BusError::NoAcknowledge)?));
            Ok(())
        }
    }

    /// Polls a board that last showed 3.3 V until it has given all of `replies`.
    fn poll(replies: &[Option<f64>]) -> (Attempt, Sample, u32) {
        poll_aged(Duration::from_millis(256), replies)
    }

    fn poll_aged(sample_age: Duration, replies: &[Option<f64>]) -> (Attempt, Sample, u32) {
        let device = crate::config::reference().sources[0].device.clone();
        let device =
            Device { inputs: vec![Channel { sample_age, ..device.inputs[0].clone() }], ..device };
        let all = [&[Some(3.3), Some(3.3)], replies].concat();
        let mut poller = Poller::new(Box::new(Replies(all.into_iter())), &device);
        let attempts: Vec<Attempt> = (0..replies.len() + 2).map(|_| poller.attempt()).collect();
        assert!(
            attempts[2..attempts.len() - 1].iter().all(|attempt| *attempt == Attempt::Again),
            "{attempts:?}"
        );
        (attempts[attempts.len() - 1], poller.believed()[0], poller.take_bad())
    }

    #[test]
    fn one_step_is_believed_at_once_and_a_jump_on_the_second_read() {
        assert_eq!(
            poll(&[Some(3.306)]),
            (Attempt::Believed(Change::Slight), Sample::Value(3.306), 0)
        );
        assert_eq!(
            poll(&[Some(4.0), Some(4.0)]),
            (Attempt::Believed(Change::Jump), Sample::Value(4.0), 0)
        );
    }

    #[test]
    fn a_bad_transfer_is_read_again_and_counted() {
        let unchanged = (Attempt::Believed(Change::None), Sample::Value(3.3), 1);
        assert_eq!(poll(&[Some(4.836), Some(3.3)]), unchanged);
        assert_eq!(poll(&[Some(3.288), Some(3.3)]), unchanged);
        assert_eq!(poll(&[None, Some(3.3)]), unchanged);
    }

    #[test]
    fn a_live_input_takes_the_median_of_three_wherever_the_bad_transfer_falls() {
        for replies in [[4.8, 3.2, 3.25], [3.25, 0.9, 3.35], [3.2, 3.25, 4.8]] {
            let believed = (Attempt::Believed(Change::Jump), Sample::Value(3.25), 0);
            assert_eq!(poll_aged(Duration::ZERO, &replies.map(Some)), believed);
        }
    }

    #[test]
    fn a_chip_that_never_agrees_with_itself_gives_no_value() {
        let (attempt, believed, _) = poll(&[Some(1.0), Some(2.0), None, Some(5.0)]);
        assert!(matches!(attempt, Attempt::GaveUp(_)));
        assert_eq!(believed, Sample::Value(3.3));
    }
}
