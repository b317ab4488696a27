//! The INA226 on I2C: shunt voltage in both directions, and a bus voltage of up to 36 V.
//!
//! Only the two voltage registers are used. The chip's own current register needs a calibration word
//! that a brown-out clears, after which it reads 0 A under load.

use std::sync::Arc;
use std::time::Duration;

use super::wiring::{Context, I2cAddress, input};
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::channel::SHUNT_CURRENT;
use crate::hal::{Hardware, I2cPort, OpenError, i2c_time};
use crate::input::Section;
use crate::time::{Clock, Uptime};
use crate::units::{Ohms, Volts};

const CONFIGURATION: u8 = 0x00;
const SHUNT_VOLTAGE: u8 = 0x01;
const BUS_VOLTAGE: u8 = 0x02;
const FLAGS: u8 = 0x06;
const MAKER: u8 = 0xfe;
const TEXAS_INSTRUMENTS: u16 = 0x5449;
/// Both inputs without pause, 1.1 ms each, averaged 16 times.
const AVERAGING: u16 = 0x4527;
/// Set by each finished average, and cleared by reading it.
const READY: u16 = 0x0008;
/// Two averages of 35.2 ms on a clock 10 % slow: a step that comes during one shows fully in the next.
const SAMPLE_AGE: Duration = Duration::from_millis(78);
const SHUNT_STEP: Volts = Volts(2.5e-6);
const BUS_STEP: Volts = Volts(0.00125);
const MAX_BUS: Volts = Volts(36.0);

#[derive(Clone, Debug, PartialEq)]
pub struct Ina226Wiring {
    pub at: I2cAddress,
    pub current: Option<ShuntInput>,
    pub voltage: Option<BusInput>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ShuntInput {
    pub channel: String,
    pub shunt: Ohms,
    /// Its sense inputs are swapped.
    pub reversed: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BusInput {
    pub channel: String,
    /// The measured voltage over that at the pin.
    pub divider: f64,
}

pub fn configure(entry: &Section<'_>, pack: &Context) -> Option<Device> {
    let at = address(entry);
    let reversed = entry.flag("reversed").unwrap_or(false);
    let divider = entry.number_in("divider", 1.0..=1000.0);
    if divider.is_some() {
        entry.require("voltage");
    }
    let voltage = entry
        .text("voltage")
        .map(|channel| BusInput { channel: channel.to_owned(), divider: divider.unwrap_or(1.0) });
    let current = Some(ShuntInput { channel: SHUNT_CURRENT.into(), shunt: pack.shunt, reversed });
    Some(Ina226Wiring { at: at?, current, voltage }.device())
}

pub fn address(entry: &Section<'_>) -> Option<I2cAddress> {
    I2cAddress::read(entry, 0x40..=0x4f)
}

impl Ina226Wiring {
    /// Its inputs are the current and then the voltage.
    pub fn device(self) -> Device {
        let current = self.current.iter().map(|current| {
            let step = (SHUNT_STEP / current.shunt).0;
            let top = step * f64::from(i16::MAX);
            input(&current.channel, "A", (-top, top), step, SAMPLE_AGE)
        });
        let voltage = self.voltage.iter().map(|BusInput { channel, divider }| {
            input(channel, "V", (0.0, MAX_BUS.0 * divider), BUS_STEP.0 * divider, SAMPLE_AGE)
        });
        let inputs: Vec<_> = current.chain(voltage).collect();
        let read_time = i2c_time(5) * (2 + inputs.len() as u32);
        self.at.device("INA226", inputs, read_time, self.clone())
    }
}

impl Wiring for Ina226Wiring {
    fn long_read_address(&self) -> Option<u8> {
        Some(self.at.address)
    }

    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        let (i2c, clock) = (hardware.i2c(&self.at.bus)?, hardware.clock(&self.at.bus));
        Ok(Box::new(Ina226::new(i2c, clock, self.clone())))
    }
}

struct Ina226 {
    i2c: I2cPort,
    clock: Arc<dyn Clock>,
    wiring: Ina226Wiring,
    /// When it last finished an average, or was set going.
    active: Uptime,
    /// It has finished an average since it was set going.
    has_result: bool,
}

impl Ina226 {
    fn new(i2c: I2cPort, clock: Arc<dyn Clock>, wiring: Ina226Wiring) -> Self {
        Self { i2c, active: clock.now(), clock, wiring, has_result: false }
    }

    fn register(&mut self, register: u8) -> Result<u16, ChipError> {
        let mut bytes = [0; 2];
        self.i2c.write_read(self.wiring.at.address, &[register], &mut bytes)?;
        Ok(u16::from_be_bytes(bytes))
    }

