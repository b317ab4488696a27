//! The ADS1115 on I2C: four inputs that share one 16-bit converter.
//!
//! The `ads1x1x` crate does not check which input a result belongs to, and after a reset or an
//! abandoned read it is another's.

use std::sync::Arc;
use std::time::Duration;

use super::conversion::device_with_inputs;
use super::wiring::{Context, I2cAddress, input};
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::hal::{Hardware, I2cPort, OpenError, i2c_time};
use crate::input::Section;
use crate::time::{Clock, Uptime};

const RESULT: u8 = 0;
const CONFIGURATION: u8 = 1;
/// Starts a conversion when written, and reads as set once that is over.
const START: u16 = 0x8000;
const SINGLE_SHOT_NO_COMPARATOR: u16 = 0x0103;
/// The bits of a rate, and its time on a clock 10 % slow (unconfirmed): 860 and 128 a second.
const QUICK: (u16, Duration) = (7 << 5, Duration::from_micros(1400));
const QUIET: (u16, Duration) = (4 << 5, Duration::from_millis(9));
const RANGES_V: [f64; 6] = [6.144, 4.096, 2.048, 1.024, 0.512, 0.256];
const PAIRS: [(&str, u16); 4] = [("0-1", 0), ("0-3", 1), ("1-3", 2), ("2-3", 3)];
const FIRST_SINGLE_ENDED: u16 = 4;

#[derive(Clone, Debug)]
pub struct Ads1115Wiring {
    pub at: I2cAddress,
    pub inputs: Vec<AdcInput>,
    /// Where it must not hold up its bus: it converts one input between reads, which come this often.
    pub in_background: Option<Duration>,
}

#[derive(Clone, Debug)]
pub struct AdcInput {
    pub channel: String,
    /// The multiplexer's code.
    pub selection: u16,
    /// The amplifier's code.
    range: u16,
    full_scale_v: f64,
}

impl AdcInput {
    pub fn read(section: &Section<'_>, channel: &str) -> Option<Self> {
        let selection = if section.require("input").is_text("input") {
            section.choice("input", &PAIRS)
        } else {
            section.integer_in("input", 0..=3).map(|pin: u16| FIRST_SINGLE_ENDED + pin)
        };
        let volts = section.number("range_v").unwrap_or(4.096);
        let found = (0..).zip(RANGES_V).find(|(_, range)| *range == volts);
        if found.is_none() {
            let remedy = format!("use one of {RANGES_V:?}");
            section.refuse("range_v", format!("the chip has no range of {volts} V"), remedy);
        }
        let (range, full_scale_v) = found?;
        Some(Self { channel: channel.to_owned(), selection: selection?, range, full_scale_v })
    }

    fn step(&self) -> f64 {
        self.full_scale_v / 32768.0
    }

    fn settings(&self, rate: u16) -> u16 {
        self.selection << 12 | self.range << 9 | rate | SINGLE_SHOT_NO_COMPARATOR
    }
}

pub fn address(entry: &Section<'_>) -> Option<I2cAddress> {
    I2cAddress::read(entry, 0x48..=0x4b)
}

pub fn configure(entry: &Section<'_>, _: &Context) -> Option<Device> {
    let at = address(entry);
    device_with_inputs(entry, AdcInput::read, |inputs| {
        let repeats = |(index, input): (usize, &AdcInput)| {
            inputs[..index].iter().any(|earlier| earlier.selection == input.selection)
        };
        if inputs.iter().enumerate().any(repeats) {
            entry.refuse("inputs", "two channels read the same input", "give each its own");
        }
        Some(Ads1115Wiring { at: at?, inputs, in_background: None }.device())
    })
}

impl Ads1115Wiring {
    pub fn device(self) -> Device {
        let count = self.inputs.len() as u32;
        let transfers = i2c_time(4) + i2c_time(5) * 3;
        let (read_time, age) = match self.in_background {
            Some(period) => (transfers, period * count),
            None => ((transfers + QUICK.1) * count, (transfers + QUICK.1) * count),
        };
        let channel = |adc: &AdcInput| {
            let lowest = if adc.selection < FIRST_SINGLE_ENDED { -adc.full_scale_v } else { 0.0 };
            input(&adc.channel, "V", (lowest, adc.full_scale_v), adc.step(), age)
        };
        let inputs = self.inputs.iter().map(channel).collect();
        // No two conversions of a live signal agree, so the driver reads each result twice instead.
        Device {
            confirm_jumps: false,
            ..self.at.device("ADS1115", inputs, read_time, self.clone())
        }
    }
}

impl Wiring for Ads1115Wiring {
    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        let (i2c, clock) = (hardware.i2c(&self.at.bus)?, hardware.clock(&self.at.bus));
        Ok(Box::new(Ads1115::new(i2c, clock, self.clone())))
    }
}

struct Ads1115 {
    i2c: I2cPort,
    clock: Arc<dyn Clock>,
    wiring: Ads1115Wiring,
    /// In the background: the input that is being converted, and when it will be done.
    running: Option<(usize, Uptime)>,
    results: Vec<Sample>,
}

impl Ads1115 {
    fn new(i2c: I2cPort, clock: Arc<dyn Clock>, wiring: Ads1115Wiring) -> Self {
        let results = vec![Sample::Pending; wiring.inputs.len()];
        Self { i2c, clock, wiring, running: None, results }
    }

