//! `packsim --fmea`: a failure modes and effects analysis of one configuration. It crosses parts,
//! failures and missions, plays each case, and judges it by the model's truth and the pins.

mod car_devices;
mod contactors;
mod healthy;
mod mission;
mod page;
mod parts;
mod report;
mod sensor_failures;
#[cfg(test)]
mod tests;
mod trial;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use indicatif::{ProgressBar, ProgressStyle};

use self::mission::Mission;
use self::parts::{Failure, Inventory, Onset, Part};
use self::report::{Analysis, Case, HealthyRun, Verdict};
use self::trial::Ending;
use crate::cli::{self, Outcome};
use crate::config::Settings;

/// The time-out, in milliseconds, of the external watchdog that a heartbeat line is taken to feed.
const WATCHDOG_MS: u128 = 150;

pub fn run(settings: &Settings, json: bool, out: Option<&Path>) -> Outcome {
    let unwritable = |path: &Path, error: io::Error| {
        cli::Failure::Input(format!(
            "cannot write {}: {error}; choose another --out",
            path.display()
        ))
    };
    // Before minutes of work, not after.
    if let Some(path) = out {
        std::fs::OpenOptions::new()
            .create(true)
            .append(true)
            .open(path)
            .map_err(|error| unwritable(path, error))?;
    }
    let analysis = analyse(settings, |_| true)?;
    if let Some(path) = out {
        std::fs::write(path, page::html(&analysis, settings))
            .map_err(|error| unwritable(path, error))?;
    }
    if json {
        cli::print_json(&analysis)?
    } else {
        analysis.write(&mut io::stdout().lock())?
    }
    match (analysis.counts.dangerous, analysis.counts.false_trips) {
        (0, 0) => Ok(()),
        (dangerous, false_trips) => Err(cli::Failure::Failed(format!(
            "{dangerous} dangerous cases, and {false_trips} false trips"
        ))),
    }
}

/// A case before it is played.
struct Planned<'a> {
    part: &'a Part,
    failure: &'a Failure,
    mission: Mission,
    from_boot: bool,
    scenario: String,
}

/// `wanted` chooses parts by name; the healthy campaign goes by the empty name.
fn analyse(settings: &Settings, wanted: impl Fn(&str) -> bool) -> Outcome<Analysis> {
    let Inventory { parts, notes } = Inventory::of(settings);
    let planned: Vec<Planned<'_>> = parts
        .iter()
        .filter(|part| wanted(&part.name))
        .flat_map(|part| plan(settings, part))
        .collect();
    let (missions, flaws) = (healthy::missions(settings), healthy::flaws(settings));
    let healthy = missions
        .iter()
        .filter(|_| wanted(""))
        .flat_map(|mission| flaws.iter().map(move |flaw| (mission, flaw)));
    let healthy: Vec<_> = healthy
        .map(|(mission, flaw)| {
            (
                mission.0,
                flaw.0,
                contactors::after_connecting(
                    settings,
                    [&*mission.1, &hardware(settings), &flaw.1, &mission.2, &flaw.2].concat(),
                    1.0,
                ),
            )
        })
        .collect();

    let scenarios =
        healthy.iter().map(|run| &*run.2).chain(planned.iter().map(|case| &*case.scenario));
    let mut endings = play_all(settings, &scenarios.collect::<Vec<_>>())?;
    let cases = planned
        .into_iter()
        .zip(endings.split_off(healthy.len()))
        .map(|(case, ending)| judge(case, ending));
    let healthy =
        healthy.into_iter().zip(endings).map(|((mission, flaws, scenario), ending)| HealthyRun {
            mission,
            flaws,
            tripped: ending.ever_opened || !ending.connected,
            fault: ending.faults.into_iter().next().map(|fault| fault.message),
            warnings: ending.warnings.into_iter().map(|warning| warning.message).take(3).collect(),
            scenario,
        });
    Ok(Analysis::new(cases.collect(), healthy.collect(), notes))
}

