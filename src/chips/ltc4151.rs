//! The LTC4151 on I2C: shunt voltage in one direction, supply voltage, and one spare input (ADIN).

use std::sync::Arc;
use std::time::Duration;

use super::wiring::{Context, I2cAddress, input};
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::channel::{SHUNT_CHARGE, SHUNT_DISCHARGE};
use crate::hal::{Hardware, I2cPort, OpenError, i2c_time};
use crate::input::Section;
use crate::time::{Clock, Uptime};
use crate::units::{Ohms, Volts};

const TOP_CODE: u16 = 4095;
const SENSE_STEP: Volts = Volts(20e-6);
const VIN_STEP: Volts = Volts(0.025);
const ADIN_STEP: Volts = Volts(0.0005);
/// One scan of its three inputs at the slowest specified rate, 6 Hz.
const SCAN: Duration = Duration::from_millis(167);
const CONTROL_REGISTER: u8 = 0x06;
/// Free-running, with multi-byte reads and the stuck-bus timer on. Unconfirmed: that bit 2 is the
/// timer, and that this is also the power-up value.
const FREE_RUNNING: u8 = 0x0c;

#[derive(Clone, Debug)]
pub struct Ltc4151Wiring {
    pub at: I2cAddress,
    /// Its sense inputs are swapped, so that it reads charge current.
    pub reversed: bool,
    pub shunt: Ohms,
    /// The channel that its supply voltage feeds.
    pub voltage: Option<String>,
    pub adin: Option<LinearSensor>,
}

/// An analogue temperature sensor such as the MCP9700.
#[derive(Clone, Debug)]
pub struct LinearSensor {
    pub channel: String,
    pub at_zero: Volts,
    pub per_kelvin: Volts,
}

impl LinearSensor {
    fn read(section: &Section<'_>) -> Option<Self> {
        if !section.is_present() {
            return None;
        }
        let at_zero = section.require("zero_v").number_in("zero_v", 0.0..=2.0);
        let per_kelvin = section.require("slope_v_per_k").number_in("slope_v_per_k", 0.001..=0.1);
        let channel = section.require("channel").text("channel")?.to_owned();
        Some(Self { channel, at_zero: Volts(at_zero?), per_kelvin: Volts(per_kelvin?) })
    }

    fn celsius(&self, code: u16) -> f64 {
        (ADIN_STEP * f64::from(code) - self.at_zero) / self.per_kelvin
    }
}

pub fn configure(entry: &Section<'_>, pack: &Context) -> Option<Device> {
    let at = I2cAddress::read(entry, 0x67..=0x6f);
    let reversed =
        entry.require("direction").choice("direction", &[("discharge", false), ("charge", true)]);
    let voltage = entry.text("voltage").map(str::to_owned);
    let adin = LinearSensor::read(&entry.section("adin"));
    let wiring = Ltc4151Wiring { at: at?, reversed: reversed?, shunt: pack.shunt, voltage, adin };

    let top = f64::from(TOP_CODE);
    let step = (SENSE_STEP / pack.shunt).0;
    let current = if wiring.reversed { SHUNT_CHARGE } else { SHUNT_DISCHARGE };
    let mut inputs = vec![input(current, "A", (0.0, top * step), step, SCAN)];
    // Below 7 V the chip is unpowered.
    inputs.extend(
        wiring
            .voltage
            .iter()
            .map(|name| input(name, "V", (7.0, top * VIN_STEP.0), VIN_STEP.0, SCAN)),
    );
    inputs.extend(wiring.adin.iter().map(|sensor| {
        input(
            &sensor.channel,
            "°C",
            (sensor.celsius(0), sensor.celsius(TOP_CODE)),
            ADIN_STEP / sensor.per_kelvin,
            SCAN,
        )
    }));
    let device = wiring.at.device("LTC4151", inputs, i2c_time(10), wiring.clone());
    Some(Device { follows_cells: true, ..device })
}

impl Wiring for Ltc4151Wiring {
    fn long_read_address(&self) -> Option<u8> {
        Some(self.at.address)
    }

    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        let (i2c, clock) = (hardware.i2c(&self.at.bus)?, hardware.clock(&self.at.bus));
        Ok(Box::new(Ltc4151::new(i2c, clock, self.clone())))
    }
}

struct Ltc4151 {
    i2c: I2cPort,
    clock: Arc<dyn Clock>,
    wiring: Ltc4151Wiring,
    /// The control register as last read, if it was wrong.
    wrong_control: Option<u8>,
    /// After leaving a halted mode, the registers hold old results until this time.
    fresh_from: Uptime,
    supply_code: Option<u16>,
}

impl Ltc4151 {
    fn new(i2c: I2cPort, clock: Arc<dyn Clock>, wiring: Ltc4151Wiring) -> Self {
        Self {
            i2c,
            clock,
            wiring,
            wrong_control: None,
            fresh_from: Uptime::ZERO,
            supply_code: None,
        }
    }

