//! Builds the daemon's parts from the settings, the board and what the last run stored.

use std::sync::Arc;

use super::control::Control;
use super::control::relay::Relay;
use super::{CONTROL_CLOCK, Hub};
use crate::acquire::{self, BatteryGauge, Readings, Scanner};
use crate::api::FaultEntry;
use crate::cli::{Failure, Outcome};
use crate::config::Settings;
use crate::hal::{Board, OpenError};
use crate::protection::Protection;
use crate::protection::faults::{Alert, FaultKind, Latched};
use crate::store::{Batch, Found, Recorder, Refused, State, Store};

/// Nothing here runs by itself: `service` gives the parts threads, and the fast simulator steps them.
pub struct Parts {
    pub control: Control,
    /// Each with the name of its bus.
    pub scanners: Vec<(String, Scanner)>,
    pub hub: Hub,
    pub store: Store,
}

pub async fn assemble(settings: Arc<Settings>, board: &Arc<dyn Board>) -> Outcome<Parts> {
    // Devices come first: a start that fails here must not look like a crash to the next one.
    let relay = Relay::open(&settings.relay, board.as_ref());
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
    let relay =
        relay.ok().filter(|_| missing.is_empty()).ok_or_else(|| devices_missing(&missing))?;

    let mut store = Store::new(&settings, &board.boot_id(), board.wall_time());
    let (state, recorder) = resume(&mut store, &settings, board.as_ref()).await?;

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
    let (control, link) = Control::new(settings.clone(), readings, protection, relay);
    Ok(Parts { control, scanners, hub: Hub::new(&settings, state, recorder, link, feed), store })
}

fn devices_missing(errors: &[OpenError]) -> Failure {
    let lines: Vec<String> = errors.iter().map(OpenError::to_string).collect();
    Failure::Failed(format!(
        "{}\n  To try packd without hardware, run packsim.",
        lines.join("\n  ")
    ))
}

/// Reads the last state, and records that this run has begun before the relay can close.
async fn resume(
    store: &mut Store,
    settings: &Settings,
    board: &dyn Board,
) -> Outcome<(State, Recorder)> {
    let found = store.inspect().await.map_err(|refused| match refused {
        Refused::InUse(_) => Failure::Failed(refused.to_string()),
        Refused::Newer(_) => Failure::Input(refused.to_string()),
    })?;
    let (mut state, lost) = match found {
        Found::Nothing => (State::default(), false),
        Found::State(state) => (*state, false),
        Found::Lost(error) => {
            tracing::error!("the stored state is lost: {error}");
            (State::default(), true)
        }
    };
    let crashed = state.running && state.boot_id == board.boot_id();
    (state.boot_id, state.running) = (board.boot_id(), true);
    (0..).zip(&mut state.latch).for_each(|(serial, fault)| fault.serial = serial);
    let known_faults = state.latch.len() as u32;

    let latch = |state: &mut State, kind| {
        if state.latch.iter().all(|fault| fault.kind != kind) {
            let fault =
                Latched { serial: state.latch.len() as u32, alert: Alert::plain(kind, None) };
            state.latch.push(FaultEntry::new(&fault, &settings.channels, board.wall_time()));
        }
    };
    if crashed {
        latch(&mut state, FaultKind::UncleanRestart);
    }
    if lost {
        latch(&mut state, FaultKind::StateLost);
    }
    let written = store.write(&Batch { state: Some(state.clone()), ..Batch::default() }).await;
    if written.is_err() {
        latch(&mut state, FaultKind::StateLost);
    }
    state.learned.health = store.read_health().await;
    let mut recorder = Recorder::new(state.clone(), known_faults);
    if let Err(error) = written {
        recorder.fail(&error, board.clock(CONTROL_CLOCK).now());
    }
    Ok((state, recorder))
}
