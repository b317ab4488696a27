//! Settings that are accepted, yet defeat a protection. They only warn, so that files in use still run.

use std::time::Duration;

use crate::config::Settings;
use crate::units::{Amps, Celsius, Quantity, Volts};

/// The competition rules' time for an electrical fault.
const MAX_RELAY_DELAY: Duration = Duration::from_millis(500);
/// Twice the default.
const MAX_SUM_TOLERANCE_PER_CELL: Volts = Volts(0.34);
/// The competition rules' limit, whatever the data sheet allows.
const MAX_CELL_TEMPERATURE: Celsius = Celsius(60.0);
/// Insulation and plastic housings fail above it.
const MAX_PART_TEMPERATURE: Celsius = Celsius(150.0);
const MIN_INSULATION_OHM_PER_V: f64 = 500.0;
const MAX_DISCHARGE_C_RATE: f64 = 100.0;
const MAX_CHARGE_C_RATE: f64 = 20.0;
/// For a sensor that is meant to open the relay.
const MAX_SENSOR_WAIT: Duration = Duration::from_secs(5);
const MIN_WEAK_FRACTION: f64 = 0.5;
const MAX_RESISTANCE_FACTOR: f64 = 5.0;

pub fn warnings(settings: &Settings) -> Vec<String> {
    let devices = settings.sources.iter().flat_map(|source| {
        let acts = source.channels.iter().any(|&id| {
            settings.channels[id].protected
                || settings.rules.sensor_limits.iter().any(|limit| limit.channel == id)
        });
        let found = source.device.wiring.weaknesses().into_iter().filter(move |_| acts);
        found.map(|weakness| format!("{}: {weakness}", source.device.label))
    });
    let groups = [rest_and_relay, currents, cell_voltages, temperatures, sensors, management];
    groups.iter().flat_map(|group| group(settings)).chain(devices).collect()
}

fn rest_and_relay(settings: &Settings) -> Vec<String> {
    let (rules, limits) = (&settings.rules, &settings.rules.limits);
    let one_c = Amps(rules.ratings.capacity.0);
    let mut found = Vec::new();

    let charger = settings.management.charger.map_or(limits.charge_max, |charger| charger.current);
    let max_idle = (one_c * 0.1).min(limits.charge_max * 0.25).min(charger * 0.75);
    if exceeds(limits.idle_current.0, max_idle.0) {
        found.push(format!(
            "idle_a = {}: a smaller charge current counts as rest, so charge_min_c and charge_max_c do not stop it charging a cold or hot cell; use at most {}",
            rounded(limits.idle_current), rounded(max_idle)
        ));
    }
    let max_leak = (one_c * 0.25).min(limits.discharge_max * 0.5);
    if exceeds(limits.open_relay_max.0, max_leak.0) {
        found.push(format!(
            "open_relay_max_a = {}: that much can flow through a welded relay, and current_with_relay_open does not trip; use at most {}",
            rounded(limits.open_relay_max), rounded(max_leak)
        ));
    }
    if rules.timing.relay_delay > MAX_RELAY_DELAY {
        found.push(format!(
            "relay_delay_ms = {}: a welded relay goes unnoticed that long, by relay_feedback and by current_with_relay_open; use at most {}",
            rules.timing.relay_delay.as_millis(),
            MAX_RELAY_DELAY.as_millis()
        ));
    }
    let min_insulation = MIN_INSULATION_OHM_PER_V * limits.cell_max.0 * rules.layout.cells() as f64;
    if let Some(limit) = limits.insulation_min.filter(|limit| exceeds(min_insulation, limit.0)) {
        found.push(format!(
            "insulation_min_ohm = {}: the rules want {MIN_INSULATION_OHM_PER_V} Ω for each volt of the full pack before insulation_low trips; use at least {}",
            limit.0,
            min_insulation.ceil()
        ));
    }
    if settings.can.allow_clear {
        found.push(
            "allow_clear = true: any node on the CAN bus can clear the latch and close the relay, with nobody at the pack; keep it to the bench".into(),
        );
    }
    found
}

fn currents(settings: &Settings) -> Vec<String> {
    let (limits, capacity) = (&settings.rules.limits, settings.rules.ratings.capacity);
    let mut found = Vec::new();
    for (way, hard, sustained, max_c_rate) in [
        ("discharge", limits.discharge_max, limits.sustained.discharge, MAX_DISCHARGE_C_RATE),
        ("charge", limits.charge_max, limits.sustained.charge, MAX_CHARGE_C_RATE),
    ] {
        if exceeds(hard.0, max_c_rate * capacity.0) {
            found.push(format!(
                "{way}_max_a = {}: that is over {max_c_rate} C, so {way}_overcurrent does not protect the cells; check it, and capacity_ah, against the data sheet",
                hard.0
            ));
        }
        let Some(sustained) = sustained else { continue };
        if sustained >= hard {
            found.push(format!(
                "{way}_sustained_a = {}: it is not below {way}_max_a, so sustained_{way}_overcurrent never trips and {hard} may flow for ever; lower it",
                sustained.0
            ));
        } else if sustained * limits.sustained.time >= capacity {
            found.push(format!(
                "sustained_s = {}: {sustained} moves the pack's whole charge in less, so sustained_{way}_overcurrent never trips; use the data sheet's time for a pulse",
                limits.sustained.time.as_secs_f64()
            ));
        }
    }
    found
}

