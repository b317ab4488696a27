//! `packctl calibrate guide`: a calibration against the live daemon, step by step.

pub mod front_end;
mod operator;
mod plan;
mod progress;
mod result;
mod session;
mod settling;
mod step;
#[cfg(test)]
pub mod tests;

use self::operator::{Operator, Terminal};
use self::plan::{Job, Kind};
use self::progress::Progress;
use self::result::Found;
use self::session::{Session, Step, Stop};
use super::live::LivePack;
use super::shunt::stale_gains;
use super::store::{Signature, Store};
use crate::api::Request;
use crate::cli::{Failure, Outcome, finite, positive};
use crate::ctl::link::{Link, Target};

/// Calibrate a live pack step by step, and put the result in force.
///
/// It says what to set, waits for the reading to settle, and asks for your meter's. The relay is held
/// open, and stays open until `packctl reset`. Every point is saved, so a run that was cut short goes
/// on where it stopped. Practise with `packsim bench`.
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(
    after_help = "Examples:\n  packctl calibrate guide cell.3.voltage\n  packctl calibrate guide current --at 0,20,50,100,150,200\n  packctl calibrate guide all"
)]
pub struct Arguments {
    /// Channels by name, or: cells, temperatures, shunt, current, all
    #[arg(required = true, value_name = "WHAT")]
    what: Vec<String>,
    /// The values to step through, separated by commas [default: to suit the channel]
    #[arg(long, value_name = "VALUES", value_parser = finite, value_delimiter = ',', allow_hyphen_values = true)]
    at: Vec<f64>,
    /// Do not trim a cell board's steps to where its reading flips; this costs accuracy
    #[arg(long)]
    no_trim: bool,
    /// Fit a polynomial of this degree
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=4))]
    degree: u8,
    /// Fit two lines that meet
    #[arg(long, conflicts_with = "degree")]
    piecewise: bool,
    /// The ± of the reference instrument, in the channel's unit
    #[arg(long, value_name = "X", value_parser = positive)]
    reference_uncertainty: Option<f64>,
    #[command(flatten)]
    signature: Signature,
}

impl Arguments {
    pub fn run(self, target: &Target) -> Outcome {
        self.guide(target.connect()?.as_mut(), &mut Terminal::open()?)
    }

    fn guide(self, link: &mut dyn Link, operator: &mut dyn Operator) -> Outcome {
        let pack = LivePack::ask(link)?;
        let jobs = plan::jobs(&self, &pack)?;
        self.signature.day()?;
        Progress::check_folder(&pack.setup.calibration_path)?;
        let mut run = Run { session: Session::hold(link, operator)?, arguments: self, pack };
        let ended = run.all(&jobs);
        if !matches!(ended, Err(Stop::Failed(_))) {
            // Released any sooner, the last step's value would latch as a fault. Any answer will do.
            let _ = run
                .session
                .ask("\nTake the supply off and wire the pack as before, then press Enter:");
        }
        let released = run.session.release();
        run.session.operator.say("The relay stays open until you run `packctl reset`.");
        match ended {
            Ok(unwritten) if unwritten.is_empty() => released,
            Ok(unwritten) => {
                Err(Failure::Failed(format!("nothing was written for {}", unwritten.join(", "))))
            }
            Err(Stop::Failed(failure)) => Err(failure),
            Err(_) => Err(Failure::Failed(
                "stopped before the end; the same command goes on from here".into(),
            )),
        }
    }
}

struct Run<'a> {
    session: Session<'a>,
    arguments: Arguments,
    pack: LivePack,
}

