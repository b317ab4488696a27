//! The GPIO lines of `[contactors]` and `[outputs]`.

use std::sync::MutexGuard;

use embedded_hal::digital::{self, InputPin, OutputPin};

use super::Access;
use crate::config::RelayWiring;
use crate::hal::{BusError, Line};
use crate::protection::contactors::Contactor;
use crate::sim::plant::contactors::CarLine;
use crate::sim::plant::relay::LineFault;
use crate::sim::world::World;

pub fn role(relay: &RelayWiring, line: &Line) -> Option<CarLine> {
    let mut roles = vec![(&relay.outputs.lamp, CarLine::Lamp), (&relay.outputs.fan, CarLine::Fan)];
    if let Some(wiring) = &relay.contactors {
        roles.extend(wiring.coils.iter().zip(Contactor::ALL.map(CarLine::Coil)));
        roles.extend(wiring.feedback.iter().zip(Contactor::ALL.map(CarLine::Contact)));
        roles.extend([
            (&wiring.loop_sense, CarLine::Loop),
            (&wiring.button, CarLine::Button),
            (&wiring.charger_sense, CarLine::ChargerSense),
        ]);
    }
    roles.into_iter().find(|(wired, _)| wired.as_ref() == Some(line)).map(|(_, role)| role)
}

pub struct CarPin {
    access: Access,
    role: CarLine,
    /// The loop's falling edges up to the last read.
    gaps: Option<u64>,
}

impl digital::ErrorType for CarPin {
    type Error = BusError;
}

impl CarPin {
    pub fn new(access: Access, role: CarLine) -> Self {
        Self { access, role, gaps: None }
    }

    fn world(&self) -> Result<MutexGuard<'_, World>, BusError> {
        let world = self.access.world()?;
        let fault = world.pack.contactors.as_ref().and_then(|circuit| circuit.fault(self.role));
        if fault == Some(LineFault::Error) { Err(BusError::Os(libc::EIO)) } else { Ok(world) }
    }
}

impl OutputPin for CarPin {
    fn set_low(&mut self) -> Result<(), BusError> {
        self.world().map(|mut world| world.set_car_line(self.role, false))
    }

    fn set_high(&mut self) -> Result<(), BusError> {
        self.world().map(|mut world| world.set_car_line(self.role, true))
    }
}

impl InputPin for CarPin {
    fn is_high(&mut self) -> Result<bool, BusError> {
        let world = self.world()?;
        let Some(circuit) = &world.pack.contactors else { return Ok(false) };
        let (level, gaps) = (circuit.input(self.role, world.now), circuit.gaps);
        drop(world);
        let fell = self.gaps.replace(gaps).is_some_and(|before| before != gaps);
        Ok(level && !(fell && self.role == CarLine::Loop))
    }

    fn is_low(&mut self) -> Result<bool, BusError> {
        self.is_high().map(|high| !high)
    }
}
