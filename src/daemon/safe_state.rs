//! `packd safe-state`: relay and contactors open, charger and balancing off, whatever the daemon left behind.

use std::sync::Arc;
use std::time::Duration;

use crate::acquire::{self, IdleTask, Scanner, Source};
use crate::chips::wiring::I2cAddress;
use crate::cli::{Failure, Outcome};
use crate::config::RelayWiring;
use crate::hal::Hardware;

pub fn safe_state(
    relay: &RelayWiring,
    sources: &[Source],
    lcd: Option<&I2cAddress>,
    hardware: &Arc<dyn Hardware>,
) -> Outcome {
    let mut failures = Vec::new();
    // Claiming the line makes it inactive. It stays claimed until the buses are done with.
    let drive = hardware.output(&relay.drive).map_err(|error| failures.push(error.to_string()));
    let charger = relay.charger.as_ref().map(|line| hardware.output(line));
    let charger = charger.transpose().map_err(|error| failures.push(error.to_string()));
    let coils = relay.contactors.iter().flat_map(|it| it.coils.iter().flatten());
    let coils: Vec<_> = coils
        .map(|line| hardware.output(line).map_err(|error| failures.push(error.to_string())))
        .collect();
    let balancers: Vec<Source> =
        sources.iter().filter(|source| !source.device.balances.is_empty()).cloned().collect();
    for bus in acquire::buses(&balancers) {
        let (mut scanner, _) = Scanner::new(bus, &balancers, Duration::ZERO, hardware.clone());
        let unopened: Vec<String> =
            scanner.open().into_iter().map(|(_, error)| error.to_string()).collect();
        let untold = scanner.safe_state().into_iter().filter(|_| unopened.is_empty());
        failures.extend(untold.map(|(source, error)| {
            format!("{} may still be balancing: {error}; {}", source.device.label, error.remedy())
        }));
        failures.extend(unopened);
    }
    // If the line is taken, a daemon is running and the display is its own.
    if let Some(at) = lcd.filter(|_| drive.is_ok()) {
        crate::lcd::pair(at).1.stop(hardware.as_ref(), hardware.clock(&at.bus).as_ref());
    }
    drop((drive, charger, coils));
    failures.dedup();
    if failures.is_empty() { Ok(()) } else { Err(Failure::Failed(failures.join("\n  "))) }
}