/// What no cell of a chemistry should pass, whatever ratings were typed.
struct Chemistry {
    highest: Volts,
    lowest: Volts,
    /// Below it copper dissolves, and charging the cell again can short it.
    ruined: Volts,
    plates_lithium: bool,
}

impl Chemistry {
    /// The cell model's voltage when full tells titanate, iron phosphate and the oxides apart.
    fn of(settings: &Settings) -> Self {
        let graphite = |highest| Self {
            highest,
            lowest: Volts(2.0),
            ruined: Volts(1.5),
            plates_lithium: true,
        };
        match settings.cell_model.ocv(1.0).0 {
            ..3.0 => Self {
                highest: Volts(3.0),
                lowest: Volts(1.2),
                ruined: Volts(0.0),
                plates_lithium: false,
            },
            ..3.8 => graphite(Volts(4.0)),
            full => graphite(Volts((full + 0.15).max(4.3))),
        }
    }
}

fn cell_voltages(settings: &Settings) -> Vec<String> {
    let (rules, limits) = (&settings.rules, &settings.rules.limits);
    let Chemistry { highest, lowest, ruined, .. } = Chemistry::of(settings);
    let mut found = Vec::new();
    if limits.cell_max > highest {
        found.push(format!(
            "cell_max_v = {}: the cell of this model is overcharged above {highest}, before cell_overvoltage trips; check the limit and the model against the data sheet",
            limits.cell_max.0
        ));
    }
    if limits.cell_min < lowest {
        found.push(format!(
            "cell_min_v = {}: the cell of this model is harmed below {lowest}, before cell_undervoltage trips; check the limit and the model against the data sheet",
            limits.cell_min.0
        ));
    }
    if rules.ratings.min_voltage < ruined {
        found.push(format!(
            "rated_min_v = {}: a recovery would charge a cell from below {ruined}, which can short it; take the rating from the data sheet",
            rules.ratings.min_voltage.0
        ));
    }
    let max_tolerance = MAX_SUM_TOLERANCE_PER_CELL * rules.layout.cells() as f64;
    if rules.layout.pack_voltage.is_some() && exceeds(limits.sum_tolerance.0, max_tolerance.0) {
        found.push(format!(
            "sum_tolerance_v = {}: a cell's reading can be that far wrong, and voltage_mismatch does not trip on the sum of the cells; use at most {}",
            limits.sum_tolerance.0, rounded(max_tolerance)
        ));
    }
    found
}

fn temperatures(settings: &Settings) -> Vec<String> {
    let limits = &settings.rules.limits;
    let mut found = Vec::new();
    for (part, limit, max) in [
        ("cell", Some(limits.cell_hot), MAX_CELL_TEMPERATURE),
        ("shunt", limits.shunt_hot, MAX_PART_TEMPERATURE),
        ("fuse", limits.fuse_hot, MAX_PART_TEMPERATURE),
        ("air", limits.air_hot, MAX_PART_TEMPERATURE),
    ] {
        found.extend(limit.filter(|limit| *limit > max).map(|Celsius(limit)| {
            format!(
                "{part}_max_c = {limit}: it overheats before {part}_overtemperature trips; use at most {max}"
            )
        }));
    }
    if limits.charge_cold < Celsius(0.0) && Chemistry::of(settings).plates_lithium {
        found.push(format!(
            "charge_min_c = {}: cell_undertemperature does not stop the charging of a frozen cell, which plates lithium; use 0 or more, unless the data sheet allows it",
            limits.charge_cold.0
        ));
    }
    found
}

fn sensors(settings: &Settings) -> Vec<String> {
    let mut found = Vec::new();
    let max_ms = MAX_SENSOR_WAIT.as_millis();
    for &id in &settings.sensors.channels {
        let channel = &settings.channels[id];
        let limit = settings.rules.sensor_limits.iter().find(|it| it.channel == id && it.trips);
        if let Some(limit) = limit.filter(|limit| limit.delay > MAX_SENSOR_WAIT) {
            found.push(format!(
                "{}: delay_ms = {}: it can be past its limit that long before sensor_high or sensor_low trips; use at most {max_ms}",
                channel.name,
                limit.delay.as_millis()
            ));
        }
        if (limit.is_some() || channel.protected) && channel.sample_age > MAX_SENSOR_WAIT {
            found.push(format!(
                "{}: a value {} ms old passes for new, so neither its limit nor its loss trips in time; keep timeout_ms or sample_age_ms to {max_ms}",
                channel.name,
                channel.sample_age.as_millis()
            ));
        }
    }
    found
}

fn management(settings: &Settings) -> Vec<String> {
    let health = &settings.management.health;
    let mut found = Vec::new();
    if health.weak_fraction < MIN_WEAK_FRACTION {
        found.push(format!(
            "weak_fraction = {}: a cell can lose half its capacity with no weak_cell warning; use at least {MIN_WEAK_FRACTION}",
            health.weak_fraction
        ));
    }
    if health.resistance_factor > MAX_RESISTANCE_FACTOR {
        found.push(format!(
            "resistance_factor = {}: a loose connection heats with no high_resistance warning; use at most {MAX_RESISTANCE_FACTOR}",
            health.resistance_factor
        ));
    }
    found
}

/// As one would type it.
fn rounded(value: impl Quantity) -> f64 {
    (value.get() * 1e4).round() / 1e4
}

/// A value typed at the bound is inside it.
fn exceeds(value: f64, max: f64) -> bool {
    value > max * (1.0 + 1e-9)
}
