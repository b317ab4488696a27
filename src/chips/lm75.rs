//! The LM75 temperature sensor on I2C, and its 11-bit relatives (LM75A, LM75B).
//!
//! The `lm75` crate hides the raw bytes, which are all there is to tell a dead bus from 0 °C.

use std::sync::Arc;
use std::time::Duration;

use super::wiring::{Context, I2cAddress, input};
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::hal::{Hardware, I2cPort, OpenError, i2c_time};
use crate::input::Section;
use crate::time::{Clock, Uptime};

const TEMPERATURE_REGISTER: u8 = 0;
/// The alarm threshold, 80 °C from power-up; never written here.
const THRESHOLD_REGISTER: u8 = 3;
const RANGE: (f64, f64) = (-55.0, 125.0);
/// The longest conversion. On some makes any transfer starts it again, so the chip is left alone for
/// this long, and its last answer repeated.
const CONVERSION: Duration = Duration::from_millis(300);
/// That wait, and the age of the result when it is read: at most half the time since the read before.
const SAMPLE_AGE: Duration = Duration::from_millis(500);
/// In eighths of a degree. On a nine-bit part the bits below half a degree are undefined.
const MAX_DISAGREEMENT: u16 = 3;
/// From further away than this, a jump to exactly 0 °C is more likely a chip that has been reset.
const NEAR_ZERO_C: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct Lm75Wiring {
    pub at: I2cAddress,
    pub channel: String,
}

pub fn configure(entry: &Section<'_>, _: &Context) -> Option<Device> {
    let at = address(entry);
    let channel = entry.require("channel").text("channel")?.to_owned();
    Some(Lm75Wiring { at: at?, channel }.device())
}

pub fn address(entry: &Section<'_>) -> Option<I2cAddress> {
    I2cAddress::read(entry, 0x48..=0x4f)
}

impl Lm75Wiring {
    pub fn device(self) -> Device {
        let inputs = vec![input(&self.channel, "°C", RANGE, 0.5, SAMPLE_AGE)];
        // A second `read` would only repeat the first, so the driver confirms each answer itself.
        Device {
            confirm_jumps: false,
            ..self.at.device("LM75", inputs, i2c_time(5) * 2, self.clone())
        }
    }
}

impl Wiring for Lm75Wiring {
    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        let bus = &self.at.bus;
        Ok(Box::new(Lm75::new(hardware.i2c(bus)?, hardware.clock(bus), self.at.address)))
    }
}

struct Lm75 {
    i2c: I2cPort,
    clock: Arc<dyn Clock>,
    address: u8,
    celsius: f64,
    converted_at: Uptime,
    /// The last answer was a sudden 0 °C, and was passed over.
    doubted: bool,
}

impl Lm75 {
    fn new(i2c: I2cPort, clock: Arc<dyn Clock>, address: u8) -> Self {
        Self { i2c, clock, address, celsius: 0.0, converted_at: Uptime::ZERO, doubted: false }
    }

    fn register(&mut self, register: u8) -> Result<i16, ChipError> {
        let mut bytes = [0; 2];
        self.i2c.write_read(self.address, &[register], &mut bytes)?;
        Ok(i16::from_be_bytes(bytes))
    }

    fn refresh(&mut self) -> Result<(), ChipError> {
        let word = self.register(TEMPERATURE_REGISTER)?;
        if (self.register(TEMPERATURE_REGISTER)? >> 5).abs_diff(word >> 5) > MAX_DISAGREEMENT {
            return Err(ChipError::Garbled("two reads of one result differ"));
        }
        // All zeros and all ones are also real temperatures, so ask for something that is neither.
        if matches!(word, 0 | -1) && matches!(self.register(THRESHOLD_REGISTER)?, 0 | -1) {
            return Err(ChipError::Garbled("all zeros or all ones"));
        }
        self.converted_at = self.clock.now() + CONVERSION;
        self.doubted = word == 0 && self.celsius.abs() > NEAR_ZERO_C && !self.doubted;
        if !self.doubted {
            self.celsius = f64::from(word >> 5) / 8.0;
        }
        Ok(())
    }
}

impl Chip for Lm75 {
    fn repeated_for(&self) -> Duration {
        CONVERSION.saturating_sub(self.converted_at - self.clock.now())
    }

    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        if self.clock.now() >= self.converted_at {
            self.refresh()?;
        }
        let celsius = self.celsius;
        samples.fill(if celsius < RANGE.0 {
            Sample::Implausible
        } else {
            Sample::new(celsius, celsius >= RANGE.1)
        });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chips::script;
    use crate::time::ManualClock;

    /// The first step is made twice.
    fn read(steps: &[(&[u8], &[u8])]) -> Result<[Sample; 1], ChipError> {
        let i2c = script::i2c(0x48, &[&steps[..1], steps].concat());
        script::read(&mut Lm75::new(i2c, Arc::new(ManualClock::default()), 0x48))
    }

    #[test]
    fn worked_bytes_decode() {
        assert_eq!(read(&[(&[0], &[0x19, 0x00])]), Ok([Sample::Value(25.0)]));
        assert_eq!(read(&[(&[0], &[0xe7, 0x00])]), Ok([Sample::Value(-25.0)]));
        assert_eq!(read(&[(&[0], &[0xff, 0x80])]), Ok([Sample::Value(-0.5)]));
    }

    #[test]
    fn zero_degrees_is_told_from_a_dead_bus() {
        assert_eq!(read(&[(&[0], &[0, 0]), (&[3], &[0x50, 0x00])]), Ok([Sample::Value(0.0)]));
        assert!(read(&[(&[0], &[0, 0]), (&[3], &[0, 0])]).is_err());
        assert!(read(&[(&[0], &[0xff, 0xff]), (&[3], &[0xff, 0xff])]).is_err());
    }
}
