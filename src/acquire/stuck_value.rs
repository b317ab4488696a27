//! Stuck-value detection: finds a board that keeps giving the same answer while the cells around it move.
//!
//! Time is cut into windows, each long enough for every chip to have sampled. A board is frozen if its
//! answer has not changed since a window in which most of its neighbours stayed five steps away from
//! where they stayed in another. A pulse that the board may honestly have missed fills no whole window.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::Source;
use super::poll::Change;
use crate::channel::{ChannelId, Channels, Reading};
use crate::protection::{Layout, ProtectionSettings};
use crate::time::Uptime;
use crate::units::Volts;

const MAX_NEIGHBOURS: usize = 9;
/// One step of an AMS board, in volts. Finer chips are held to the same voltage, not to five of their own steps.
const MIN_STEP: f64 = 0.006;
/// Five steps, less half of one for rounding and calibration.
const FAR_STEPS: f64 = 4.5;
/// More than this within one window is a change of load, not a drift.
const ABRUPT_STEPS: f64 = 2.5;
/// How much the pack voltage less the sum of the cells wanders from rounding alone.
const SUM_NOISE: f64 = 0.045;

pub struct StuckValueMonitor {
    /// By source.
    boards: Vec<Option<Board>>,
    window: Duration,
    plateau: RangeInclusive<f64>,
    step: f64,
}

#[derive(Default)]
struct Board {
    neighbours: Vec<Neighbour>,
    window_start: Uptime,
    answered: Uptime,
    /// The pack voltage less the sum of the cells, when the evidence began and at the last window's end.
    unexplained: [Option<f64>; 2],
    abrupt: bool,
    /// The evidence was there a window ago, so the board has had time to show its own move.
    suspected: bool,
    frozen: bool,
}

struct Neighbour {
    channel: ChannelId,
    /// The lowest and highest voltage in this window, and in the one before. They are uncalibrated, so that
    /// a new calibration does not look like movement.
    open: Option<Span>,
    last: Option<Span>,
    /// The lowest ceiling and the highest floor of any window since the board's answer changed.
    apart: Option<Span>,
}

type Span = (f64, f64);

impl StuckValueMonitor {
    pub fn new(
        channels: &Channels,
        sources: &[Source],
        rules: &ProtectionSettings,
        plateau: RangeInclusive<Volts>,
    ) -> Self {
        let cells = &rules.layout.cell_voltages;
        let board = |source: &Source| {
            let others: Vec<ChannelId> =
                cells.iter().copied().filter(|id| !source.channels.contains(id)).collect();
            let spread = others.iter().step_by(others.len().div_ceil(MAX_NEIGHBOURS).max(1));
            let neighbours = spread
                .map(|&channel| Neighbour { channel, open: None, last: None, apart: None })
                .collect();
            source.device.follows_cells.then(|| Board { neighbours, ..Board::default() })
        };
        let followers = sources
            .iter()
            .filter(|source| source.device.follows_cells)
            .flat_map(|source| &source.channels);
        let voltages = followers.map(|id| &channels[*id]).filter(|channel| channel.unit == "V");
        Self {
            boards: sources.iter().map(board).collect(),
            window: voltages.map(|channel| channel.sample_age).max().unwrap_or_default()
                + rules.timing.lost_after,
            plateau: plateau.start().0..=plateau.end().0,
            step: cells.iter().map(|id| channels[*id].step).fold(MIN_STEP, f64::max),
        }
    }

