//! Faults and warnings in words.

use ratatui::style::{Style, Stylize};
use ratatui::text::Line;

use crate::api::{AlertStatus, Status};
use crate::ctl::alike;

pub const FAULT: Style = Style::new().red().bold();
pub const WARNING: Style = Style::new().yellow();

/// Breaks `text` between words, with `label` before it and the later lines indented as far.
pub fn wrap(label: &str, text: &str, width: usize, style: Style) -> Vec<Line<'static>> {
    let indent = label.chars().count();
    let mut lines = Vec::new();
    let mut line = label.to_owned();
    for word in text.split_whitespace() {
        let used = line.chars().count();
        if used > indent && used + word.chars().count() > width {
            lines.push(std::mem::replace(&mut line, " ".repeat(indent)));
        }
        line.extend(word.chars().filter(|letter| !letter.is_control()).chain([' ']));
    }
    lines.push(line);
    lines.iter().map(|line| Line::styled(line.trim_end().to_owned(), style)).collect()
}

/// The first of each kind, with a count of the others.
fn by_kind<'a>(
    alerts: impl IntoIterator<Item = &'a AlertStatus>,
) -> impl Iterator<Item = (&'a AlertStatus, String)> {
    alike::by_kind(alerts).into_iter().map(|(first, others)| match others.len() {
        0 => (first, first.message.clone()),
        others => (first, format!("{} (and {others} more)", first.message)),
    })
}

pub fn lines(status: &Status, width: usize) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    if let Some(recovery) = &status.recovery {
        let (direction, limit, left) =
            (recovery.direction.name(), recovery.max_a, recovery.remaining_s);
        let text = format!("{direction} at less than {limit:.1} A; {left:.0} s left");
        lines.extend(wrap("RECOVERY ", &text, width, WARNING));
    }
    for (fault, text) in by_kind(&status.faults) {
        lines.extend(wrap("FAULT    ", &text, width, FAULT));
        lines.extend(
            fault.advice.iter().flat_map(|advice| wrap("  to do  ", advice, width, Style::new())),
        );
    }
    if !status.faults.is_empty() {
        lines.push(Line::from("  then   `packctl reset`, or the reset button, clears the faults."));
    }
    for (_, text) in by_kind(alike::unlatched_warnings(status)) {
        lines.extend(wrap("warning  ", &text, width, WARNING));
    }
    if lines.is_empty() {
        lines.push(Line::from("No faults or warnings.").green());
    }
    lines
}

/// A character that shows a channel's trouble without colour, and the colour that goes with it.
pub fn mark(status: &Status, channel: &str) -> Option<(char, Style)> {
    let names = |alerts: &[AlertStatus]| {
        alerts.iter().any(|alert| alert.channel.as_deref() == Some(channel))
    };
    (names(&status.faults).then_some(('!', FAULT)))
        .or(names(&status.warnings).then_some(('*', WARNING)))
}
