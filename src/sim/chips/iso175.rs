//! The iso175: no value just after power-on, then an estimate, and a counter that moves with each
//! measurement and not with each frame.

use std::any::Any;
use std::time::Duration;

use super::DeviceFault::{self, *};
use super::Emulator;
use crate::channel::INSULATION_RESISTANCE;
use crate::chips::iso175::Iso175Wiring;
use crate::config::Settings;
use crate::hal::{Frame, Id};
use crate::sim::plant::{Plant, Probe};

const FRAME_PERIOD: Duration = Duration::from_millis(100);
/// In frames: how long one measurement takes. The figure is invented.
const MEASUREMENT: u32 = 20;

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let id = wiring.downcast_ref::<Iso175Wiring>()?.id;
    let probe = Probe::of(settings, INSULATION_RESISTANCE)?;
    Some(Box::new(Iso175 { id, probe, frames: 0, measurements: 0, kilohms: 0xffff, fault: None }))
}

struct Iso175 {
    id: Id,
    probe: Probe,
    /// Since power-on.
    frames: u32,
    measurements: u32,
    kilohms: u16,
    fault: Option<DeviceFault>,
}

impl Emulator for Iso175 {
    fn reboot(&mut self, _: &mut Plant) {
        (self.frames, self.measurements, self.kilohms) = (0, 0, 0xffff);
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        self.frames = self.frames.wrapping_add(1);
        if self.frames.is_multiple_of(MEASUREMENT) {
            self.measurements += u32::from(self.fault != Some(FrozenCounter));
            self.kilohms = super::convert(pack.sensed(self.probe), 1000.0, 0xfffe);
        }
        FRAME_PERIOD
    }

    fn frame(&self) -> Option<Frame> {
        let kilohms = if self.fault == Some(BadResult) { 0xffff } else { self.kilohms };
        let status = match self.frames / MEASUREMENT {
            _ if kilohms == 0xffff => 0xff,
            ..=1 => 0xfc,
            2 => 0xfd,
            _ => 0xfe,
        };
        let alarms = u8::from(self.fault == Some(DeviceError))
            | u8::from(self.fault == Some(EarthLead)) << 3
            | u8::from(kilohms < 100) << 4
            | u8::from(kilohms < 500) << 5;
        let ([low, high], running) = (kilohms.to_le_bytes(), u8::from(self.frames >= MEASUREMENT));
        let data = [low, high, status, self.measurements as u8, alarms, 0, running, 0xff];
        Frame::new(self.id, &data[..if self.fault == Some(ShortFrames) { 4 } else { 8 }])
    }

    fn faults(&self) -> &'static [DeviceFault] {
        &[DeviceError, BadResult, FrozenCounter, ShortFrames, EarthLead]
    }

    fn set_fault(&mut self, fault: Option<DeviceFault>) {
        self.fault = fault;
    }
}