    /// `change` is `None` when the poll failed.
    pub fn polled(&mut self, source: usize, change: Option<Change>, at: Uptime) {
        let (Some(Some(board)), Some(change)) = (self.boards.get_mut(source), change) else {
            return;
        };
        board.answered = at;
        if change == Change::None {
            return;
        }
        // After a mere drift the last window still counts, or a board that froze just then would go unseen.
        let keep = change == Change::Slight && !board.frozen;
        for neighbour in &mut board.neighbours {
            (neighbour.open, neighbour.last) =
                (neighbour.open.filter(|_| keep), neighbour.last.filter(|_| keep));
            neighbour.apart = neighbour.last.map(|(floor, ceiling)| (ceiling, floor));
        }
        if !keep {
            board.window_start = at;
        }
        board.unexplained = [board.unexplained[1].filter(|_| keep); 2];
        (board.abrupt, board.suspected, board.frozen) = (false, false, false);
    }

    pub fn update(&mut self, layout: &Layout, readings: &[Reading]) {
        for board in self.boards.iter_mut().flatten() {
            for neighbour in &mut board.neighbours {
                if let Some(volts) = readings[neighbour.channel.0].good_raw() {
                    let (floor, ceiling) = neighbour.open.unwrap_or((volts, volts));
                    neighbour.open = Some((floor.min(volts), ceiling.max(volts)));
                }
            }
            if board.answered - board.window_start >= self.window {
                let pack = layout.pack_voltage.and_then(|id| readings[id.0].good());
                let unexplained =
                    pack.zip(layout.sum_of_cells(readings)).map(|(pack, sum)| pack - sum.0);
                board.unexplained = [board.unexplained[0].or(unexplained), unexplained];
                board.close_window(readings);
                board.judge(self.step, &self.plateau);
            }
        }
    }

    /// The sources that are frozen.
    pub fn frozen(&self) -> impl Iterator<Item = usize> {
        (0..)
            .zip(&self.boards)
            .filter(|(_, board)| board.as_ref().is_some_and(|board| board.frozen))
            .map(|(index, _)| index)
    }
}

impl Board {
    fn close_window(&mut self, readings: &[Reading]) {
        self.window_start = self.answered;
        for neighbour in &mut self.neighbours {
            neighbour.last = neighbour.open;
            if let Some((floor, ceiling)) = neighbour.last {
                let (low, high) = neighbour.apart.unwrap_or((ceiling, floor));
                neighbour.apart = Some((low.min(ceiling), high.max(floor)));
            }
            // Windows overlap by one reading, so that every jump falls inside one.
            neighbour.open = readings[neighbour.channel.0].good_raw().map(|volts| (volts, volts));
        }
    }

    fn judge(&mut self, step: f64, plateau: &RangeInclusive<f64>) {
        self.abrupt |= self.median_span(|neighbour| neighbour.last) >= ABRUPT_STEPS * step;
        let moved = self.median_span(|neighbour| neighbour.apart);
        // Off the plateau, cells at different charge honestly drift apart. There the pack voltage must also
        // show that this board is missing something.
        let mut spans = self.neighbours.iter().filter_map(|neighbour| neighbour.apart);
        let off_plateau =
            spans.any(|(low, high)| !plateau.contains(&low) || !plateau.contains(&high));
        let missing =
            self.unexplained[0].zip(self.unexplained[1]).map(|(then, now)| (now - then).abs());
        let excused = !self.abrupt
            && off_plateau
            && missing.is_none_or(|missing| missing < SUM_NOISE.max(moved / 2.0));

        let evidence = moved >= FAR_STEPS * step && !excused;
        self.frozen |= evidence && self.suspected;
        self.suspected = evidence;
    }

    /// The width that more than half of the neighbours' spans reach.
    fn median_span(&self, span: impl Fn(&Neighbour) -> Option<Span>) -> f64 {
        let (mut widths, mut count) = ([0.0; MAX_NEIGHBOURS], 0_usize);
        for (width, (low, high)) in widths.iter_mut().zip(self.neighbours.iter().filter_map(span)) {
            (*width, count) = (high - low, count + 1);
        }
        widths[..count].sort_unstable_by(f64::total_cmp);
        // One neighbour alone may be the faulty one.
        if count >= 2 { widths[(count - 1) / 2] } else { 0.0 }
    }
}
