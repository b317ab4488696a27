//! packd manages one lithium battery pack from a Linux board.
//!
//! The library exports the entry points of its three programs and nothing else. `docs/architecture.md`
//! describes the modules.

// The layers, from the top. Each imports only from those below it.
mod sim;

mod ctl;
mod daemon;

mod can;
mod lcd;
mod store;

mod api;

mod config;

mod acquire;

mod chips;
mod cli;

mod input;
mod management;

mod calibration;
mod dbc;
mod protection;

mod channel;
mod hal;
mod plot;
mod soc;

mod time;
mod units;

use std::process::ExitCode;

/// Runs the daemon with the process's arguments.
pub fn packd() -> ExitCode {
    cli::finish("packd", daemon::main())
}

/// Runs the command-line tool with the process's arguments.
pub fn packctl() -> ExitCode {
    cli::finish("packctl", ctl::main())
}

/// Runs the simulator with the process's arguments.
pub fn packsim() -> ExitCode {
    cli::finish("packsim", sim::main())
}
