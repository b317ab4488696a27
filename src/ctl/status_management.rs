//! The lines of `packctl status` about limits, the charger and health.

use std::io::{self, Write};

use crate::api::ManagementStatus;
use crate::management::ChargeState;

pub fn write(management: &ManagementStatus, out: &mut impl Write) -> io::Result<()> {
    if let Some((discharge, charge)) = management.discharge_limit_a.zip(management.charge_limit_a) {
        writeln!(out, "Limits: {discharge:.1} A discharge, {charge:.1} A charge")?;
    }
    if let Some(charger) =
        management.charger.as_ref().filter(|it| it.state != ChargeState::Unplugged)
    {
        write!(out, "Charger: {}", charger.state.name().replace('_', " "))?;
        match &charger.reason {
            Some(reason) => writeln!(out, ", {reason}")?,
            None if charger.current_a > 0.0 => {
                writeln!(out, ", asked for {:.1} A", charger.current_a)?;
            }
            None => writeln!(out)?,
        }
    }
    let Some(health) = &management.health else { return Ok(()) };
    let capacity = (health.capacity_ah.zip(health.state_of_health))
        .map_or("not yet measured".into(), |(ah, share)| {
            format!("{ah:.1} Ah ({:.0} %)", share * 100.0)
        });
    writeln!(
        out,
        "Health: capacity {capacity}, {:.1} cycles, {:.2} kWh out, {:.2} kWh in",
        health.cycles,
        health.discharged_wh / 1e3,
        health.charged_wh / 1e3
    )
}

/// What is known of one cell, counted from 1, for the end of its line.
pub fn cell(management: &ManagementStatus, number: usize) -> String {
    let cell =
        management.health.as_ref().and_then(|health| health.cells.get(number.checked_sub(1)?));
    let resistance = cell.and_then(|cell| cell.resistance_ohm);
    let capacity = cell.and_then(|cell| cell.capacity_ah);
    let resistance = resistance.map(|ohms| format!("{:>9.2} mΩ", ohms * 1e3));
    resistance.into_iter().chain(capacity.map(|ah| format!("{ah:>9.1} Ah"))).collect()
}
