//! `[relay]`: the GPIO lines.

use super::{ContactorWiring, OutputWiring};
use crate::chips::wiring::line;
use crate::hal::Line;
use crate::input::Section;

#[derive(Clone, Debug, PartialEq)]
pub struct RelayWiring {
    pub drive: Line,
    pub heartbeat: Option<Line>,
    pub feedback: Option<Line>,
    pub reset: Option<Line>,
    /// Enables a charger that has no CAN.
    pub charger: Option<Line>,
    /// From sections of their own.
    pub contactors: Option<ContactorWiring>,
    pub outputs: OutputWiring,
}

impl RelayWiring {
    /// With those of the contactors, the lamp and the fans.
    pub fn all_lines(&self) -> impl Iterator<Item = &Line> {
        let contactors = self.contactors.iter().flat_map(ContactorWiring::lines);
        let outputs = self.outputs.lamp.iter().chain(&self.outputs.fan);
        self.lines().map(|(_, line)| line).chain(contactors).chain(outputs)
    }

    /// Every line of `[relay]`, with its key.
    pub fn lines(&self) -> impl Iterator<Item = (&'static str, &Line)> {
        let lines = [
            ("drive_line", Some(&self.drive)),
            ("heartbeat_line", self.heartbeat.as_ref()),
            ("feedback_line", self.feedback.as_ref()),
            ("reset_line", self.reset.as_ref()),
            ("charger_line", self.charger.as_ref()),
        ];
        lines.into_iter().filter_map(|(key, line)| Some((key, line?)))
    }
}

pub fn read(section: &Section<'_>) -> Option<RelayWiring> {
    let chip = section.text("chip").unwrap_or("/dev/gpiochip0");
    let mut used: Vec<(String, Line)> = Vec::new();
    let mut read = |role: &str| {
        let key = format!("{role}_line");
        let active_low = section.flag(&format!("{role}_active_low")).unwrap_or(false);
        let line = line(section, &key, chip, active_low)?;
        if let Some((other, _)) = used.iter().find(|(_, other)| other.id == line.id) {
            section.refuse(&key, format!("{line} is already {other}"), "give each its own line");
        }
        used.push((key, line.clone()));
        Some(line)
    };
    section.require("drive_line");
    let [drive, heartbeat, feedback, reset, charger] =
        ["drive", "heartbeat", "feedback", "reset", "charger"].map(&mut read);
    // `safe-state` works from a faulty file too, and there a guess at the polarity could close the relay.
    let is_sure = |polarity| {
        section.is_flag(polarity)
            || !(section.has(polarity) || section.skipped(polarity) || section.has_unknown_keys())
    };
    Some(RelayWiring {
        drive: drive.filter(|_| is_sure("drive_active_low"))?,
        heartbeat,
        feedback,
        reset,
        charger: charger.filter(|_| is_sure("charger_active_low")),
        contactors: None,
        outputs: OutputWiring::default(),
    })
}
