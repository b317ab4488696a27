//! The result of an analysis, as JSON and for the terminal.

use std::io::{self, Write};

use serde::Serialize;

use crate::api::format_value;
use crate::sim::plant::Harm;

/// From the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Dangerous,
    Latent,
    Warned,
    Tripped,
    Harmless,
}

impl Verdict {
    pub const ALL: [Self; 5] =
        [Self::Dangerous, Self::Latent, Self::Warned, Self::Tripped, Self::Harmless];

    /// Its name, and what it means.
    pub fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Dangerous => (
                "dangerous",
                "a cell or the current stayed past its rating, beyond the deadline, while connected; or a precharge was skipped or overheated",
            ),
            Self::Latent => (
                "latent",
                "nothing passed its rating, but some protection is gone and nobody is told",
            ),
            Self::Warned => ("warned", "nothing passed its rating, and a warning names the part"),
            Self::Tripped => ("tripped", "the pack was disconnected in time"),
            Self::Harmless => ("harmless", "nothing passed its rating, and protection is whole"),
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Case {
    pub part: String,
    pub failure: String,
    pub mission: &'static str,
    pub onset: &'static str,
    pub outcome: Verdict,
    pub harm: Option<Harm>,
    /// The first fault that latched. The verdict does not rest on it.
    pub fault: Option<String>,
    pub remedy: Option<String>,
    pub scenario: String,
}

impl Case {
    /// What became of the pack, in a few words.
    pub fn effect(&self) -> String {
        let Some(Harm { channel, value, rating, at_s }) = &self.harm else {
            return self.fault.clone().unwrap_or_default();
        };
        let unit = [("voltage", "V"), ("current", "A"), ("resistor", "J")]
            .into_iter()
            .find(|(end, _)| channel.ends_with(end));
        let show = |value: &f64| format_value(*value, unit.map_or("°C", |(_, unit)| unit));
        format!("{channel} at {}, past {} from {at_s:.1} s", show(value), show(rating))
    }
}

#[derive(Debug, Serialize)]
pub struct HealthyRun {
    pub mission: &'static str,
    pub flaws: &'static str,
    pub tripped: bool,
    pub fault: Option<String>,
    /// The first few that stood at the end.
    pub warnings: Vec<String>,
    pub scenario: String,
}

#[derive(Debug, Serialize)]
pub struct Counts {
    pub cases: usize,
    pub dangerous: usize,
    pub latent: usize,
    pub warned: usize,
    pub tripped: usize,
    pub harmless: usize,
    pub healthy_runs: usize,
    pub false_trips: usize,
}

#[derive(Debug, Serialize)]
pub struct Analysis {
    pub counts: Counts,
    pub notes: Vec<String>,
    /// The worst first.
    pub cases: Vec<Case>,
    pub healthy: Vec<HealthyRun>,
}

impl Analysis {
    pub fn new(mut cases: Vec<Case>, healthy: Vec<HealthyRun>, notes: Vec<String>) -> Self {
        cases.sort_by_key(|case| case.outcome);
        let [dangerous, latent, warned, tripped, harmless] =
            Verdict::ALL.map(|verdict| cases.iter().filter(|case| case.outcome == verdict).count());
        let (healthy_runs, false_trips) =
            (healthy.len(), healthy.iter().filter(|run| run.tripped).count());
        let counts = Counts {
            cases: cases.len(),
            dangerous,
            latent,
            warned,
            tripped,
            harmless,
            healthy_runs,
            false_trips,
        };
        Self { counts, notes, cases, healthy }
    }

    pub fn with(&self, verdict: Verdict) -> &[Case] {
        let start = self.cases.partition_point(|case| case.outcome < verdict);
        &self.cases[start..self.cases.partition_point(|case| case.outcome <= verdict)]
    }

    pub fn percent(&self, verdict: Verdict) -> f64 {
        100.0 * self.with(verdict).len() as f64 / self.cases.len().max(1) as f64
    }

    /// Cases with the same verdict, by remedy and then by part.
    pub fn by_remedy(&self, verdict: Verdict) -> impl Iterator<Item = (&str, &[Case])> {
        let alike = self.with(verdict).chunk_by(|a, b| a.remedy == b.remedy);
        alike.map(|cases| (cases[0].remedy.as_deref().unwrap_or_default(), cases))
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(
            out,
            "{} single failures, each in a mission that makes it matter:",
            self.cases.len()
        )?;
        for verdict in Verdict::ALL {
            let (name, meaning) = verdict.words();
            writeln!(
                out,
                "  {name:<10}{:>5} {:>5.1} %  {meaning}",
                self.with(verdict).len(),
                self.percent(verdict)
            )?;
        }
        for (remedy, cases) in self.by_remedy(Verdict::Dangerous) {
            writeln!(out, "\nDangerous:")?;
            for case in cases {
                writeln!(
                    out,
                    "  {}, {} ({}), in {}: {}",
                    case.part,
                    case.failure,
                    case.onset,
                    case.mission,
                    case.effect()
                )?;
            }
            writeln!(out, "  Remedy: {remedy}.")?;
        }
        for (remedy, cases) in self.by_remedy(Verdict::Latent) {
            let parts = cases
                .chunk_by(|a, b| a.part == b.part)
                .map(|cases| format!("{} ({})", cases[0].part, cases.len()));
            writeln!(
                out,
                "\nLatent: {}\n  Remedy: {remedy}.",
                parts.collect::<Vec<_>>().join(", ")
            )?;
        }
        writeln!(
            out,
            "\nHealthy pack: {} of {} runs tripped.",
            self.counts.false_trips,
            self.healthy.len()
        )?;
        for run in self.healthy.iter().filter(|run| run.tripped) {
            writeln!(
                out,
                "  {} with {}: {}",
                run.mission,
                run.flaws,
                run.fault.as_deref().unwrap_or("the pack was not connected")
            )?;
        }
        writeln!(out, "\n{}", self.notes.join("\n"))?;
        writeln!(
            out,
            "--out FILE.html and --json give every case, with a scenario that repeats it."
        )
    }
}
