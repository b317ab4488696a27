//! The GPIO lines: relay, heartbeat, feedback, reset button and charger.

use std::time::Duration;

use crate::config::RelayWiring;
use crate::hal::{Hardware, InputLine, Line, OpenError, OutputLine};
use crate::time::Uptime;

/// Longer than a contact bounces or a spike of interference lasts.
const PRESS: Duration = Duration::from_millis(40);

pub struct Lines {
    pub drive: OutputLine,
    pub heartbeat: Option<OutputLine>,
    pub feedback: Option<InputLine>,
    pub button: Option<InputLine>,
    pub charger: Option<OutputLine>,
}

pub struct Relay {
    lines: Lines,
    /// What the charger's line was last set to; `None` if that failed.
    charging: Option<bool>,
    closed: bool,
    /// The last attempt to set the drive line failed.
    stuck: bool,
    beat: bool,
    press: Press,
}

#[derive(Clone, Copy)]
pub enum Press {
    /// Counted already, or held since the start: a jammed button must not reset every fault as it comes.
    Spent,
    Released,
    Since(Uptime),
}

impl Relay {
    pub fn open(wiring: &RelayWiring, hardware: &dyn Hardware) -> Result<Self, OpenError> {
        let input =
            |line: &Option<Line>| line.as_ref().map(|line| hardware.input(line)).transpose();
        Ok(Self::new(Lines {
            drive: hardware.output(&wiring.drive)?,
            heartbeat: wiring.heartbeat.as_ref().map(|line| hardware.output(line)).transpose()?,
            feedback: input(&wiring.feedback)?,
            button: input(&wiring.reset)?,
            charger: wiring.charger.as_ref().map(|line| hardware.output(line)).transpose()?,
        }))
    }

    /// The outputs must be low.
    pub fn new(lines: Lines) -> Self {
        Self {
            lines,
            charging: Some(false),
            closed: false,
            stuck: false,
            beat: false,
            press: Press::Spent,
        }
    }

    pub fn set(&mut self, closed: bool) {
        if closed != self.closed || self.stuck {
            self.stuck = self.lines.drive.set_state(closed.into()).is_err();
            self.closed = closed;
        }
    }

    /// A line that stays on shows as a charger that does not obey.
    pub fn enable_charger(&mut self, on: bool) {
        if let Some(line) = self.lines.charger.as_mut().filter(|_| self.charging != Some(on)) {
            self.charging = line.set_state(on.into()).ok().map(|()| on);
        }
    }

    pub fn feedback_matches(&mut self) -> bool {
        !self.stuck
            && self.lines.feedback.as_mut().is_none_or(|line| line.is_high() == Ok(self.closed))
    }

    /// With the drive line out of order the beat stops, so that the external watchdog opens the circuit.
    pub fn beat(&mut self) {
        if let (Some(line), false) = (&mut self.lines.heartbeat, self.stuck) {
            self.beat = !self.beat;
            // A failure is the same as no beat, and that is the safe side.
            let _ = line.set_state(self.beat.into());
        }
    }

    /// True once for each press.
    pub fn button_pressed(&mut self, now: Uptime) -> bool {
        let down = self.lines.button.as_mut().is_some_and(|line| line.is_high() == Ok(true));
        self.press.counts(down, now)
    }
}

impl Press {
    /// True once for each press.
    pub fn counts(&mut self, down: bool, now: Uptime) -> bool {
        let counts = down && matches!(*self, Press::Since(since) if now - since >= PRESS);
        *self = match *self {
            _ if !down => Press::Released,
            _ if counts => Press::Spent,
            Press::Released => Press::Since(now),
            unchanged => unchanged,
        };
        counts
    }
}

impl Drop for Relay {
    /// Also runs when the control thread panics.
    fn drop(&mut self) {
        let _ = self.lines.drive.set_low();
        self.enable_charger(false);
    }
}
