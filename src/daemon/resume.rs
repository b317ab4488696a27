//! Takes up what the last run stored, and records that this run has begun before the relay can close.

use super::CONTROL_CLOCK;
use crate::api::FaultEntry;
use crate::cli::{Failure, Outcome};
use crate::config::Settings;
use crate::hal::Board;
use crate::protection::faults::{Alert, FaultKind, Latched};
use crate::store::{
    Batch, Found, FoundLatch, LastRun, LatchFile, LatchRecord, Recorder, Refused, State, Store,
    StoreError, reconcile,
};

pub async fn resume(
    store: &mut Store,
    latch_file: &LatchFile,
    settings: &Settings,
    board: &dyn Board,
) -> Outcome<(State, Recorder)> {
    let found = store.inspect().await.map_err(|refused| match refused {
        Refused::InUse(_) => Failure::Failed(refused.to_string()),
        Refused::Newer(_) => Failure::Input(refused.to_string()),
    })?;
    let found_latch = latch_file.read();
    let had_latch_file = matches!(found_latch, FoundLatch::Sound(_));
    let LastRun { mut state, crashed, doubts } = reconcile(&found, found_latch, &board.boot_id());
    (state.boot_id, state.running) = (board.boot_id(), true);
    (0..).zip(&mut state.latch).for_each(|(serial, fault)| fault.serial = serial);
    let known_faults = state.latch.len() as u32;

    let latch = |state: &mut State, kind| {
        if state.latch.iter().all(|fault| fault.kind != kind) {
            let fault =
                Latched { serial: state.latch.len() as u32, alert: Alert::plain(kind, None) };
            state.latch.push(FaultEntry::new(&fault, &settings.channels, board.wall_time()));
            state.revise();
        }
    };
    if crashed {
        latch(&mut state, FaultKind::UncleanRestart);
    }
    for doubt in doubts {
        tracing::error!("the stored state is in doubt: {doubt}");
        latch(&mut state, FaultKind::StateLost);
    }

    // The file comes first: a database that has a revision promises that there is one.
    let mut latch_written = latch_file.write(&LatchRecord::of(&state));
    if let Err(error) = &latch_written {
        // The last run may have failed to store a latch in the same way.
        tracing::error!("{error}");
        latch(&mut state, FaultKind::StateLost);
    }
    let written = match found {
        Found::Lost(error) if store.is_unread() => Err(error),
        _ => store.write(&Batch { state: Some(state.clone()), ..Batch::default() }).await,
    };
    if written
        .as_ref()
        .is_err_and(|error| !had_latch_file || matches!(error, StoreError::Damaged(_)))
    {
        latch(&mut state, FaultKind::StateLost);
        latch_written = latch_file.write(&LatchRecord::of(&state));
    }

    let now = board.clock(CONTROL_CLOCK).now();
    let mut recorder = Recorder::new(state.clone(), known_faults);
    if latch_written.is_err() {
        recorder.latch.set(&state);
        recorder.latch.finished(latch_written, now);
    }
    if let Err(error) = written {
        recorder.fail(&error, now);
    }
    Ok((state, recorder))
}
