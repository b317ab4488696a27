//! The keys of a scenario's event that act on the contactors, the shutdown loop and the link.

use super::plant::contactors::{CarLine, Disturbance, Sticking};
use super::plant::link::LINK_FAULTS;
use super::plant::relay::LineFault;
use crate::config::Settings;
use crate::input::Section;
use crate::protection::contactors::Contactor;

const KEYS: [&str; 5] = ["loop", "loop_sense", "contactor", "link", "button"];
const OF_CONTACTOR: [&str; 3] = ["stuck", "coil", "feedback"];

pub fn read(event: &Section<'_>, settings: &Settings) -> Vec<Disturbance> {
    let line = |key, [active, inactive]: [&str; 2]| {
        let states = [
            (active, LineFault::Stuck(true)),
            (inactive, LineFault::Stuck(false)),
            ("error", LineFault::Error),
        ];
        event.choice(key, &states)
    };
    if let Some(key) = KEYS.iter().find(|key| event.has(key) && settings.contactors.is_none()) {
        event.refuse(key, "this pack has no contactors", "add [contactors] to its configuration");
    }
    if OF_CONTACTOR.iter().any(|key| event.has(key)) {
        event.require("contactor");
    } else if event.has("contactor") {
        event.require("stuck");
    }
    let which = event.choice("contactor", &Contactor::ALL.map(|it| (it.name(), it)));
    let sticking =
        [("closed", Sticking::Closed), ("open", Sticking::Open), ("slow", Sticking::Slow)];
    let of_line = |role: fn(Contactor) -> CarLine, fault: Option<LineFault>| {
        which.zip(fault).map(|(which, fault)| Disturbance::Line(role(which), fault))
    };
    let all = [
        event.choice("loop", &[("open", true), ("closed", false)]).map(Disturbance::LoopOpen),
        line("loop_sense", ["closed", "open"]).map(|fault| Disturbance::Line(CarLine::Loop, fault)),
        which
            .zip(event.choice("stuck", &sticking))
            .map(|(which, how)| Disturbance::Stuck(which, how)),
        of_line(CarLine::Coil, line("coil", ["on", "off"])),
        of_line(CarLine::Contact, line("feedback", ["closed", "open"])),
        event.choice("link", &LINK_FAULTS).map(Disturbance::Link),
        event.choice("button", &[("pressed", Disturbance::Press)]),
    ];
    all.into_iter().flatten().collect()
}
