//! What the display says. It keeps to ASCII, which all of the controller's character sets share.

use super::{COLUMNS, Screen};
use crate::api::{Notice, View, format_value};
use crate::protection::faults::Alert;

pub fn of(view: &View) -> Screen {
    let (snapshot, settings) = (&view.snapshot, view.settings());
    let figure = |value: Option<f64>, unit: &str| {
        value.map_or(format!("--{unit}"), |value| {
            // Adding zero turns -0.0 into 0.0.
            format!("{:.1}{unit}", (value * 10.0).round() / 10.0 + 0.0)
        })
    };
    let state = format!("P{} {}", settings.pack_id, snapshot.state.name().to_uppercase());
    let top = row(&state, &figure(view.soc.map(|soc| soc.display * 100.0), "%"));
    let pack = row(&figure(snapshot.pack_voltage(), " V"), &figure(snapshot.pack_current(), " A"));

    // The first fault is the one that explains the others.
    let [third, fourth] = if let Some(fault) = snapshot.latch.first() {
        alert_rows(view, &fault.alert, "", snapshot.latch.len())
    } else if let Some(warning) = snapshot.warnings.first() {
        alert_rows(view, warning, "Warn ", snapshot.warnings.len())
    } else {
        let layout = &settings.rules.layout;
        let cells = layout.voltage_extremes(&snapshot.readings).map_or("-- V".into(), |cells| {
            format!("{:.3}-{:.3}V", cells.lowest.1, cells.highest.1)
        });
        let hottest = layout.temperature_extremes(&snapshot.readings).map(|cells| cells.highest.1);
        let last = match view.notices.first() {
            Some(notice) => notice_row(notice, view.notices.len()),
            None if snapshot.state.relay_closed() => row("Relay closed", ""),
            None => row("Relay open", ""),
        };
        [row(&cells, &figure(hottest, "C")), last]
    };
    [top, pack, third, fourth]
}

/// For when the pack's state is unknown.
pub fn notice(what: &str) -> Screen {
    ["packd", what, "", "Treat pack as live"].map(|text| row(text, ""))
}

/// Its kind, the number of its cell if it has one, and how many more there are.
fn notice_row(notice: &Notice, count: usize) -> [u8; COLUMNS] {
    let cell = notice.channel.as_deref().and_then(|it| it.strip_prefix("cell.")?.split('.').next());
    let figures = cell.map(|cell| format!("#{cell}")).into_iter();
    let figures: Vec<_> = figures.chain((count > 1).then(|| format!("+{}", count - 1))).collect();
    let prefix = if cell.is_some() { "!" } else { "Warn " };
    row(&format!("{prefix}{}", notice.kind.name().replace('_', " ")), &figures.join(" "))
}

fn alert_rows(view: &View, alert: &Alert, prefix: &str, count: usize) -> [[u8; COLUMNS]; 2] {
    let channel = alert.channel.map(|id| &view.settings().channels[id]);
    let name = channel.map_or(String::new(), |channel| {
        channel
            .name
            .replace(".temperature.", "/")
            .trim_end_matches(".temperature")
            .trim_end_matches(".voltage")
            .replace('.', " ")
    });
    let mut figures = channel.zip(alert.value).map_or(String::new(), |(channel, value)| {
        format_value(value, &channel.unit).replace([' ', '°'], "")
    });
    if count > 1 {
        figures += &format!(" +{}", count - 1);
    }
    [row(alert.kind.row().title, ""), row(&format!("{prefix}{name}"), &figures)]
}

/// Where both do not fit, the left gives way. A figure is never cut short.
fn row(left: &str, right: &str) -> [u8; COLUMNS] {
    let ascii = |letter: char| if (' '..='}').contains(&letter) { letter as u8 } else { b'?' };
    let right = if right.chars().count() > COLUMNS { "?" } else { right };
    let taken = right.chars().count();
    let mut row = [b' '; COLUMNS];
    let room = COLUMNS.saturating_sub(taken + usize::from(taken > 0));
    row.iter_mut().zip(left.chars().take(room)).for_each(|(cell, letter)| *cell = ascii(letter));
    row.iter_mut().rev().zip(right.chars().rev()).for_each(|(cell, letter)| *cell = ascii(letter));
    row
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_name_gives_way_to_its_figure() {
        assert_eq!(&row("coolant inlet pressure", "-12.50µV"), b"coolant inl -12.50?V");
        assert_eq!(&row("Cell sum is not pack", ""), b"Cell sum is not pack");
    }
}