    /// All zeros and all ones are real currents too, so this is also what shows a dead bus.
    fn keep_configured(&mut self) -> Result<(), ChipError> {
        // A second look, since starting again for one flipped bit would cost a reading.
        if self.register(CONFIGURATION)? == AVERAGING || self.register(CONFIGURATION)? == AVERAGING
        {
            return Ok(());
        }
        if self.register(MAKER)? != TEXAS_INSTRUMENTS {
            return Err(ChipError::Garbled("not an INA226's identity"));
        }
        let [high, low] = AVERAGING.to_be_bytes();
        self.i2c.write(self.wiring.at.address, &[CONFIGURATION, high, low])?;
        (self.active, self.has_result) = (self.clock.now(), false);
        Ok(())
    }
}

impl Chip for Ina226 {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        self.keep_configured()?;
        if self.register(FLAGS)? & READY != 0 {
            (self.active, self.has_result) = (self.clock.now(), true);
        } else if self.clock.now() - self.active > SAMPLE_AGE {
            return Err(ChipError::Stalled);
        }
        samples.fill(Sample::Pending);
        if !self.has_result {
            return Ok(());
        }
        if let (Some(&ShuntInput { shunt, reversed, .. }), Some(sample)) =
            (self.wiring.current.as_ref(), samples.first_mut())
        {
            let code = self.register(SHUNT_VOLTAGE)?.cast_signed();
            let signed = if reversed { -i32::from(code) } else { i32::from(code) };
            let current = SHUNT_STEP * f64::from(signed) / shunt;
            *sample = Sample::new(current.0, matches!(code, i16::MIN | i16::MAX));
        }
        if let (Some(&BusInput { divider, .. }), Some(sample)) =
            (self.wiring.voltage.as_ref(), samples.last_mut())
        {
            let code = self.register(BUS_VOLTAGE)?.cast_signed();
            if code < 0 {
                return Err(ChipError::Garbled("a negative bus voltage"));
            }
            let pin = BUS_STEP * f64::from(code);
            *sample = Sample::new(pin.0 * divider, pin >= MAX_BUS);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Sample::{Pending, Saturated, Value};
    use super::*;
    use crate::chips::script;
    use crate::time::ManualClock;

    type Step<'a> = (&'a [u8], &'a [u8]);

    const CONFIGURED: Step<'_> = (&[0x00], &[0x45, 0x27]);
    const FRESH: Step<'_> = (&[0x06], &[0x00, 0x08]);
    const NOTHING_NEW: Step<'_> = (&[0x06], &[0x00, 0x00]);
    const AT_100_A: Step<'_> = (&[0x01], &[0x12, 0xc0]);
    const AT_23_V: Step<'_> = (&[0x02], &[0x48, 0x30]);

    fn chip(steps: &[Step<'_>]) -> Ina226 {
        let channel = String::new;
        let wiring = Ina226Wiring {
            at: I2cAddress { bus: String::new(), address: 0x44 },
            current: Some(ShuntInput { channel: channel(), shunt: Ohms(120e-6), reversed: false }),
            voltage: Some(BusInput { channel: channel(), divider: 1.0 }),
        };
        Ina226::new(script::i2c(0x44, steps), Arc::new(ManualClock::default()), wiring)
    }

    #[test]
    fn worked_bytes_decode() {
        for (bytes, current) in [
            ([0x12, 0xc0], Value(100.0)),
            ([0xfc, 0x40], Value(-20.0)),
            ([0xff, 0xff], Value(-0.020833)),
            ([0x7f, 0xff], Saturated(682.645833)),
            ([0x80, 0x00], Saturated(-682.666667)),
        ] {
            let mut chip = chip(&[CONFIGURED, FRESH, (&[0x01], &bytes), AT_23_V]);
            assert_eq!(script::read(&mut chip), Ok([current, Value(23.1)]));
        }
    }

    #[test]
    fn after_a_brown_out_it_is_set_up_again_and_its_empty_registers_are_not_believed() {
        let reset: Step<'_> = (&[0x00], &[0x41, 0x27]);
        let working = [CONFIGURED, FRESH, AT_100_A, AT_23_V];
        let again =
            [reset, reset, (&[0xfe], &[0x54, 0x49]), (&[0x00, 0x45, 0x27], &[]), NOTHING_NEW];
        let mut chip = chip(&[&working[..], &again, &working].concat());
        for expected in [[Value(100.0), Value(23.1)], [Pending; 2], [Value(100.0), Value(23.1)]] {
            assert_eq!(script::read(&mut chip), Ok(expected));
        }
    }

    #[test]
    fn a_dead_bus_or_another_chip_is_refused_and_never_written_to() {
        for word in [[0x00, 0x00], [0xff, 0xff], [0x19, 0x00]] {
            let mut chip = chip(&[(&[0x00], &word), (&[0x00], &word), (&[0xfe], &word)]);
            assert!(matches!(script::read::<2>(&mut chip), Err(ChipError::Garbled(_))));
        }
    }

    #[test]
    fn a_chip_that_stops_converting_gives_no_value() {
        let mut chip = chip(&[CONFIGURED, FRESH, AT_100_A, AT_23_V, CONFIGURED, NOTHING_NEW]);
        assert!(script::read::<2>(&mut chip).is_ok());
        chip.clock.sleep(Duration::from_millis(100));
        assert_eq!(script::read::<2>(&mut chip), Err(ChipError::Stalled));
    }
}
