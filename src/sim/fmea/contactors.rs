//! What contactors add to the analysis: their parts, and the time that a mission must leave them to connect.

use super::mission::Mission::{LoopGaps, Overload, Parked, Retries};
use super::mission::rounded;
use super::parts::{Inventory, Onset, event};
use super::sensor_failures::{self, Scale};
use crate::config::Settings;
use crate::protection::contactors::Contactor;

/// From the start until a healthy pack is surely connected, in whole seconds. Zero without contactors.
pub fn lead_s(settings: &Settings) -> f64 {
    let Some(contactors) = settings.contactors else { return 0.0 };
    let press_s = if contactors.has_button { PRESS_AT_S } else { 0.0 };
    (press_s + contactors.sequence_time().as_secs_f64() + 1.0).ceil()
}

/// By then protection has closed its relay.
const PRESS_AT_S: f64 = 2.0;

/// Presses the button, if there is one, so long after the loop has closed at `at_s`.
pub fn press_after(settings: &Settings, at_s: f64) -> String {
    let button = settings.contactors.filter(|it| it.has_button);
    button.map_or(String::new(), |_| {
        format!("[[event]]\nat_s = {}\nbutton = \"pressed\"\n", rounded(at_s + PRESS_AT_S))
    })
}

/// Puts off all that does not happen at boot until the pack has connected, and asks for the connection.
/// The run is longer by `leads` times that wait.
pub fn after_connecting(settings: &Settings, scenario: String, leads: f64) -> String {
    let Some(contactors) = settings.contactors else { return scenario };
    let lead = lead_s(settings);
    let shift = |line: &str| {
        let (key, value) = line.split_once(" = ")?;
        let seconds = value.parse::<f64>().ok().filter(|seconds| *seconds > 0.0)?;
        let added =
            [("at_s", lead), ("duration_s", leads * lead)].into_iter().find(|it| it.0 == key)?.1;
        Some(format!("{key} = {}", rounded(seconds + added)))
    };
    let mut text: String =
        scenario.lines().map(|line| shift(line).unwrap_or(line.into()) + "\n").collect();
    if let Some(id) = contactors.request {
        text +=
            &format!("[[event]]\nat_s = 0\nset = \"{}\"\nvalue = 1\n", settings.channels[id].name);
    }
    text + &press_after(settings, 0.0)
}

/// Gaps shorter than a contactor's release, just longer, and long enough to empty the link. Gives when the last ends.
pub fn loop_gaps(settings: &Settings) -> (String, f64) {
    let (mut tables, mut at_s) = (String::new(), 10.013);
    for gap_s in [0.002, 0.012, 6.0] {
        tables +=
            &format!("[[event]]\nat_s = {}\nloop = \"open\"\nfor_s = {gap_s}\n", rounded(at_s));
        tables += &press_after(settings, at_s + gap_s);
        at_s += gap_s + lead_s(settings);
    }
    // The last precharge may have to wait for the resistor.
    let cooling_s = settings.contactors.map_or(0.0, |it| it.cooling.as_secs_f64().min(60.0));
    (tables, (at_s + cooling_s).ceil())
}

/// Someone who will not take no for an answer: a power cycle and a reset, again and again.
pub fn retries(settings: &Settings) -> (String, f64) {
    let (mut tables, mut at_s) = (String::new(), 10.0);
    for _ in 0..6 {
        for (after_s, action) in [(0.0, "power-cut"), (2.0, "reset")] {
            tables += &format!("[[event]]\nat_s = {}\naction = \"{action}\"\n", at_s + after_s);
        }
        tables += &press_after(settings, at_s + 1.0);
        at_s += 2.0 + lead_s(settings);
    }
    (tables, at_s)
}

