//! Commands about state of charge and cell models.

mod convention;
mod evaluation;
mod fit;
mod fit_cell;
mod log;
mod log_file;
mod replay;
mod score;

use crate::cli::Outcome;

#[derive(clap::Subcommand)]
pub enum Command {
    FitCell(fit_cell::Arguments),
    Replay(replay::Arguments),
    ScoreSoc(score::Arguments),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::FitCell(arguments) => fit_cell::run(&arguments),
            Self::Replay(arguments) => replay::run(&arguments),
            Self::ScoreSoc(arguments) => score::run(&arguments),
        }
    }
}