    fn register(&mut self, register: u8) -> Result<u16, ChipError> {
        let mut bytes = [0; 2];
        self.i2c.write_read(self.wiring.at.address, &[register], &mut bytes)?;
        Ok(u16::from_be_bytes(bytes))
    }

    fn start(&mut self, index: usize, rate: u16) -> Result<(), ChipError> {
        let [high, low] = (START | self.wiring.inputs[index].settings(rate)).to_be_bytes();
        Ok(self.i2c.write(self.wiring.at.address, &[CONFIGURATION, high, low])?)
    }

    /// Until a conversion is over, the result register holds the one before.
    fn collect(&mut self, index: usize, rate: u16) -> Result<(), ChipError> {
        let state = self.register(CONFIGURATION)?;
        if state & !START != self.wiring.inputs[index].settings(rate) {
            return Err(ChipError::Garbled("a wrong configuration register"));
        }
        if state & START == 0 {
            return Err(ChipError::Stalled);
        }
        let word = self.register(RESULT)?;
        if self.register(RESULT)? != word {
            return Err(ChipError::Garbled("two reads of one result differ"));
        }
        let code = word.cast_signed();
        let volts = f64::from(code) * self.wiring.inputs[index].step();
        self.results[index] = Sample::new(volts, matches!(code, i16::MIN | i16::MAX));
        Ok(())
    }

    fn convert_all(&mut self) -> Result<(), ChipError> {
        (0..self.results.len()).try_for_each(|index| {
            self.start(index, QUICK.0)?;
            self.clock.sleep(QUICK.1);
            self.collect(index, QUICK.0)
        })
    }

    fn take_turn(&mut self) -> Result<(), ChipError> {
        let next = match self.running {
            Some((_, done)) if self.clock.now() < done => return Ok(()),
            Some((index, _)) => {
                self.collect(index, QUIET.0)?;
                (index + 1) % self.results.len()
            }
            None => 0,
        };
        self.start(next, QUIET.0)?;
        self.running = Some((next, self.clock.now() + QUIET.1));
        Ok(())
    }
}

impl Chip for Ads1115 {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let outcome =
            if self.wiring.in_background.is_some() { self.take_turn() } else { self.convert_all() };
        if outcome.is_err() {
            self.running = None;
            self.results.fill(Sample::Pending);
        }
        samples.iter_mut().zip(&self.results).for_each(|(sample, result)| *sample = *result);
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::Sample::{Pending, Saturated, Value};
    use super::*;
    use crate::chips::script;
    use crate::time::ManualClock;

    type Step<'a> = (&'a [u8], &'a [u8]);

    fn chip(pins: u16, in_background: bool, steps: &[Step<'_>]) -> Ads1115 {
        let input = |pin| AdcInput {
            channel: String::new(),
            selection: 4 + pin,
            range: 1,
            full_scale_v: 4.096,
        };
        let wiring = Ads1115Wiring {
            at: I2cAddress { bus: String::new(), address: 0x48 },
            inputs: (0..pins).map(input).collect(),
            in_background: in_background.then_some(Duration::from_millis(50)),
        };
        Ads1115::new(script::i2c(0x48, steps), Arc::new(ManualClock::default()), wiring)
    }

    fn read(answers: &[Step<'_>]) -> Result<[Sample; 1], ChipError> {
        let start: Step<'_> = (&[1, 0xc3, 0xe3], &[]);
        script::read(&mut chip(1, false, &[&[start], answers].concat()))
    }

    #[test]
    fn worked_bytes_decode() {
        for (bytes, volts) in [
            ([0x67, 0x20], Value(3.3)),
            ([0xff, 0xff], Value(-0.000125)),
            ([0x7f, 0xff], Saturated(4.095875)),
        ] {
            assert_eq!(read(&[(&[1], &[0xc3, 0xe3]), (&[0], &bytes), (&[0], &bytes)]), Ok([volts]));
        }
    }

    #[test]
    fn a_result_that_may_be_another_inputs_or_is_garbled_is_refused() {
        assert_eq!(read(&[(&[1], &[0x43, 0xe3])]), Err(ChipError::Stalled));
        for reset_or_dead in [[0x85, 0x83], [0x00, 0x00], [0xff, 0xff]] {
            assert!(matches!(read(&[(&[1], &reset_or_dead)]), Err(ChipError::Garbled(_))));
        }
        let flipped = read(&[(&[1], &[0xc3, 0xe3]), (&[0], &[0x27, 0x20]), (&[0], &[0x67, 0x20])]);
        assert!(matches!(flipped, Err(ChipError::Garbled(_))));
    }

    #[test]
    fn in_the_background_it_never_waits() {
        let result: Step<'_> = (&[0], &[0x67, 0x20]);
        let steps: [Step<'_>; 5] = [
            (&[1, 0xc3, 0x83], &[]),
            (&[1], &[0xc3, 0x83]),
            result,
            result,
            (&[1, 0xd3, 0x83], &[]),
        ];
        let mut chip = chip(2, true, &steps);
        assert_eq!(script::read(&mut chip), Ok([Pending; 2]));
        assert_eq!(script::read(&mut chip), Ok([Pending; 2]));
        chip.clock.sleep(Duration::from_millis(9));
        assert_eq!(script::read(&mut chip), Ok([Value(3.3), Pending]));
        assert_eq!(chip.clock.now(), Uptime::from_millis(9));
    }
}
