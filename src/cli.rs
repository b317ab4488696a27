//! What the three programs share at the command line: failures, exit status and output.

use std::io::{self, Write};
use std::process::ExitCode;

use crate::input::{Problem, Problems};

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Bad usage or bad input: exit status 2.
    #[error("{0}")]
    Input(String),
    /// A check ran and failed, or the job could not be done: exit status 1.
    #[error("{0}")]
    Failed(String),
    /// Writing the result failed.
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
}

impl From<Problems> for Failure {
    fn from(problems: Problems) -> Self {
        Self::Input(problems.to_string())
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Input(problem.to_string())
    }
}

pub fn finish(program: &str, outcome: Outcome) -> ExitCode {
    let Err(failure) = outcome else { return ExitCode::SUCCESS };
    let status = match &failure {
        // The reader of a pipe has seen enough, as with `| head`.
        Failure::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            return ExitCode::SUCCESS;
        }
        Failure::Input(_) => 2,
        Failure::Failed(_) | Failure::Output(_) => 1,
    };
    note(format_args!("{program}: {failure}"));
    ExitCode::from(status)
}

/// A single-threaded tokio runtime.
pub fn runtime() -> Outcome<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(2)
        .build()
        .map_err(|error| Failure::Failed(format!("cannot start: {error}")))
}

/// Writes a line to stderr. Unlike `eprintln!`, it does not panic when stderr is closed.
pub fn note(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub fn print_json(value: &impl serde::Serialize) -> Outcome {
    let mut out = io::stdout().lock();
    serde_json::to_writer_pretty(&mut out, value).map_err(io::Error::from)?;
    Ok(writeln!(out)?)
}

/// A clap value parser: plain `f64` would accept `nan` and `inf`.
pub fn finite(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
        .ok_or_else(|| "expected a number, such as 2.5".into())
}

pub fn positive(text: &str) -> Result<f64, String> {
    finite(text).and_then(|value| {
        if value > 0.0 { Ok(value) } else { Err("expected a number above zero".into()) }
    })
}

/// Writes `folder/man/*` and `folder/completions/*`, for the package.
pub fn write_manual(mut command: clap::Command, folder: &std::path::Path) -> Outcome {
    use clap_complete::Shell;

    let (man, completions) = (folder.join("man"), folder.join("completions"));
    std::fs::create_dir_all(&man).and_then(|()| std::fs::create_dir_all(&completions))?;
    clap_mangen::generate_to(command.clone(), man)?;
    let name = command.get_name().to_owned();
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut command, &name, &completions)?;
    }
    Ok(())
}
