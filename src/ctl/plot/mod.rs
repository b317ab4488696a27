//! `packctl plot`.

mod traces;

use std::path::{Path, PathBuf};

use super::faults;
use super::history::source::Source;
use super::history::stream::{Range, Row, Stream};
use super::history::when;
use super::link::{Link, Target};
use crate::cli::{self, Failure, Outcome};
use crate::input::replace_file;
use crate::plot::{Decimator, Figure, Panel};
use crate::store::blob::Span;
use crate::time::WallTime;
pub use traces::Traces;

/// What is drawn unless channels are chosen.
pub const USUAL: [&str; 3] = ["cell.*.voltage", "pack.current", "cell.*.temperature"];
const MAX_PANELS: usize = 20;
const FAULTS_LOOKED_AT: usize = 300;
const MAX_MARKERS: usize = 24;
/// The longest credible time switched off. A longer one is more likely a clock that was set in between.
const MAX_PAUSE_MS: i64 = 30 * 24 * 3_600_000;

/// Draw stored history as an SVG picture
///
/// Lines are means, the shade around them reaches from minimum to maximum, and faults are marked.
/// Without --channel it draws the cells, the current and the state of charge.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Command {
    #[command(flatten)]
    range: Range,
    /// The picture to write. Any browser shows it
    #[arg(long, value_name = "SVG", default_value = "history.svg", value_parser = svg_path)]
    out: PathBuf,
    #[command(flatten)]
    source: Source,
}

const EXAMPLES: &str = "Examples:
  packctl plot --since 30m --out endurance.svg
  packctl plot --database packd.db --channel '*.temperature'";

/// A clap value parser. It also keeps a slip from overwriting the database.
pub fn svg_path(text: &str) -> Result<PathBuf, String> {
    let path = PathBuf::from(text);
    if path.extension().is_some_and(|ending| !ending.eq_ignore_ascii_case("svg")) {
        return Err("the picture is an SVG; give it a name that ends in .svg".into());
    }
    Ok(path)
}

pub fn save(figure: &Figure, path: &Path) -> Outcome {
    replace_file(path, figure.to_svg()?.as_bytes())?;
    cli::note(format_args!("packctl: wrote {}", path.display()));
    Ok(())
}

impl Command {
    pub fn run(self, target: &Target) -> Outcome {
        save(&draw(self.source.open(target)?.as_mut(), &self.range)?, &self.out)
    }
}

fn draw(link: &mut dyn Link, range: &Range) -> Outcome<Figure> {
    let stream = Stream::open(link, range, &USUAL, true)?;
    let mut traces = Traces::new(&stream.columns, None);
    if traces.count() > MAX_PANELS {
        let advice = format!("that needs more than {MAX_PANELS} panels; choose fewer channels");
        return Err(Failure::Input(advice));
    }
    let mut faults = faults::newest(link, None, FAULTS_LOOKED_AT)?.0;
    let (mut axis, mut soc, mut markers) = (Axis::default(), Decimator::default(), Vec::new());
    stream.for_each(link, |Row { run, span, figures }| {
        let (start, end, broken) = axis.place(run, &span);
        if broken {
            traces.push(start, &[]);
            soc.push(start, f64::NAN);
        }
        // A long row of rest is level from end to end.
        let level = [start, end];
        for x in if end - start > 2.0 { &level[..] } else { &level[1..] } {
            traces.push(*x, figures);
        }
        soc.push(end, span.soc.map_or(f64::NAN, |soc| f64::from(soc) * 100.0));

        // Both lists are in the order of writing. Of faults that came together, the first is marked.
        let mut marked = false;
        while let Some(fault) =
            faults.pop_if(|fault| (fault.run, fault.uptime_ms) <= (run, span.uptime_ms))
        {
            let x = end - span.uptime_ms.saturating_sub(fault.uptime_ms) as f64 / 1000.0;
            if fault.run == run && x >= start && !std::mem::replace(&mut marked, true) {
                markers.push((format!("{}: {}", fault.id, faults::title(&fault)), x));
            }
        }
        Ok(())
    })?;
    let Some(began) = axis.began else {
        return Err(Failure::Failed("there is nothing to draw".into()));
    };

    let (unit, seconds) = match axis.end_s {
        ..=600.0 => ("Seconds", 1.0),
        ..=14_400.0 => ("Minutes", 60.0),
        _ => ("Hours", 3600.0),
    };
    let mut figure = Figure::new("Pack history", format!("{unit} after {}", when::local(began)));
    figure = traces.panels().fold(figure, Figure::panel);
    if range.channels.is_empty() {
        figure = figure.panel(Panel::new("State of charge (%)").line("", soc.points()));
    }
    for (label, x) in markers.into_iter().rev().take(MAX_MARKERS).rev() {
        figure = figure.marker(label, x);
    }
    Ok(figure.divide_x(seconds))
}

/// Seconds that have really passed: by uptime within a run, so that a jump of the clock folds nothing.
#[derive(Default)]
struct Axis {
    began: Option<WallTime>,
    end_s: f64,
    /// The run, uptime and wall time of the last row.
    last: Option<(i64, i64, i64)>,
}

impl Axis {
    /// Where the row starts and ends, and whether something is missing before it.
    fn place(&mut self, run: i64, span: &Span<'_>) -> (f64, f64, bool) {
        let length = i64::from(span.span_ms);
        let wall_start = span.wall.0.saturating_sub(length);
        let (pause_ms, broken) = match self.last.replace((run, span.uptime_ms, span.wall.0)) {
            None => (0, false),
            Some((last_run, uptime, _)) if last_run == run => {
                let pause = span.uptime_ms.saturating_sub(length).saturating_sub(uptime).max(0);
                // Whole milliseconds leave a little over.
                (pause, pause > 2)
            }
            Some((.., wall)) => {
                let pause = wall_start.saturating_sub(wall);
                (if (0..MAX_PAUSE_MS).contains(&pause) { pause } else { 1000 }, true)
            }
        };
        self.began.get_or_insert(WallTime(wall_start));
        let start = self.end_s + pause_ms as f64 / 1000.0;
        self.end_s = start + length as f64 / 1000.0;
        (start, self.end_s, broken)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::blob;

    #[test]
    fn time_runs_on_through_clock_jumps_and_restarts() {
        let mut axis = Axis::default();
        let mut place = |run, wall_ms, uptime_ms| {
            let mut row = Vec::new();
            blob::push_span_head(&mut row, [wall_ms, uptime_ms, 1000], 1, None);
            axis.place(run, &blob::spans(&row, 0, false).next().unwrap())
        };
        assert_eq!(place(1, 1000, 1000), (0.0, 1.0, false));
        assert_eq!(place(1, 1_777_636_800_000, 2000), (1.0, 2.0, false));
        // Off for a minute, and then a boot in 1970.
        assert_eq!(place(2, 1_777_636_861_000, 1000), (62.0, 63.0, true));
        assert_eq!(place(3, 1000, 1000), (64.0, 65.0, true));
    }
}
