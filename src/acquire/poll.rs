//! Reading one chip until its answer can be believed.

use crate::chips::{Chip, ChipError, Device, Sample};

/// Reads of one chip in one scan: a bad transfer, a new sample between two reads, and its confirmation.
const MAX_READS: u32 = 4;
/// A change of one step is noise or drift. Anything more could be a flipped bit.
const JUMP_STEPS: f64 = 1.5;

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

pub struct Poller {
    chip: Box<dyn Chip>,
    confirm_jumps: bool,
    /// Each input's step, and whether it is a voltage.
    steps: Vec<(f64, bool)>,
    believed: Vec<Sample>,
    sign_of_life: Option<u16>,
    /// An answer that jumped and waits for a second read.
    candidate: Vec<Sample>,
    has_candidate: bool,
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
            steps: device.inputs.iter().map(|input| (input.step, input.unit == "V")).collect(),
            believed: blank.clone(),
            sign_of_life: None,
            candidate: blank.clone(),
            has_candidate: false,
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
            Err(error) => {
                self.bad += 1;
                error
            }
        };
        if self.reads < MAX_READS { Attempt::Again } else { self.finish(Attempt::GaveUp(error)) }
    }

    fn judge(&mut self) -> Option<Change> {
        let jumped = self.jumps_from(&self.believed).next().is_some();
        let confirmed = self.has_candidate && self.jumps_from(&self.candidate).next().is_none();
        if self.has_candidate && !confirmed {
            self.bad += 1;
        }
        if jumped && self.confirm_jumps && !confirmed {
            self.candidate.clone_from(&self.latest);
            self.has_candidate = true;
            return None;
        }
        let before = std::mem::replace(&mut self.sign_of_life, self.chip.sign_of_life());
        let moved = before.zip(self.sign_of_life).map_or(0, |(before, now)| before.abs_diff(now));
        let same = self.latest == self.believed && moved == 0;
        let voltage_jumped =
            moved > 1 || self.jumps_from(&self.believed).any(|is_voltage| is_voltage);
        self.believed.clone_from(&self.latest);
        Some(match (same, voltage_jumped) {
            (true, _) => Change::None,
            (false, false) => Change::Slight,
            (false, true) => Change::Jump,
        })
    }

    /// For each input that has jumped, whether it is a voltage.
    fn jumps_from(&self, earlier: &[Sample]) -> impl Iterator<Item = bool> {
        self.latest.iter().zip(earlier).zip(&self.steps).filter_map(
            |((now, then), &(step, is_voltage))| {
                let apart = now.value().zip(then.value()).map(|(now, then)| (now - then).abs());
                apart.map_or(now != then, |apart| apart > JUMP_STEPS * step).then_some(is_voltage)
            },
        )
    }

    fn finish(&mut self, attempt: Attempt) -> Attempt {
        (self.reads, self.has_candidate) = (0, false);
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
        let device = crate::config::reference().sources[0].device.clone();
        let device = Device { inputs: device.inputs[..1].to_vec(), ..device };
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
    fn a_chip_that_never_agrees_with_itself_gives_no_value() {
        let (attempt, believed, _) = poll(&[Some(1.0), Some(2.0), None, Some(5.0)]);
        assert!(matches!(attempt, Attempt::GaveUp(_)));
        assert_eq!(believed, Sample::Value(3.3));
    }
}
