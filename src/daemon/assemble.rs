//! Builds the daemon's parts from the settings, the board and what the last run stored.

use std::sync::Arc;

use super::control::Control;
use super::control::contactors::{ContactorControl, ContactorLines};
use super::control::outputs::Outputs;
use super::control::relay::Relay;
use super::resume::resume;
use super::{CONTROL_CLOCK, Hub};
use crate::acquire::{self, BatteryGauge, Readings, Scanner};
use crate::cli::{Failure, Outcome};
use crate::config::Settings;
use crate::hal::{Board, OpenError};
use crate::protection::Protection;
use crate::protection::contactors::Contactors;
use crate::protection::faults::Alert;
use crate::store::{LatchFile, Store};
use crate::units::Joules;

/// Nothing here runs by itself: `service` gives the parts threads, and the fast simulator steps them.
pub struct Parts {
    pub control: Control,
    /// Each with the name of its bus.
    pub scanners: Vec<(String, Scanner)>,
    pub hub: Hub,
    pub store: Store,
    pub latch_file: LatchFile,
}

pub async fn assemble(settings: Arc<Settings>, board: &Arc<dyn Board>) -> Outcome<Parts> {
    // Devices come first: a start that fails here must not look like a crash to the next one.
    let relay = open_lines(&settings, board.as_ref());
    let mut missing: Vec<OpenError> = relay.as_ref().err().into_iter().cloned().collect();
    let (mut scanners, mut links) = (Vec::new(), Vec::new());
    let (feed, mut lcd) = settings.lcd.as_ref().map(crate::lcd::pair).unzip();
    let mut buses = acquire::buses(&settings.sources);
    buses
        .extend(settings.lcd.as_ref().map(|at| at.bus.as_str()).filter(|bus| !buses.contains(bus)));
    for bus in buses {
        let (mut scanner, link) =
            Scanner::new(bus, &settings.sources, settings.rules.timing.period, board.clone());
        missing.extend(
            scanner
                .open()
                .into_iter()
                .filter(|(source, _)| source.protected)
                .map(|(_, error)| error),
        );
        scanner.idle_task = lcd.take_if(|lcd| lcd.at.bus == bus).map(|lcd| Box::new(lcd) as _);
        scanners.push((bus.to_owned(), scanner));
        links.push(link);
    }
    missing.dedup();
    let (relay, contactor_lines, outputs) =
        relay.ok().filter(|_| missing.is_empty()).ok_or_else(|| devices_missing(&missing))?;

    let mut store = Store::new(&settings, &board.boot_id(), board.wall_time());
    let latch_file = LatchFile::new(&settings.storage.folder);
    let (state, recorder) = resume(&mut store, &latch_file, &settings, board.as_ref()).await?;

    let latched: Vec<Alert> =
        state.latch.iter().map(|fault| fault.alert(&settings.channels)).collect();
    let protection =
        Protection::new(settings.rules.clone(), &latched, board.clock(CONTROL_CLOCK).now());
    let plateau = settings.cell_model.ocv(0.15)..=settings.cell_model.ocv(0.95);
    let mut readings =
        Readings::new(&settings.channels, &settings.sources, links, &settings.rules, plateau);
    readings.remember_stuck(&latched);
    for battery in &settings.sensors.batteries {
        let stored = state.learned.batteries.get(&settings.channels[battery.soc].name);
        readings.gauges.push(BatteryGauge::new(battery.clone(), stored.copied()));
    }
    let (mut control, link) = Control::new(settings.clone(), readings, protection, relay);
    let heat = Joules(state.learned.resistor_heat_j.unwrap_or(0.0));
    control.outputs = outputs;
    control.contactors = settings.contactors.zip(contactor_lines).map(|(rules, lines)| {
        let sequence = Contactors::new(rules, heat, board.clock(CONTROL_CLOCK).now());
        ContactorControl { sequence, lines, charger_heard: false }
    });
    Ok(Parts {
        control,
        scanners,
        hub: Hub::new(&settings, state, recorder, link, feed),
        store,
        latch_file,
    })
}

fn open_lines(
    settings: &Settings,
    board: &dyn Board,
) -> Result<(Relay, Option<ContactorLines>, Outputs), OpenError> {
    let wiring = &settings.relay;
    Ok((
        Relay::open(wiring, board)?,
        wiring.contactors.as_ref().map(|it| ContactorLines::open(it, board)).transpose()?,
        Outputs::open(&wiring.outputs, board)?,
    ))
}

fn devices_missing(errors: &[OpenError]) -> Failure {
    let lines: Vec<String> = errors.iter().map(OpenError::to_string).collect();
    Failure::Failed(format!(
        "{}\n  To try packd without hardware, run packsim.",
        lines.join("\n  ")
    ))
}
