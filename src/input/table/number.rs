//! Numbers with either decimal mark, and with or without thousands separators.

const MARKS: [char; 2] = ['.', ','];
const SPACERS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

/// What one cell is worth if the decimal mark is a point, and if it is a comma.
#[derive(Clone, Copy)]
pub struct Readings {
    values: [Option<f64>; 2],
    /// Which of the marks it contains.
    marks: [bool; 2],
}

impl Readings {
    pub fn of(cell: &str) -> Option<Self> {
        let values = [parse(cell, '.', ','), parse(cell, ',', '.')];
        (values != [None, None])
            .then(|| Self { values, marks: MARKS.map(|mark| cell.contains(mark)) })
    }
}

fn parse(cell: &str, decimal: char, group: char) -> Option<f64> {
    let finite = |text: &str| text.parse().ok().filter(|value: &f64| value.is_finite());
    if let Some(value) = finite(cell).filter(|_| decimal == '.') {
        return Some(value);
    }
    let is_separator = |c: char| c == group || SPACERS.contains(&c);
    let (whole, fraction) = cell.split_once(decimal).unwrap_or((cell, ""));
    if whole.contains(is_separator) {
        let mut groups = whole.trim_start_matches(['-', '+', '−']).split(is_separator);
        let first = groups.next()?;
        let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
        if !leads || groups.any(|digits| digits.len() != 3) {
            return None;
        }
    }
    let plain = if cell.contains(decimal) {
        format!("{}.{fraction}", whole.replace(is_separator, ""))
    } else {
        whole.replace(is_separator, "")
    };
    finite(&plain.replace('−', "-"))
}

/// What the cells seen so far prove about the marks, by their place in `MARKS`.
#[derive(Clone, Copy, Default)]
pub struct NumberStyle {
    decimal: [bool; 2],
    grouping: [bool; 2],
}

impl NumberStyle {
    pub fn learn(&mut self, readings: Readings) {
        let (decimal, other) = match readings.values {
            [Some(_), None] => (0, 1),
            [None, Some(_)] => (1, 0),
            _ => return,
        };
        self.decimal[decimal] |= readings.marks[decimal];
        self.grouping[other] |= readings.marks[other];
    }

    /// Decides a cell of the column with these habits. `None` where `1,234` could be either.
    pub fn decide(self, readings: Readings, file: NumberStyle, separator: u8) -> Option<f64> {
        let [Some(by_point), Some(by_comma)] = readings.values else {
            return readings.values[0].or(readings.values[1]);
        };
        let (mark, other, as_decimal, as_thousands) = match readings.marks {
            [false, false] => return Some(by_point),
            [true, _] => (0, 1, by_point, by_comma),
            [false, true] => (1, 0, by_comma, by_point),
        };
        // Spreadsheets separate by semicolons because the comma is their decimal mark.
        let is_usual = mark == 0 || separator == b';';
        if self.grouping[mark] {
            (!self.decimal[mark]).then_some(as_thousands)
        } else if self.decimal[mark] && !self.decimal[other] {
            Some(as_decimal)
        } else {
            let is_contradicted = file.decimal[other] || file.grouping[mark];
            (!is_contradicted && (is_usual || file.decimal[mark])).then_some(as_decimal)
        }
    }
}
