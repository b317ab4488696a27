//! `packd`'s command line.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{CommandFactory, Parser, Subcommand};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use tokio::sync::watch;

use super::{Signals, check, last_wiring, logging, probe, safe_state, serve};
use crate::api::View;
use crate::can::check::approve;
use crate::cli::{self, Failure, Outcome, runtime};
use crate::config::{self, Settings, Wiring};
use crate::hal::Board;
use crate::hal::linux::{LinuxBoard, realtime};

/// The battery pack manager. With no command it runs: it measures, protects, stores and broadcasts.
#[derive(Parser)]
#[command(
    name = "packd",
    version,
    after_help = "Example:\n  packd --config /etc/packd/packd.toml\n\nTo try it without hardware, run packsim."
)]
struct Arguments {
    /// The pack's configuration
    #[arg(long, value_name = "FILE", default_value = config::DEFAULT_PATH, global = true)]
    config: PathBuf,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Check the files and print the worst-case trip times. Touches no hardware
    #[command(after_help = "Example:\n  packd check --config etc/packd.toml")]
    Check,
    /// Try every configured device and say what it read, without closing the relay
    #[command(after_help = "Example:\n  sudo packd probe")]
    Probe,
    /// Open the relay and turn balancing off
    #[command(after_help = "Example:\n  sudo packd safe-state")]
    SafeState,
    /// Write manual pages and shell completions
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

pub fn main() -> Outcome {
    let Arguments { config: path, command } = Arguments::parse();
    match command {
        None => run(&path),
        Some(Command::Check) => {
            Ok(check::report(&approve(config::load(&path)?)?, &mut io::stdout().lock())?)
        }
        Some(Command::Probe) => runtime()?.block_on(probe::probe(
            &config::load(&path)?,
            &LinuxBoard::new(),
            &mut io::stdout(),
        )),
        Some(Command::SafeState) => {
            let board = Arc::new(LinuxBoard::new());
            let wirings = last_wiring::to_make_safe(&path, &board.boot_id())?;
            let outcomes = wirings.iter().map(|Wiring { relay, sources, lcd, .. }| {
                safe_state(relay, sources, lcd.as_ref(), &(board.clone() as _))
            });
            // Each is tried, whatever became of the one before.
            outcomes.collect::<Vec<_>>().into_iter().collect()
        }
        Some(Command::Manual { folder }) => cli::write_manual(Arguments::command(), &folder),
    }
}

fn run(path: &Path) -> Outcome {
    let signals = Signals::from_process()?;
    let settings = approve(config::load(path)?)?;
    let settings =
        Arc::new(Settings { storage: settings.storage.clone().with_environment(), ..settings });
    let locked = realtime::lock_memory();
    let _log = logging::start(tracing::Level::INFO);
    tracing::info!(
        "version {}, pack {}, from {}",
        env!("CARGO_PKG_VERSION"),
        settings.pack_id,
        path.display()
    );
    if let Err(error) = locked {
        tracing::info!(
            "running without locked memory ({error}), so a slow disk can delay the relay"
        );
    }
    let runtime = runtime()?;
    let views = watch::Sender::new(View::blank(&settings));
    let outcome = runtime.block_on(serve(settings, Arc::new(LinuxBoard::new()), signals, views));
    // A reload stuck on the disk must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

impl Signals {
    /// SIGTERM and SIGINT stop, and SIGHUP reloads.
    pub fn from_process() -> Outcome<Self> {
        let signals = Self::default();
        // A file size limit then shows as a failed write, like any full disk, and does not kill.
        let ignored = Arc::default();
        for (signal, flag) in [
            (SIGTERM, &signals.stop),
            (SIGINT, &signals.stop),
            (SIGHUP, &signals.reload),
            (SIGXFSZ, &ignored),
        ] {
            signal_hook::flag::register(signal, flag.clone())
                .map_err(|error| Failure::Failed(format!("cannot handle signals: {error}")))?;
        }
        Ok(signals)
    }
}
