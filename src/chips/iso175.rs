//! Bender iso175: an insulation monitor that sends its result on CAN. Nothing is ever sent to it.

use std::sync::Arc;
use std::time::Duration;

use super::insulation::{self, DEVICE_ERROR, EARTH_LEAD, Latest, MEASURING};
use super::wiring::{Context, can_receiver};
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::hal::{FramePort, Hardware, Id, OpenError};
use crate::input::Section;
use crate::time::{Clock, Uptime};

const STEP_OHM: f64 = 1000.0;
const UNKNOWN: u16 = 0xffff;
/// Frames taken in one read, so that it always ends.
const MAX_FRAMES: usize = 1024;
/// The longest that one measurement may take: the rules' response time.
const MEASUREMENT_TIMEOUT: Duration = Duration::from_secs(30);

/// Byte 2.
const ESTIMATE: u8 = 0xfc;
const NO_VALUE: u8 = 0xff;
/// Bytes 4 and 5.
const ALARM_DEVICE: u16 = 1 << 0;
const ALARM_HV_LEADS: u16 = 1 << 1 | 1 << 2;
const ALARM_EARTH_LEAD: u16 = 1 << 3;
const ALARM_BELOW_ERROR_LIMIT: u16 = 1 << 4;
const ALARM_TOO_OLD: u16 = 1 << 6;
const ALARM_EARTH_LIFTED: u16 = 1 << 10;

/// Requests, replies and optional frames, and the ids that the maker reserves.
const OTHER_IDS: [u16; 8] = [0x22, 0x23, 0x400, 0x401, 0x410, 0x500, 0x501, 0x510];

const SILENT: ChipError = ChipError::Setup(
    "no frame from it is arriving",
    "check its supply and the bit rate, and compare `id` with `candump`",
);

#[derive(Clone, Debug)]
pub struct Iso175Wiring {
    pub interface: String,
    pub id: Id,
}

pub fn configure(entry: &Section<'_>, _: &Context) -> Option<Device> {
    let interface = entry.require("interface").text("interface");
    let id = match entry.integer_in("id", 0..=0x1fff_ffff_u32).unwrap_or(0x37) {
        number @ ..=0x7ff => Id::Standard(number as u16),
        number => Id::Extended(number),
    };
    let wiring = Iso175Wiring { interface: interface?.to_owned(), id };
    let label = format!("iso175 {id} on {}", wiring.interface);
    Some(Device {
        inputs: vec![insulation::channel(f64::from(UNKNOWN - 1) * STEP_OHM)],
        ..Device::plain(label, can_receiver(&wiring.interface), Arc::new(wiring))
    })
}

impl Wiring for Iso175Wiring {
    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        let bus = can_receiver(&self.interface);
        let port = hardware.frames(&bus, &self.interface, self.id)?;
        Ok(Box::new(Iso175::new(port, hardware.clock(&bus))))
    }

    fn can_ids(&self) -> Option<(&str, Vec<Id>)> {
        let ids = OTHER_IDS.map(Id::Standard).into_iter().chain([self.id]);
        Some((&self.interface, ids.collect()))
    }
}

/// A frame's measurement counter and result.
fn decode(data: &[u8]) -> Result<(u8, Sample), ChipError> {
    let &[low, high, status @ ESTIMATE..=NO_VALUE, counter, alarms_low, alarms_high, _, ..] = data
    else {
        return Err(ChipError::Garbled("a frame of another layout"));
    };
    let kilohms = u16::from_le_bytes([low, high]);
    let alarm = |mask| u16::from_le_bytes([alarms_low, alarms_high]) & mask != 0;
    let is_known = kilohms != UNKNOWN && status != NO_VALUE;
    let value = Sample::Value(f64::from(kilohms) * STEP_OHM);
    match () {
        () if alarm(ALARM_DEVICE) => Err(DEVICE_ERROR),
        // No lesser alarm may hide an insulation fault.
        () if alarm(ALARM_BELOW_ERROR_LIMIT) && is_known => Ok((counter, value)),
        () if alarm(ALARM_EARTH_LEAD | ALARM_EARTH_LIFTED) => Err(EARTH_LEAD),
        () if alarm(ALARM_HV_LEADS) => Err(ChipError::Reports(
            "it reports a broken lead to the tractive system",
            "check both high-voltage leads and their fuses",
        )),
        () if alarm(ALARM_TOO_OLD) => Err(ChipError::Stalled),
        () if !is_known => Err(MEASURING),
        () => Ok((counter, value)),
    }
}

