//! Sorts channels into panels, and thins them as they stream past.

use crate::api::stored::{Column, Patterns};
use crate::plot::{Decimator, Panel};
use crate::store::blob::Figures;

/// Lines in one panel, one for each colour. More channels in one panel are drawn as their lowest and highest.
const MAX_LINES: usize = 7;

pub struct Traces {
    groups: Vec<Group>,
}

struct Group {
    axis: String,
    lines: Vec<Line>,
}

struct Line {
    label: String,
    /// The columns from which it takes its value.
    members: Vec<usize>,
    combine: fn(f64, f64) -> f64,
    mean: Decimator,
    low: Decimator,
    high: Decimator,
}

/// The panel's place among the others, its axis, and the channel's name within it.
fn describe((name, unit): &Column) -> (u8, String, String) {
    let cell = || {
        let short = name.replace(".temperature.", " sensor ").replace(".temperature", "");
        short.trim_end_matches(".voltage").replace('.', " ")
    };
    let (place, axis, label) = match name.as_str() {
        _ if Patterns::fits("cell.*.voltage", name) => (0, "Cell voltage", cell()),
        _ if Patterns::fits("cell.*.temperature", name) => (3, "Cell temperature", cell()),
        "pack.voltage" => (1, "Pack voltage", name.clone()),
        _ if unit == "A" => (2, "Current", name.clone()),
        _ if unit == "°C" => (4, "Temperature", name.clone()),
        _ => (5, name.as_str(), name.clone()),
    };
    (place, format!("{axis} ({unit})"), label)
}

impl Traces {
    /// The `featured` channel is in the first panel, and always has a line of its own.
    pub fn new(columns: &[Column], featured: Option<&str>) -> Self {
        let is_featured = |column: usize| Some(columns[column].0.as_str()) == featured;
        let mut described: Vec<_> = columns.iter().map(describe).enumerate().collect();
        described.sort_by_key(|(_, (place, ..))| *place);
        let mut groups: Vec<Group> = Vec::new();
        for (column, (_, axis, label)) in described {
            let line = Line::new(label, vec![column], f64::min);
            match groups.iter_mut().find(|group| group.axis == axis) {
                Some(group) => group.lines.push(line),
                None => groups.push(Group { axis, lines: vec![line] }),
            }
        }
        groups.sort_by_key(|group| !group.lines.iter().any(|line| is_featured(line.members[0])));
        for group in groups.iter_mut().filter(|group| group.lines.len() > MAX_LINES) {
            let members = group.lines.iter().map(|line| line.members[0]);
            let rest: Vec<usize> = members.filter(|column| !is_featured(*column)).collect();
            group.lines.retain(|line| is_featured(line.members[0]));
            let which =
                format!("{}{}", rest.len(), if group.lines.is_empty() { "" } else { " others" });
            group.lines.push(Line::new(format!("lowest of {which}"), rest.clone(), f64::min));
            group.lines.push(Line::new(format!("highest of {which}"), rest, f64::max));
        }
        Self { groups }
    }

    pub fn count(&self) -> usize {
        self.groups.len()
    }

    /// `figures` are by column. An empty list makes a gap.
    pub fn push(&mut self, x: f64, figures: &[Option<Figures>]) {
        for line in self.groups.iter_mut().flat_map(|group| &mut group.lines) {
            let known = || line.members.iter().filter_map(|column| *figures.get(*column)?);
            let combined = |figure: fn(Figures) -> Option<f32>| {
                known().filter_map(figure).map(f64::from).fold(f64::NAN, line.combine)
            };
            line.mean.push(x, combined(|figures| figures.value));
            line.low.push(x, combined(|figures| figures.min));
            line.high.push(x, combined(|figures| figures.max));
        }
    }

    /// Minima and maxima are a shade around each line.
    pub fn panels(&self) -> impl Iterator<Item = Panel> {
        self.groups.iter().map(|group| {
            group.lines.iter().fold(Panel::new(&group.axis), |panel, line| {
                panel.band("", line.low.band_to(&line.high)).line(&line.label, line.mean.points())
            })
        })
    }
}

impl Line {
    fn new(label: String, members: Vec<usize>, combine: fn(f64, f64) -> f64) -> Self {
        let [mean, low, high] = Default::default();
        Self { label, members, combine, mean, low, high }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_cells_become_their_extremes_beside_the_featured_one() {
        let cells = (1..=144).map(|cell| (format!("cell.{cell}.temperature"), "°C".to_owned()));
        let columns: Vec<Column> =
            [("pack.current".into(), "A".into())].into_iter().chain(cells).collect();
        let mut traces = Traces::new(&columns, Some("cell.9.temperature"));
        let figures = |value: u8| Some(Figures { value: Some(value.into()), ..Figures::default() });
        traces.push(0.0, &(0..=144).map(figures).collect::<Vec<_>>());

        let lines = traces.groups.iter().flat_map(|group| &group.lines);
        let drawn: Vec<_> =
            lines.map(|line| (line.label.as_str(), line.mean.points()[0].1)).collect();
        let expected = [
            ("cell 9", 9.0),
            ("lowest of 143 others", 1.0),
            ("highest of 143 others", 144.0),
            ("pack.current", 0.0),
        ];
        assert_eq!(drawn, expected);
    }
}
