//! The two ends of the driver's gauge: where the settings put them, and when the pack is at one.

use super::averages::Averages;
use super::{Charge, ChargeState, CurrentLimits};
use crate::soc::{CellModel, End};
use crate::units::{AmpHours, Ohms, Volts};

/// The voltage headroom, as a C-rate, below which nothing of use may be drawn or put in.
const MAX_EMPTY_C_RATE: f64 = 0.2;
const MAX_FULL_C_RATE: f64 = 0.1;
/// A cell further than this from the empty voltage is held back by resistance, not by want of charge.
const MAX_ABOVE_EMPTY: Volts = Volts(0.05);
/// One bad reading is not an end.
const HOLD_S: f64 = 3.0;
/// The model cannot place an end more finely than this, so one as near to 0 or 1 is taken to be there.
const MIN_RESERVE: f64 = 0.02;

/// The SOC of a cell that rests at each of these voltages.
pub fn nominal_window(model: &CellModel, empty: Volts, full: Volts) -> (f64, f64) {
    let (empty, full) = (model.discharged.inverse(empty.0), model.charged.inverse(full.0));
    (
        if empty < MIN_RESERVE { 0.0 } else { empty },
        if full > 1.0 - MIN_RESERVE { 1.0 } else { full },
    )
}

#[derive(Debug, Default)]
pub struct EndDetector {
    candidate: Option<End>,
    held_s: f64,
    was_complete: bool,
}

impl EndDetector {
    /// Once a second. `headroom` is what the cell voltages leave of the current limits.
    pub fn step(
        &mut self,
        averages: &Averages,
        resistances: &[Ohms],
        (headroom, empty): (CurrentLimits, Volts),
        charge: Charge,
        rated: AmpHours,
    ) -> Option<End> {
        let drained = headroom.discharge.0 <= MAX_EMPTY_C_RATE * rated.0
            && averages.unloaded(resistances).any(|(volts, _)| volts <= empty + MAX_ABOVE_EMPTY);
        // packd's own charger says when it is done. Any other source is stopped by `ChargeLimit`.
        let filled = headroom.charge.0 <= MAX_FULL_C_RATE * rated.0 && !charge.state.is_charging();
        let candidate = drained.then_some(End::Empty).or(filled.then_some(End::Full));
        self.held_s =
            if candidate == self.candidate { self.held_s + averages.seconds } else { 0.0 };
        self.candidate = candidate;

        let complete = charge.state == ChargeState::Complete && charge.inhibit.is_none();
        let completed = !std::mem::replace(&mut self.was_complete, complete) && complete;
        candidate.filter(|_| self.held_s >= HOLD_S).or(completed.then_some(End::Full))
    }
}