impl Run<'_> {
    /// Gives the names of the jobs that ended with nothing written.
    fn all(&mut self, jobs: &[Job]) -> Step<Vec<String>> {
        self.session.operator.say("The relay is held open. At any step, type skip, back or quit.");
        // A current chip's gain must be found with the shunt's constants as they are in the file.
        self.reload()?;
        let mut progress = self.resume(jobs)?;
        self.introduce()?;
        let mut unwritten = Vec::new();
        for (number, (job, progress)) in (1..).zip(jobs.iter().zip(&mut progress)) {
            let heading = format!("\n== {} ({number} of {})", job.name(), jobs.len());
            if progress.written {
                self.session.operator.say(&format!("{heading}: done on {}", progress.date));
                continue;
            }
            self.session.operator.say(&format!("{heading}\n{}", job.preparation()));
            let chips_follow = jobs.iter().any(|job| job.kind == Kind::CurrentChip);
            let is_safe = job.kind != Kind::Shunt || chips_follow || self.accepts_stale_gains()?;
            if is_safe && self.job(job, progress)? {
                progress.written = true;
                progress.save()?;
            } else {
                progress.discard();
                unwritten.push(job.name());
            }
        }
        progress.iter().for_each(Progress::discard);
        Ok(unwritten)
    }

    fn resume(&mut self, jobs: &[Job]) -> Step<Vec<Progress>> {
        let (path, today) = (&self.pack.setup.calibration_path, self.arguments.signature.day()?);
        let fresh: Vec<_> =
            jobs.iter().map(|job| Progress::fresh(job, path, today.to_string())).collect();
        // A job that is asked for alone is wanted again, even if a longer run has done it.
        let is_wanted = |earlier: &Progress| jobs.len() > 1 || !earlier.written;
        let earlier: Vec<_> = fresh.iter().map(|fresh| fresh.earlier().filter(is_wanted)).collect();
        let Some(first) = earlier.iter().flatten().next() else { return Ok(fresh) };
        let steps: usize = earlier.iter().flatten().map(|earlier| earlier.steps.len()).sum();
        let question = format!(
            "A run of {} stopped after step {steps}. Go on with it, on the same boards?",
            first.date
        );
        if !self.session.confirm(&question, true)? {
            fresh.iter().for_each(Progress::discard);
            return Ok(fresh);
        }
        Ok(earlier
            .into_iter()
            .zip(fresh)
            .map(|(earlier, fresh)| earlier.unwrap_or(fresh))
            .collect())
    }

    fn introduce(&mut self) -> Step {
        let Signature { instrument, by, .. } = &mut self.arguments.signature;
        for (field, what) in [(instrument, "Reference instrument"), (by, "Your name")] {
            if field.is_none() {
                let answer = self.session.ask_text(&format!("{what}, for the record:"))?;
                *field = Some(answer).filter(|answer| !answer.is_empty());
            }
        }
        Ok(())
    }

    fn accepts_stale_gains(&mut self) -> Step<bool> {
        let Some(why) = stale_gains(Some(&self.open_file()?)) else { return Ok(true) };
        self.session.operator.say(&format!("warning: {why}; `guide shunt current` does both"));
        self.session.confirm("Do the shunt alone?", false)
    }

    fn reload(&mut self) -> Outcome<String> {
        let reloaded = self.session.link.command(&Request::Reload)?;
        self.pack = LivePack::ask(self.session.link)?;
        Ok(reloaded)
    }

    fn open_file(&self) -> Outcome<Store> {
        Store::open(&self.pack.setup.calibration_path, Some(&self.pack.setup.config_path))
    }

    /// Whether it was written.
    fn job(&mut self, job: &Job, progress: &mut Progress) -> Step<bool> {
        let nominal = self.pack.setup.shunt().resistance;
        loop {
            while progress.steps.len() < job.set_points.len() {
                match step::take(&mut self.session, job, progress.steps.len(), nominal) {
                    Ok(taken) => progress.steps.push(Some(taken)),
                    Err(Stop::Skip) => progress.steps.push(None),
                    Err(Stop::Back) => drop(progress.steps.pop()),
                    Err(other) => return Err(other),
                }
                progress.save()?;
            }
            self.session.operator.say("");
            let found =
                match Found::new(job, progress, &self.pack, self.arguments.reference_uncertainty) {
                    Ok(found) => found,
                    Err(failure) => return Ok(self.give_up(&failure)),
                };
            if let Some((why, number)) = found.doubt() {
                self.session.operator.say(&why);
                if let Some(number) = number
                    && self.session.confirm(&format!("Take step {number} again?"), true)?
                {
                    progress.steps[number - 1] =
                        match step::take(&mut self.session, job, number - 1, nominal) {
                            Ok(taken) => Some(taken),
                            Err(Stop::Skip) => None,
                            Err(Stop::Back) => continue,
                            Err(other) => return Err(other),
                        };
                    progress.save()?;
                    continue;
                }
                if !self.session.confirm("Write it all the same?", false)? {
                    return Ok(false);
                }
            }
            return Ok(self.write(&found)?);
        }
    }

    fn give_up(&mut self, why: &Failure) -> bool {
        self.session.operator.say(&why.to_string());
        false
    }

    fn write(&mut self, found: &Found<'_>) -> Outcome<bool> {
        found.lines().iter().for_each(|line| self.session.operator.result(line));
        let mut store = self.open_file()?;
        // A mistake that was in the file before ends the run here, with the points kept.
        store.calibration()?;
        found.put(&mut store, &self.arguments.signature)?;
        if let Err(refusal) = store.check() {
            return Ok(self.give_up(&refusal));
        }
        let written = store.write()?;
        self.session.operator.say(&written);
        let reloaded = self.reload()?;
        self.session.operator.say(&reloaded);
        Ok(true)
    }
}
