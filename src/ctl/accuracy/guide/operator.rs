//! The person at the bench: what they are shown, and what they type.

use std::io::{self, BufRead, IsTerminal, Read, Write};
use std::sync::mpsc::{self, Receiver, TryRecvError};

use crate::input::table::unit::Unit;

const MAX_LINE: u64 = 1024;

pub enum Typed {
    Line(String),
    NothingYet,
    Closed,
}

pub trait Operator {
    fn say(&mut self, line: &str);
    fn prompt(&mut self, question: &str);
    /// A reading that the next output replaces.
    fn show(&mut self, live: &str);
    fn result(&mut self, line: &str);
    /// Never waits, because the hold on the relay must be renewed meanwhile.
    fn typed(&mut self) -> Typed;
}

/// Results go to stdout, and the dialogue to stderr.
pub struct Terminal {
    lines: Receiver<String>,
    live: String,
}

impl Terminal {
    pub fn open() -> io::Result<Self> {
        let (send, lines) = mpsc::sync_channel(0);
        std::thread::Builder::new().spawn(move || {
            let (mut input, mut line) = (io::stdin().lock(), Vec::new());
            while let Ok(1..) = (&mut input).take(MAX_LINE).read_until(b'\n', &mut line) {
                if send.send(String::from_utf8_lossy(&line).into_owned()).is_err() {
                    return;
                }
                line.clear();
            }
        })?;
        Ok(Self { lines, live: String::new() })
    }

    fn write(&mut self, text: &str) {
        let erase = if std::mem::take(&mut self.live).is_empty() { "" } else { "\r\x1b[K" };
        // A run goes on without its screen; every point is saved as it is taken.
        let _ = write!(io::stderr(), "{erase}{text}");
    }
}

impl Operator for Terminal {
    fn say(&mut self, line: &str) {
        self.write(&format!("{line}\n"));
    }

    fn prompt(&mut self, question: &str) {
        self.write(&format!("{question} "));
    }

    fn show(&mut self, live: &str) {
        if io::stderr().is_terminal() && live != self.live {
            self.write(&format!("{live} "));
            self.live = live.into();
        }
    }

    fn result(&mut self, line: &str) {
        self.write("");
        let _ = writeln!(io::stdout(), "{line}");
    }

    fn typed(&mut self) -> Typed {
        match self.lines.try_recv() {
            Ok(line) => Typed::Line(line),
            Err(TryRecvError::Empty) => Typed::NothingYet,
            Err(TryRecvError::Disconnected) => Typed::Closed,
        }
    }
}

/// A number as it is typed from a meter: with either decimal mark, and perhaps a unit. A bare one
/// is in `unit`, and so is the result.
pub fn number(text: &str, unit: &str) -> Result<f64, String> {
    let text = text.trim().replace('−', "-").replace(',', ".");
    let digits = text.trim_end_matches(|c: char| !c.is_ascii_digit());
    let (digits, named) = text.split_at(digits.len());
    let value = digits.parse().ok().filter(|value: &f64| value.abs() < 1e12);
    let value =
        value.ok_or("That is not a number; type one such as 3.001, or skip, back or quit.")?;
    let named = named.trim_start_matches('.').trim();
    if named.is_empty() || named.eq_ignore_ascii_case(unit) {
        return Ok(value);
    }
    match Unit::named(named).zip(Unit::named(unit)) {
        Some((given, wanted)) if given.base == wanted.base => Ok((given.to_base(value)
            - wanted.to_base(0.0))
            / (wanted.to_base(1.0) - wanted.to_base(0.0))),
        _ => Err(format!("`{named}` is not a unit of this reading; type it in {unit}.")),
    }
}

#[cfg(test)]
mod tests {
    use super::number;

    #[test]
    fn a_number_is_read_as_people_type_it() {
        for (text, unit, value) in [
            (" 3,001\r\n", "V", 3.001),
            ("3001 mV", "V", 3.001),
            ("3.v", "V", 3.0),
            ("303 uV", "mV", 0.303),
            ("−4,5 °C", "°C", -4.5),
            ("212F", "°C", 100.0),
            ("12 Nm", "Nm", 12.0),
        ] {
            assert!((number(text, unit).unwrap() - value).abs() < 1e-9, "{text}");
        }
        for text in ["", "3.0o1", "3..1", "1,234.5", "3 A", "nan", "1e99", "3.00l", "3 001"] {
            assert!(number(text, "V").is_err(), "{text}");
        }
    }
}