    /// Another program may have left the chip halted in snapshot or test mode.
    fn check_control(&mut self, control: u8) -> Result<(), ChipError> {
        let seen_before = self.wrong_control.take() == Some(control);
        if control == FREE_RUNNING {
            return Ok(());
        }
        if seen_before {
            self.i2c.write(self.wiring.at.address, &[CONTROL_REGISTER, FREE_RUNNING])?;
            // All ones or all zeros come from a faulty bus; the chip has been converting all along.
            if control != 0x00 && control != 0xff {
                self.fresh_from = self.clock.now() + SCAN;
            }
        } else {
            self.wrong_control = Some(control);
        }
        Err(ChipError::Garbled("a wrong control register"))
    }
}

impl Chip for Ltc4151 {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let mut map = [0; 7];
        self.i2c.write_read(self.wiring.at.address, &[0x00], &mut map)?;
        self.check_control(map[6])?;
        let (sense, supply, adin) =
            (code(map[0], map[1])?, code(map[2], map[3])?, code(map[4], map[5])?);
        self.supply_code = Some(supply);
        // It runs from the supply that it measures, so zero means "not yet converted".
        if supply == 0 || self.clock.now() < self.fresh_from {
            samples.fill(Sample::Pending);
            return Ok(());
        }
        let current =
            Sample::new((SENSE_STEP * f64::from(sense) / self.wiring.shunt).0, sense == TOP_CODE);
        let voltage = self
            .wiring
            .voltage
            .as_ref()
            .map(|_| Sample::new(VIN_STEP.0 * f64::from(supply), supply == TOP_CODE));
        let temperature = self.wiring.adin.as_ref().map(|sensor| match adin {
            0 => Sample::Implausible,
            code => Sample::new(sensor.celsius(code), code == TOP_CODE),
        });
        for (slot, sample) in
            samples.iter_mut().zip([Some(current), voltage, temperature].into_iter().flatten())
        {
            *slot = sample;
        }
        Ok(())
    }

    fn sign_of_life(&self) -> Option<u16> {
        self.supply_code
    }
}

/// Twelve bits, left-aligned. The low four are a busy flag and zeros, all clear while free-running.
fn code(high: u8, low: u8) -> Result<u16, ChipError> {
    if low & 0x0f != 0 {
        return Err(ChipError::Garbled("busy or reserved bits set"));
    }
    Ok(u16::from_be_bytes([high, low]) >> 4)
}

#[cfg(test)]
mod tests {
    use super::Sample::{Pending, Saturated, Value};
    use super::*;
    use crate::chips::script;
    use crate::time::ManualClock;

    const WORKED: [u8; 7] = [0x25, 0x80, 0x39, 0xc0, 0x5d, 0xc0, 0x0c];

    fn chip(steps: &[(&[u8], &[u8])]) -> Ltc4151 {
        let wiring = Ltc4151Wiring {
            at: I2cAddress { bus: String::new(), address: 0x6f },
            reversed: false,
            shunt: Ohms(120e-6),
            voltage: Some(String::new()),
            adin: Some(LinearSensor {
                channel: String::new(),
                at_zero: Volts(0.5),
                per_kelvin: Volts(0.01),
            }),
        };
        Ltc4151::new(script::i2c(0x6f, steps), Arc::new(ManualClock::default()), wiring)
    }

    fn current(sense: [u8; 2]) -> Result<Sample, ChipError> {
        let map = [&sense, &WORKED[2..]].concat();
        script::read::<3>(&mut chip(&[(&[0x00], &map)])).map(|samples| samples[0])
    }

    #[test]
    fn worked_bytes_decode() {
        assert_eq!(
            script::read(&mut chip(&[(&[0x00], &WORKED)])),
            Ok([Value(100.0), Value(23.1), Value(25.0)])
        );
        assert_eq!(current([0x00, 0x00]), Ok(Value(0.0)));
        assert_eq!(current([0x00, 0x10]), Ok(Value(0.166667)));
        assert_eq!(current([0xe1, 0x00]), Ok(Value(600.0)));
        assert_eq!(current([0xff, 0xf0]), Ok(Saturated(682.5)));
    }

    #[test]
    fn a_busy_result_and_a_floating_bus_are_refused() {
        assert!(matches!(current([0x25, 0x88]), Err(ChipError::Garbled(_))));
        assert!(matches!(current([0xff, 0xff]), Err(ChipError::Garbled(_))));
    }

    #[test]
    fn an_inherited_snapshot_mode_is_ended_and_its_old_results_are_not_believed() {
        let halted = [&WORKED[..6], &[0x8c]].concat();
        let mut chip = chip(&[
            (&[0], &halted),
            (&[0], &halted),
            (&[0x06, 0x0c], &[]),
            (&[0], &WORKED),
            (&[0], &WORKED),
        ]);
        assert!(script::read::<3>(&mut chip).is_err());
        assert!(script::read::<3>(&mut chip).is_err());
        assert_eq!(script::read(&mut chip), Ok([Pending; 3]));
        chip.clock.sleep(Duration::from_millis(167));
        assert_eq!(script::read(&mut chip), Ok([Value(100.0), Value(23.1), Value(25.0)]));
    }
}