struct Iso175 {
    port: FramePort,
    clock: Arc<dyn Clock>,
    latest: Latest,
    /// The measurement counter, and when it last moved.
    measured: Option<(u8, Uptime)>,
}

impl Iso175 {
    fn new(port: FramePort, clock: Arc<dyn Clock>) -> Self {
        Self { port, latest: Latest::new(clock.now()), clock, measured: None }
    }
}

impl Chip for Iso175 {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let now = self.clock.now();
        for _ in 0..MAX_FRAMES {
            let Some(frame) = self.port.take()? else { break };
            let result = decode(frame.data()).and_then(|(counter, sample)| {
                self.measured.take_if(|(last, _)| *last != counter);
                let (_, moved) = *self.measured.get_or_insert((counter, now));
                if now - moved > MEASUREMENT_TIMEOUT { Err(ChipError::Stalled) } else { Ok(sample) }
            });
            self.latest.set(result, now);
        }
        samples.fill(self.latest.get(now, SILENT)?);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Sample::Value;
    use super::*;
    use crate::chips::script;
    use crate::time::ManualClock;

    const TWO_MEGOHMS: [u8; 8] = [0xd0, 0x07, 0xfe, 0x2a, 0x00, 0x00, 0x01, 0xff];

    #[test]
    fn the_worked_frames_decode() {
        assert_eq!(decode(&TWO_MEGOHMS), Ok((0x2a, Value(2e6))));
        let both_alarms = [0x50, 0x00, 0xfe, 0x2b, 0x30, 0x00, 0x01, 0xff];
        assert_eq!(decode(&both_alarms), Ok((0x2b, Value(80e3))));
    }

    #[test]
    fn an_unknown_value_or_an_alarm_is_no_resistance() {
        assert_eq!(decode(&[0xff, 0xff, 0xff, 0, 0, 0, 0, 0xff]), Err(MEASURING));
        assert_eq!(decode(&[0xff, 0xff, 0xfe, 0, 0, 0, 2, 0xff]), Err(MEASURING));
        assert!(decode(&[0; 8]).is_err() && decode(&TWO_MEGOHMS[..6]).is_err());
        let usable = |bit: &u16| {
            let [low, high] = (1_u16 << bit).to_le_bytes();
            decode(&[0xd0, 0x07, 0xfe, 0x2a, low, high, 0x01, 0xff]).is_ok()
        };
        assert_eq!(Vec::from_iter((0..=10).filter(usable)), [4, 5, 7, 8, 9]);
        let low_with_a_broken_lead = [0x50, 0x00, 0xfe, 0x2b, 0x32, 0x00, 0x01, 0xff];
        assert_eq!(decode(&low_with_a_broken_lead), Ok((0x2b, Value(80e3))));
    }

    #[test]
    fn its_counter_may_stand_for_thirty_seconds_and_its_frames_for_half_of_one() {
        let (port, send) = script::frames();
        let mut chip = Iso175::new(port, Arc::new(ManualClock::default()));
        let mut after = |millis, sends: bool| {
            chip.clock.sleep(Duration::from_millis(millis));
            if sends {
                send(&TWO_MEGOHMS);
            }
            script::read::<1>(&mut chip)
        };
        assert_eq!([after(100, true), after(500, false)], [Ok([Value(2e6)]); 2]);
        assert_eq!(after(1, false), Err(SILENT));
        assert_eq!(after(29_400, true), Ok([Value(2e6)]));
        assert_eq!(after(100, true), Err(ChipError::Stalled));
    }
}
