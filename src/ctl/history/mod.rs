//! `packctl history`, and what `faults` and `plot` share with it.

pub mod source;
pub mod stream;
pub mod table;
pub mod when;

use std::io::{self, Write};

use super::link::{Link, Target};
use crate::cli::Outcome;
use crate::protection::State;
use source::Source;
use stream::{Range, Row, Stream};
use table::Table;

/// Export stored history as CSV or JSON
///
/// There is a row a second under load, and one a minute at rest. Each holds the mean of every channel.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Command {
    #[command(flatten)]
    range: Range,
    /// Give each channel's minimum and maximum as well
    #[arg(long)]
    extremes: bool,
    /// Print a JSON list instead of CSV
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: Source,
}

const EXAMPLES: &str = "Examples:
  packctl history --since 2h > endurance.csv
  packctl history --channel 'cell.*.voltage,pack.current' --extremes --json
  packctl history --database packd.db --since 2026-05-01 --until '2026-05-01 14:30'";

impl Command {
    pub fn run(self, target: &Target) -> Outcome {
        self.write(self.source.open(target)?.as_mut(), io::stdout().lock())
    }

    fn write(&self, link: &mut dyn Link, out: impl Write) -> Outcome {
        const KEYS: [&str; 6] = ["time", "run", "uptime_s", "span_s", "state", "soc"];
        let stream = Stream::open(link, &self.range, &[], self.extremes)?;
        let mut table = Table::start(out, self.json, &KEYS, &stream.columns, self.extremes)?;
        stream.for_each(link, |Row { run, span, figures }| {
            let values = [
                span.wall.to_string().into(),
                run.into(),
                (span.uptime_ms as f64 / 1000.0).into(),
                (f64::from(span.span_ms) / 1000.0).into(),
                span.state.map(State::name).into(),
                table::number(span.soc),
            ];
            Ok(table.row(&values, figures)?)
        })?;
        Ok(table.finish()?)
    }
}
