//! The LM75 temperature sensor on I2C, and its 11-bit relatives (LM75A, LM75B).
//!
//! The `lm75` crate hides the raw bytes, which are all there is to tell a dead bus from 0 °C.

use std::time::Duration;

use super::wiring::{Context, I2cAddress, input};
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::hal::{Hardware, I2cPort, OpenError, i2c_time};
use crate::input::Section;

const TEMPERATURE_REGISTER: u8 = 0;
/// The alarm threshold, 80 °C from power-up; never written here.
const THRESHOLD_REGISTER: u8 = 3;
const RANGE: (f64, f64) = (-55.0, 125.0);
/// The longest conversion of the original part. Unconfirmed, as is the threshold's default.
const CONVERSION: Duration = Duration::from_millis(300);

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
        let inputs = vec![input(&self.channel, "°C", RANGE, 0.5, CONVERSION)];
        self.at.device("LM75", inputs, i2c_time(5), self.clone())
    }
}

impl Wiring for Lm75Wiring {
    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        Ok(Box::new(Lm75 { i2c: hardware.i2c(&self.at.bus)?, address: self.at.address }))
    }
}

struct Lm75 {
    i2c: I2cPort,
    address: u8,
}

impl Lm75 {
    fn register(&mut self, register: u8) -> Result<i16, ChipError> {
        let mut bytes = [0; 2];
        self.i2c.write_read(self.address, &[register], &mut bytes)?;
        Ok(i16::from_be_bytes(bytes))
    }
}

impl Chip for Lm75 {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let word = self.register(TEMPERATURE_REGISTER)?;
        // All zeros and all ones are also real temperatures, so ask for something that is neither.
        if matches!(word, 0 | -1) && matches!(self.register(THRESHOLD_REGISTER)?, 0 | -1) {
            return Err(ChipError::Garbled("all zeros or all ones"));
        }
        let celsius = f64::from(word >> 5) / 8.0;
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

    fn read(steps: &[(&[u8], &[u8])]) -> Result<[Sample; 1], ChipError> {
        script::read(&mut Lm75 { i2c: script::i2c(0x48, steps), address: 0x48 })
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
