//! The contactors' GPIO lines, joined to their sequence.

use std::time::Duration;

use super::relay::Press;
use crate::channel::Reading;
use crate::config::ContactorWiring;
use crate::hal::{Hardware, InputLine, Line, OpenError, OutputLine};
use crate::protection::ProtectionSettings;
use crate::protection::contactors::{Contactors, Feedback};
use crate::time::Uptime;

/// How often the loop and the contacts are read while a coil is on. A contactor that has dropped
/// takes 10 ms or more to close again, and its coil must be off by then.
pub const POLL: Duration = Duration::from_millis(4);

/// An output that is set only when it changes, and again after a failure.
pub struct Output {
    line: OutputLine,
    /// `None` if the last attempt failed.
    level: Option<bool>,
}

impl Output {
    pub fn open(line: Option<&Line>, hardware: &dyn Hardware) -> Result<Option<Self>, OpenError> {
        line.map(|line| Ok(Self { line: hardware.output(line)?, level: Some(false) })).transpose()
    }

    pub fn set(&mut self, active: bool) {
        if self.level != Some(active) {
            self.level = self.line.set_state(active.into()).ok().map(|()| active);
        }
    }
}

pub struct ContactorLines {
    coils: [Option<Output>; 3],
    contacts: [Option<InputLine>; 3],
    loop_sense: Option<InputLine>,
    button: Option<InputLine>,
    charger_sense: Option<InputLine>,
    press: Press,
    /// A poll found the loop open, and no step has been told yet.
    gap: bool,
    unreadable: bool,
}

impl ContactorLines {
    pub fn open(wiring: &ContactorWiring, hardware: &dyn Hardware) -> Result<Self, OpenError> {
        let input =
            |line: &Option<Line>| line.as_ref().map(|line| hardware.input(line)).transpose();
        let coil = |index: usize| Output::open(wiring.coils[index].as_ref(), hardware);
        let contact = |index: usize| input(&wiring.feedback[index]);
        Ok(Self {
            coils: [coil(0)?, coil(1)?, coil(2)?],
            contacts: [contact(0)?, contact(1)?, contact(2)?],
            loop_sense: wiring
                .loop_sense
                .as_ref()
                .map(|line| hardware.latching_input(line))
                .transpose()?,
            button: input(&wiring.button)?,
            charger_sense: input(&wiring.charger_sense)?,
            press: Press::Spent,
            gap: false,
            unreadable: false,
        })
    }

    /// The contacts come first, so that the loop is known to have opened if it has dropped one.
    fn read_contacts_and_loop(&mut self) -> [Option<bool>; 3] {
        let contacts =
            self.contacts.each_mut().map(|line| line.as_mut().map(|line| line.is_high()));
        let closed = self.loop_sense.as_mut().map_or(Ok(true), |line| line.is_high());
        self.unreadable = closed.is_err() || contacts.iter().flatten().any(Result::is_err);
        self.gap |= closed != Ok(true);
        contacts.map(|contact| contact?.ok())
    }

    fn read(&mut self, now: Uptime) -> Feedback {
        let is_high = |line: &mut Option<InputLine>| {
            line.as_mut().is_some_and(|line| line.is_high() == Ok(true))
        };
        let contacts = self.read_contacts_and_loop();
        Feedback {
            contacts,
            loop_closed: !std::mem::take(&mut self.gap),
            button: self.press.counts(is_high(&mut self.button), now),
            charger_present: is_high(&mut self.charger_sense),
        }
    }

    fn set(&mut self, levels: [bool; 3]) {
        for (coil, level) in self.coils.iter_mut().zip(levels) {
            coil.iter_mut().for_each(|coil| coil.set(level));
        }
    }
}

impl Drop for ContactorLines {
    /// Also runs when the control thread panics.
    fn drop(&mut self) {
        self.set([false; 3]);
    }
}

pub struct ContactorControl {
    pub sequence: Contactors,
    pub lines: ContactorLines,
    /// A charger on CAN is talking.
    pub charger_heard: bool,
}

impl ContactorControl {
    pub fn step(
        &mut self,
        now: Uptime,
        permit: bool,
        rules: &ProtectionSettings,
        readings: &[Reading],
    ) {
        let mut feedback = self.lines.read(now);
        feedback.charger_present |= self.charger_heard;
        self.lines.set(self.sequence.step(now, permit, rules, readings, feedback));
    }

    pub fn lines_work(&self) -> bool {
        !self.lines.unreadable && self.lines.coils.iter().flatten().all(|coil| coil.level.is_some())
    }

    pub fn any_coil_is_on(&self) -> bool {
        self.sequence.view().coils.contains(&true)
    }

    /// Whether the lines call for a step now.
    pub fn poll(&mut self) -> bool {
        let contacts = self.lines.read_contacts_and_loop();
        self.lines.gap || contacts != self.sequence.view().contacts || self.sequence.is_in_doubt()
    }
}
