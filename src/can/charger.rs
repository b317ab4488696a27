//! The Elcon/TC charger's two frames.

use std::time::Duration;

use super::sender::Sender;
use crate::api::View;
use crate::hal::{Frame, Id};
use crate::management::{Charge, ChargeInhibit, ChargerReport};
use crate::time::Uptime;
use crate::units::Amps;

const PERIOD: Duration = Duration::from_secs(1);
/// Status bits. Bits 3 and 4 only say that it is waiting for a battery or a command.
const PROBLEMS: [(u8, ChargeInhibit); 3] = [
    (0x01, ChargeInhibit::ChargerBroken),
    (0x02, ChargeInhibit::ChargerHot),
    (0x04, ChargeInhibit::Mains),
];

pub struct Elcon {
    address: u8,
    next: Uptime,
    /// The last command, if it was to charge.
    running: Option<Charge>,
}

impl Elcon {
    pub fn new(address: u8) -> Self {
        Self { address, next: Uptime::ZERO, running: None }
    }

    pub fn status_id(&self) -> Id {
        Id::Extended(0x18ff_5000 | u32::from(self.address))
    }

    pub fn command_id(&self) -> Id {
        Id::Extended(0x1806_00f4 | u32::from(self.address) << 8)
    }

    fn report(&self, frame: &Frame) -> Option<ChargerReport> {
        let bits = *frame.data().get(4).filter(|_| frame.id == self.status_id())?;
        let problem = PROBLEMS.iter().find(|(bit, _)| bits & bit != 0);
        let tenths = u16::from_be_bytes(*frame.data().get(2..)?.first_chunk()?);
        let current = Amps(f64::from(tenths) / 10.0);
        Some(ChargerReport { problem: problem.map(|(_, problem)| *problem), current })
    }

    /// A command once a second while there is a charger, and a stop at once.
    fn order(&mut self, charge: Option<Charge>, now: Uptime) -> Option<Frame> {
        let charge = charge.filter(|charge| charge.addressed)?;
        let runs = tenths(charge.current.0) > 0;
        if now < self.next && (runs || self.running.is_none()) {
            return None;
        }
        (self.next, self.running) = (now.next_multiple(PERIOD), runs.then_some(charge));
        Some(self.command(&charge))
    }

    /// Silence would let a running charger go on for five seconds.
    fn stop(&mut self) -> Option<Frame> {
        let charge = self.running.take()?;
        Some(self.command(&Charge { current: Amps(0.0), ..charge }))
    }

    fn command(&self, charge: &Charge) -> Frame {
        let current = tenths(charge.current.0);
        let ([v1, v0], [i1, i0]) = (tenths(charge.voltage.0).to_be_bytes(), current.to_be_bytes());
        Frame::full(self.command_id(), [v1, v0, i1, i0, u8::from(current == 0), 0, 0, 0])
    }
}

/// Rounded down, but not by the error of binary arithmetic.
fn tenths(limit: f64) -> u16 {
    (limit * 10.0 + 1e-6) as u16
}

impl Sender for Elcon {
    fn ids(&self) -> Vec<Id> {
        vec![self.status_id()]
    }

    fn receive(&mut self, frame: &Frame, _: Uptime) -> Option<ChargerReport> {
        self.report(frame)
    }

    fn due(&mut self, view: Option<&View>, now: Uptime, frames: &mut Vec<Frame>) {
        frames.extend(match view {
            Some(view) => self.order(view.management.charger, now),
            None => self.stop(),
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Volts;

    fn order(volts: f64, amps: f64) -> Option<Charge> {
        let (voltage, current) = (Volts(volts), Amps(amps));
        Some(Charge { addressed: true, voltage, current, ..Charge::default() })
    }

    #[test]
    fn commands_match_the_makers_example_and_round_down() {
        let frame = |volts, amps| Elcon::new(0xe5).order(order(volts, amps), Uptime::ZERO).unwrap();
        assert_eq!(frame(98.0, 16.0).id, Id::Extended(0x1806_e5f4));
        assert_eq!(frame(98.0, 16.0).data(), [0x03, 0xd4, 0x00, 0xa0, 0, 0, 0, 0]);
        assert_eq!(frame(57.69, 20.09).data(), [0x02, 0x40, 0x00, 0xc8, 0, 0, 0, 0]);
        assert_eq!(frame(57.6, 0.09).data(), [0x02, 0x40, 0, 0, 1, 0, 0, 0]);
    }

    #[test]
    fn only_a_stop_goes_out_between_the_seconds() {
        let (mut elcon, at) = (Elcon::new(0xe5), Uptime::from_millis);
        assert_eq!(elcon.order(Some(Charge::default()), at(0)), None);
        assert!(elcon.order(order(57.6, 20.0), at(0)).is_some());
        assert_eq!(elcon.order(order(57.6, 10.0), at(100)), None);
        assert_eq!(elcon.order(order(57.6, 0.0), at(200)).unwrap().data()[4], 1);
        assert_eq!(elcon.order(order(57.6, 0.0), at(300)), None);
        assert!(elcon.order(order(57.6, 0.0), at(1000)).is_some());
    }

    #[test]
    fn waiting_is_no_problem_and_other_frames_are_no_report() {
        let report = |id, data: &[u8]| {
            let frame = Frame::new(Id::Extended(id), data).unwrap();
            Elcon::new(0xe7).report(&frame).map(|report| report.problem)
        };
        assert_eq!(report(0x18ff_50e7, &[0, 0, 0, 0, 0x18, 0, 0, 0]), Some(None));
        assert_eq!(report(0x18ff_50e7, &[0, 0, 0, 0, 0x12]), Some(Some(ChargeInhibit::ChargerHot)));
        assert_eq!(report(0x18ff_50e7, &[0; 4]), None);
        assert_eq!(report(0x18ff_50e5, &[0; 8]), None);
    }
}