impl Inventory {
    pub(super) fn add_contactors(&mut self, settings: &Settings) {
        let Some((contactors, wiring)) =
            settings.contactors.zip(settings.relay.contactors.as_ref())
        else {
            return;
        };
        // Each value of a key, with its name and whether it takes a guard away.
        let failures = |prefix: &str, key: &str, values: &[(&str, &str, bool)]| {
            let each = |&(name, value, defeats): &(&str, &str, bool)| {
                event(name, &format!("{prefix}{key} = \"{value}\""), Onset::Either, defeats)
            };
            values.iter().map(each).collect::<Vec<_>>()
        };
        let refusing = ("refusing every call", "error", true);
        let sensed =
            [("stuck at closed", "closed", true), ("stuck at open", "open", false), refusing];
        for contactor in Contactor::ALL {
            let (name, index) = (contactor.name(), contactor as usize);
            let which = format!("contactor = \"{name}\"\n");
            let remedy = match wiring.feedback[index] {
                None => format!("wire its auxiliary contact to contactors.{name}_feedback_line"),
                Some(_) => "open the shutdown loop before each run, which tests every contactor; a self-holding contact in the last pole's coil circuit guards it without software".into(),
            };
            let contact = [
                ("welded", "closed", true),
                ("stuck open", "open", false),
                ("slow", "slow", false),
            ];
            let missions = [Parked, Overload, LoopGaps, Retries];
            self.add(
                &format!("{name} contactor"),
                &missions,
                failures(&which, "stuck", &contact),
                &remedy,
            );
            let coil = [("stuck on", "on", true), ("stuck off", "off", false), refusing];
            for (wired, role, key, values) in [
                (&wiring.coils[index], "", "coil", &coil),
                (&wiring.feedback[index], "_feedback", "feedback", &sensed),
            ] {
                if wired.is_some() {
                    let part = format!("contactors.{name}{role}_line");
                    self.add(&part, &missions[..3], failures(&which, key, values), &remedy);
                }
            }
        }
        if contactors.has_loop {
            let remedy = "wire the main contactors' auxiliary contacts, and put a self-holding contact in the last pole's coil circuit";
            self.add(
                "contactors.loop_line",
                &[Parked, LoopGaps],
                failures("", "loop_sense", &sensed),
                remedy,
            );
        }
        let tries = [Parked, LoopGaps, Retries];
        let link = ["shorted", "absent", "loaded", "floating"].map(|it| (it, it, false));
        self.add(
            "link",
            &tries,
            failures("", "link", &link),
            "fit a fuse, and a thermal cut-out on the precharge resistor",
        );
        let resistor = [("open", "resistor-open", false), ("shorted", "resistor-shorted", true)];
        self.add(
            "precharge resistor",
            &tries,
            failures("", "link", &resistor),
            "it shows at the next precharge; open the shutdown loop before each run",
        );
        if contactors.discharge_time.is_some() {
            let stuck = [
                ("stuck on", "discharge-stuck-on", false),
                ("stuck off", "discharge-stuck-off", true),
            ];
            let remedy = "it shows once the loop has been open for discharge_s; trust only the voltage indicator and a meter";
            self.add("discharge relay", &tries, failures("", "link", &stuck), remedy)
                .aliases
                .push("contactors".into());
        }

        let limits = &settings.rules.limits;
        let nominal = (limits.cell_min.0.midpoint(limits.cell_max.0)
            * settings.rules.layout.cells() as f64)
            .round();
        // The weld tests look for a fifth of the pack voltage, and must see it by a quarter.
        let scale = Scale {
            offsets: [0.01 * nominal, 0.1 * nominal],
            gains: [0.01, 0.04],
            guards: vec![(0.2 * nominal, 0.26 * nominal)],
        };
        let channel = &settings.channels[contactors.link];
        let remedy = "wire every auxiliary contact, so that no weld test rests on link.voltage alone; it shows at the next precharge";
        self.add(&channel.name, &[Parked, LoopGaps], sensor_failures::of(channel, &scale), remedy);
    }
}
