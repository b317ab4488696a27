//! The fault lamp and the fans.

use super::contactors::Output;
use crate::channel::Reading;
use crate::config::OutputWiring;
use crate::hal::{Hardware, OpenError};
use crate::protection::{Layout, Protection, State};
use crate::units::Celsius;

#[derive(Default)]
pub struct Outputs {
    lamp: Option<Output>,
    fan: Option<Output>,
    /// The hottest cell's temperatures that start and stop the fans.
    fan_on: Celsius,
    fan_off: Celsius,
    cooling: bool,
}

impl Outputs {
    pub fn open(wiring: &OutputWiring, hardware: &dyn Hardware) -> Result<Self, OpenError> {
        Ok(Self {
            lamp: Output::open(wiring.lamp.as_ref(), hardware)?,
            fan: Output::open(wiring.fan.as_ref(), hardware)?,
            fan_on: wiring.fan_on,
            fan_off: wiring.fan_off,
            cooling: false,
        })
    }

    pub fn follow(&mut self, protection: &Protection, layout: &Layout, readings: &[Reading]) {
        if let Some(lamp) = &mut self.lamp {
            lamp.set(!protection.latch().is_empty());
        }
        let Some(fan) = &mut self.fan else { return };
        self.cooling = match layout.temperature_extremes(readings).map(|it| Celsius(it.highest.1)) {
            Some(hottest) => hottest >= self.fan_on || (self.cooling && hottest > self.fan_off),
            // The unknown cell may be the hot one.
            None => self.cooling || protection.state() == State::Fault,
        };
        fan.set(self.cooling);
    }
}