/// The keys that make the modelled hardware this pack's.
fn hardware(settings: &Settings) -> String {
    let timeout = WATCHDOG_MS.max(3 * settings.rules.timing.period.as_millis());
    let watchdog = settings.relay.heartbeat.as_ref().map(|_| format!("watchdog_ms = {timeout}\n"));
    format!("calibrated = true\n{}", watchdog.unwrap_or_default())
}

fn plan<'a>(settings: &Settings, part: &'a Part) -> Vec<Planned<'a>> {
    let mut cases = Vec::new();
    for failure in &part.failures {
        for &mission in &part.missions {
            let plan = mission.plan(settings, part.cell);
            let times: &[f64] = match failure.onset {
                Onset::Either => &[0.0, plan.later_s],
                Onset::Boot => &[0.0],
                Onset::Later => &[plan.later_s],
                Onset::Drift => &[plan.drift_s.0],
            };
            for at_s in times {
                let tables = failure
                    .tables
                    .replace("{at}", &at_s.to_string())
                    .replace("{ramp}", &plan.drift_s.1.to_string());
                let duration = format!("duration_s = {}\n", plan.duration_s);
                let scenario = [
                    &*duration,
                    &plan.keys,
                    &hardware(settings),
                    &failure.keys,
                    &plan.tables,
                    &tables,
                ]
                .concat();
                // A failure may have the pack connect twice.
                let scenario = contactors::after_connecting(settings, scenario, 2.0);
                cases.push(Planned { part, failure, mission, from_boot: *at_s == 0.0, scenario });
            }
        }
    }
    cases
}

fn judge(case: Planned<'_>, ending: Ending) -> Case {
    let Planned { part, failure, mission, from_boot, scenario } = case;
    let named = ending.warnings.iter().any(|warning| {
        let is_alias = |word: &String| part.aliases.contains(word);
        is_alias(&warning.kind)
            || warning.channel.as_ref().is_some_and(is_alias)
            || warning.message.contains(&part.name)
    });
    let outcome = match () {
        () if ending.harm.is_some() => Verdict::Dangerous,
        () if !ending.connected => Verdict::Tripped,
        // The latch has been lost, whatever else is said.
        () if mission == Mission::Reboot => Verdict::Latent,
        () if named => Verdict::Warned,
        () if failure.defeats_protection => Verdict::Latent,
        () => Verdict::Harmless,
    };
    Case {
        part: part.name.clone(),
        failure: failure.name.clone(),
        mission: mission.words().0,
        onset: if from_boot { "from boot" } else { "later" },
        outcome,
        harm: ending.harm,
        fault: ending.faults.into_iter().next().map(|fault| fault.kind),
        remedy: (outcome <= Verdict::Latent).then(|| part.remedy.clone()),
        scenario,
    }
}

/// On every core. The endings are in the order of the scenarios.
fn play_all(settings: &Settings, scenarios: &[&str]) -> Outcome<Vec<Ending>> {
    let (next, total) = (AtomicUsize::new(0), scenarios.len());
    let bar = ProgressBar::new(total as u64);
    bar.set_style(
        ProgressStyle::with_template("{wide_bar} {pos} of {len} cases, {eta} left")
            .unwrap_or_else(|_| ProgressStyle::default_bar()),
    );
    let plain = !io::stderr().is_terminal() && !cfg!(test);
    let work = || {
        let mut endings = Vec::new();
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(scenario) = scenarios.get(index) else { return Ok(endings) };
            if plain && index % total.div_ceil(10) == 0 {
                cli::note(format_args!("packsim: case {} of {total}", index + 1));
            }
            // After an error the other threads stop too.
            let ending = trial::play(settings, scenario)
                .inspect_err(|_| next.store(total, Ordering::Relaxed))?;
            endings.push((index, ending));
            bar.inc(1);
        }
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let shares: Outcome<Vec<_>> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        let crashed = |_| Err(cli::Failure::Failed("a case crashed the simulator".into()));
        threads.into_iter().map(|thread| thread.join().unwrap_or_else(crashed)).collect()
    });
    bar.finish_and_clear();
    let mut endings: Vec<_> = shares?.into_iter().flatten().collect();
    endings.sort_by_key(|(index, _)| *index);
    Ok(endings.into_iter().map(|(_, ending)| ending).collect())
}
