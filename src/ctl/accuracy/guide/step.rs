//! Taking one point.

use super::plan::{Job, Kind};
use super::progress::Taken;
use super::session::{Session, Step, raw};
use super::settling::Steady;
use crate::calibration::plausible;
use crate::channel::{Channel, SHUNT_CURRENT, SHUNT_TEMPERATURE};
use crate::ctl::accuracy::format::{amount, figure};
use crate::units::{Amps, Ohms, Volts};

const BAR: usize = 20;

/// `at` counts from 0.
pub fn take(session: &mut Session<'_>, job: &Job, at: usize, nominal_shunt: Ohms) -> Step<Taken> {
    let count = job.set_points.len();
    let done = "#".repeat(BAR * at / count.max(1));
    session.operator.say(&format!("\n[{done:-<BAR$}] step {} of {count}", at + 1));
    let instruction = job.instruction(job.set_points.get(at).copied().flatten());
    loop {
        let early = session
            .ask_number_or_enter(&format!("  {instruction}, then press Enter:"), job.unit())?;
        let mut steady = session.settle(&job.channels)?;
        if let ([channel], [only]) = (&job.channels[..], &mut steady[..])
            && job.trims
            && !only.flickers
        {
            // Going up and down by turns cancels the overshoot.
            *only = session.trim(channel, *only, at % 2 == 1)?;
        }
        let reference = match job.kind {
            Kind::Shunt => resistance(session, nominal_shunt)?,
            _ => reference(session, job, &steady, early.filter(|_| !job.trims))?,
        };

        let status = session.link.status()?;
        let has_moved = |(channel, steady): &(&Channel, &Steady)| {
            raw(&status, channel).is_none_or(|now| (now - steady.value).abs() > steady.slack)
        };
        let Some((moved, _)) = job.channels.iter().zip(&steady).find(has_moved) else {
            return Ok(Taken {
                reference,
                reported: steady.iter().map(|steady| steady.value).collect(),
                noise: steady.iter().map(|steady| steady.noise).collect(),
                shunt_raw: status.channels.get(SHUNT_TEMPERATURE).and_then(|sensor| sensor.raw),
            });
        };
        session
            .operator
            .say(&format!("  {} has moved meanwhile, so this step is taken again.", moved.name));
    }
}

/// A value that is far from the sensor's counts only if it is typed twice.
fn reference(
    session: &mut Session<'_>,
    job: &Job,
    steady: &[Steady],
    mut early: Option<f64>,
) -> Step<f64> {
    let mut doubted = None;
    loop {
        let mut value = match early.take() {
            Some(value) => value,
            None => session.ask_number(job.instrument(), job.unit())?,
        };
        if job.kind == Kind::CurrentChip && job.name() != SHUNT_CURRENT {
            value = value.abs();
        }
        let mut readings = job.channels.iter().zip(steady);
        let far = readings.find(|(channel, steady)| is_far(job.kind, channel, steady.value, value));
        let Some((channel, steady)) = far.filter(|_| doubted != Some(value)) else {
            return Ok(value);
        };
        let [typed, read] = [value, steady.value].map(|value| amount(value, 6, &channel.unit));
        session.operator.say(&format!(
            "  {typed} is far from the {read} that {} reads. Check the leads, and type it again.",
            channel.name
        ));
        doubted = Some(value);
    }
}

/// Beyond what a working sensor is off by. An extra sensor may not even report in its own unit.
fn is_far(kind: Kind, channel: &Channel, reported: f64, reference: f64) -> bool {
    let share = if kind == Kind::CurrentChip { 0.12 } else { 0.04 };
    let allowed = match (kind, channel.target) {
        (Kind::Other, _) | (_, None) => return false,
        (Kind::Cell, Some(target)) => 10.0 * target,
        (_, Some(target)) => 3.0 * target,
    };
    (reference - reported).abs() > allowed + share * reported.abs()
}

/// By four wires. Warm contacts make a few microvolts of their own, which the first reading takes out.
fn resistance(session: &mut Session<'_>, nominal: Ohms) -> Step<f64> {
    loop {
        let zero = session.ask_number("Millivoltmeter, with the supply off", "mV")?;
        session.operator.say("  Set the supply to 2.5 A or more.");
        let current = Amps(session.ask_number("Ammeter", "A")?);
        let voltage = Volts((session.ask_number("Millivoltmeter", "mV")? - zero) / 1e3);
        let found = Ohms((voltage / current).0.abs());
        if plausible::GAIN.contains(&(found / nominal)) {
            return Ok(found.0);
        }
        let [found, nominal] = [found, nominal].map(|ohms| figure(ohms.0 * 1e6, 4));
        session.operator.say(&format!("  That makes {found} µΩ, and packd.toml says {nominal} µΩ. Check the leads and the units."));
    }
}
