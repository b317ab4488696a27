//! The cells: a bar each where there is room, and otherwise a grid of figures.

use std::cmp::Ordering;

use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::alerts::{FAULT, mark};
use crate::api::Status;
use crate::channel::{cell_temperature, cell_voltage};
use crate::ctl::cell_sensors;
use crate::ctl::status::reading;

/// The narrowest column that still has a useful bar.
const COLUMN: usize = 39;
/// What a cell's line takes besides its bar.
const FIGURES: usize = 29;
const GRID_LABEL: usize = 5;
const GRID_CELL: usize = 6;

pub fn count(status: &Status) -> usize {
    (1..).take_while(|cell| status.channels.contains_key(&cell_voltage(*cell))).count()
}

/// `fraction` of `width` characters, to an eighth of one.
pub fn bar(fraction: f64, width: usize) -> String {
    const PARTS: [char; 9] = ['·', '▏', '▎', '▍', '▌', '▋', '▊', '▉', '█'];
    // The cast takes what is negative or NaN to zero.
    let eighths = (fraction * 8.0 * width as f64).round() as usize;
    (0..width).map(|place| PARTS[eighths.saturating_sub(8 * place).min(8)]).collect()
}

/// The sensor that stands for a cell: one with a fault, or with a warning, or without a reading, or else the
/// hottest.
fn telling_sensor(status: &Status, cell: usize) -> String {
    let urgency = |name: &String| {
        let alarm = mark(status, name).map(|(_, style)| style == FAULT);
        (alarm, status.value(name).unwrap_or(f64::INFINITY))
    };
    cell_sensors::in_use(status, cell)
        .max_by(|a, b| urgency(a).partial_cmp(&urgency(b)).unwrap_or(Ordering::Equal))
        .unwrap_or_else(|| cell_temperature(cell))
}

/// Where the cell's voltage, or its temperature, lies between the limits.
fn fraction(status: &Status, cell: usize, temperature: bool) -> Option<f64> {
    let limits = &status.limits;
    let (name, low, high) = if temperature {
        (telling_sensor(status, cell), limits.cell_min_c, limits.cell_max_c)
    } else {
        (cell_voltage(cell), limits.cell_min_v, limits.cell_max_v)
    };
    Some((status.value(&name)? - low) / (high - low))
}

fn voltage_mark(status: &Status, cell: usize) -> (char, Style) {
    let balancing = status.balancing.contains(&cell).then_some(('b', Style::new().cyan()));
    mark(status, &cell_voltage(cell)).or(balancing).unwrap_or((' ', Style::new()))
}

/// `None` if they would take more than `rows`.
pub fn bars(status: &Status, width: usize, rows: usize) -> Option<Vec<Line<'static>>> {
    let cells = count(status);
    let columns = cells.div_ceil(rows.max(1)).max(1);
    if columns * COLUMN > width {
        return None;
    }
    let (rows, bar_width) = (cells.div_ceil(columns), (width / columns).min(120) - FIGURES);
    let one = |cell: usize| {
        let (voltage, temperature) = (cell_voltage(cell), telling_sensor(status, cell));
        let (flag, style) = voltage_mark(status, cell);
        let (heat_flag, heat_style) = mark(status, &temperature).unwrap_or((' ', Style::new()));
        let bar = fraction(status, cell, false)
            .map_or(" ".repeat(bar_width), |full| bar(full, bar_width));
        [
            Span::raw(format!("{cell:>3} ")),
            Span::styled(bar, Style::new().green().patch(style)),
            Span::styled(format!(" {:>9.9}{flag}", reading(status, &voltage)), style),
            Span::styled(
                format!(" {:>9.9}{heat_flag}   ", reading(status, &temperature)),
                heat_style,
            ),
        ]
    };
    Some((1..=rows).map(|first| (first..=cells).step_by(rows).flat_map(one).collect()).collect())
}

/// Rows of figures, each led by the number of its first cell.
pub fn grid(status: &Status, width: usize, temperatures: bool) -> Vec<Line<'static>> {
    let cells = count(status);
    let per_row = (width.saturating_sub(GRID_LABEL) / GRID_CELL).max(1);
    let one = |cell: usize| {
        let (name, decimals, (flag, style)) = if temperatures {
            let name = telling_sensor(status, cell);
            let mark = mark(status, &name).unwrap_or((' ', Style::new()));
            (name, 1, mark)
        } else {
            (cell_voltage(cell), 3, voltage_mark(status, cell))
        };
        let text = match status.channels.get(&name).map(|channel| channel.value) {
            _ if cell_sensors::is_left_out(status, &name) => "out".into(),
            Some(Some(value)) => format!("{value:.decimals$}"),
            Some(None) => "?".into(),
            None => "-".into(),
        };
        Span::styled(format!("{text:>5}{flag}"), style)
    };
    let row = |first: usize| {
        let figures = (first..=cells).take(per_row).map(one);
        [Span::raw(format!("{first:>3}: "))].into_iter().chain(figures).collect()
    };
    (1..=cells).step_by(per_row).map(row).collect()
}

/// An upright bar for each cell, in which an odd one stands out.
pub fn strip(status: &Status, width: usize, temperatures: bool) -> Vec<Line<'static>> {
    const HEIGHTS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let cells = count(status);
    let per_row = (width.saturating_sub(GRID_LABEL) / GRID_CELL * GRID_CELL).max(1);
    let one = |cell| {
        if temperatures && cell_sensors::in_use(status, cell).next().is_none() {
            return ' ';
        }
        fraction(status, cell, temperatures)
            .map_or('?', |full| HEIGHTS[((full * 8.0) as usize).min(7)])
    };
    let row = |first: usize| {
        let bars: String = (first..=cells).take(per_row).map(one).collect();
        Line::from(vec![format!("{first:>3}: ").into(), Span::styled(bars, Style::new().green())])
    };
    (1..=cells).step_by(per_row).map(row).collect()
}
