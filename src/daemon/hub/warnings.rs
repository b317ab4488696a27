//! Sifts protection's warnings: a state that packd itself aimed for is no cause for alarm. Protection
//! does not know those aims, and trips as ever.

use crate::api::Snapshot;
use crate::management::CurrentLimits;
use crate::protection::Limits;
use crate::protection::faults::{Alert, FaultKind};
use crate::units::Volts;

/// How far a cell may pass full and empty. Each is half of the least room to the trip.
const FULL_TOLERANCE: Volts = Volts(0.015);
const EMPTY_TOLERANCE: Volts = Volts(0.05);
/// The same for a current, as a share of its limit.
const CURRENT_TOLERANCE: f64 = 0.03;

/// Also puts the worst of each kind first, since that is the one that a line about many names.
pub fn sift(snapshot: &mut Snapshot, offered: CurrentLimits) {
    let Snapshot { settings, warnings, .. } = snapshot;
    if warnings.is_empty() {
        return;
    }
    let (empty, full) = settings.management.aimed_voltages(&settings.cell_model, &settings.rules);
    // Whoever widens the margin wants to hear of a cell that is only full or empty.
    let is_usual = settings.rules.limits.warn_voltage <= Limits::DEFAULT_WARN_VOLTAGE;
    let is_aimed_for = |kind, value: f64| match kind {
        FaultKind::CellOvervoltage => is_usual && Volts(value) <= full + FULL_TOLERANCE,
        FaultKind::CellUndervoltage => is_usual && Volts(value) >= empty - EMPTY_TOLERANCE,
        FaultKind::DischargeOvercurrent | FaultKind::SustainedDischargeOvercurrent => {
            value <= offered.discharge.0 * (1.0 + CURRENT_TOLERANCE)
        }
        FaultKind::ChargeOvercurrent | FaultKind::SustainedChargeOvercurrent => {
            -value <= offered.charge.0 * (1.0 + CURRENT_TOLERANCE)
        }
        _ => false,
    };
    warnings.retain(|alert| !alert.value.is_some_and(|value| is_aimed_for(alert.kind, value)));

    for (kind, sign) in [
        (FaultKind::CellOvervoltage, 1.0),
        (FaultKind::CellUndervoltage, -1.0),
        (FaultKind::CellOvertemperature, 1.0),
        (FaultKind::CellUndertemperature, -1.0),
    ] {
        let mildness = |alert: &Alert| alert.value.map_or(f64::MAX, |value| -sign * value);
        let alike = || warnings.iter().enumerate().filter(|(_, alert)| alert.kind == kind);
        let worst = alike().min_by(|a, b| mildness(a.1).total_cmp(&mildness(b.1)));
        if let Some(((first, _), (worst, _))) = alike().next().zip(worst) {
            warnings[first..=worst].rotate_right(1);
        }
    }
}
