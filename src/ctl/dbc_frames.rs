//! `packctl dbc --decode` and `--encode`: frames as packd reads and writes them with a car's DBC file.

use std::collections::BTreeMap;
use std::io::{self, BufRead, Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::cli::{self, Outcome};
use crate::dbc::Message;
use crate::hal::{Frame, Id};
use crate::input::dbc_file::{DbcFile, frame_id};
use crate::input::{Problem, Problems};

const MAX_LINE_BYTES: u64 = 1 << 16;

/// One line of JSON. A float that is no number is null.
#[derive(Serialize, Deserialize)]
struct Decoded {
    message: String,
    signals: BTreeMap<String, Option<f64>>,
}

/// Frames with an id that the file lacks are skipped.
pub fn decode(file: &Path) -> Outcome {
    let messages = messages(file)?;
    translate("write a frame as 202#B4001E00, as `candump -L` does", |line| {
        let frame = parse_frame(line).ok_or("this is no classic CAN frame")?;
        let decoded = messages.iter().filter(|it| frame_id(it) == frame.id).map(|message| {
            let signals = message.signals.iter();
            let signals =
                signals.filter_map(|it| Some((it.name.clone(), Some(it.unpack(frame.data())?))));
            let decoded = Decoded { message: message.name.clone(), signals: signals.collect() };
            serde_json::to_string(&decoded).map_err(|error| error.to_string())
        });
        decoded.collect()
    })
}

/// The bits of a signal that is not given are zero.
pub fn encode(file: &Path) -> Outcome {
    let messages = messages(file)?;
    let remedy = r#"write it like {"message": "Limits", "signals": {"MaxAmps": 180}}"#;
    translate(remedy, |line| {
        let given: Decoded = serde_json::from_str(line).map_err(|error| error.to_string())?;
        let message = messages.iter().find(|message| message.name == given.message);
        let message = message.ok_or(format!("there is no message {}", given.message))?;
        let mut data = [0; 8];
        for (name, value) in given.signals {
            let signal = message.signal(&name).ok_or(format!("there is no signal {name}"))?;
            match value {
                Some(value) if signal.holds(value) => signal.pack(&mut data, value),
                Some(value) => return Err(format!("{name} is too narrow for {value}")),
                None => signal.write(&mut data, signal.not_available()),
            }
        }
        let hex: String = data.iter().take(message.length).map(|it| format!("{it:02X}")).collect();
        let digits = if message.extended { 8 } else { 3 };
        Ok(vec![format!("{:0digits$X}#{hex}", message.id)])
    })
}

fn messages(file: &Path) -> Result<Vec<Message>, Problems> {
    let skip = |problem| cli::note(format!("skipped: {problem}"));
    Ok(DbcFile::open(file)?.messages().filter_map(|message| message.map_err(skip).ok()).collect())
}

/// Prints what `each` makes of every line of stdin.
fn translate(remedy: &str, each: impl Fn(&str) -> Result<Vec<String>, String>) -> Outcome {
    let (mut input, mut line) = (io::stdin().lock(), Vec::new());
    for number in 1.. {
        line.clear();
        if input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        let text = String::from_utf8_lossy(&line);
        let text = text.trim_start_matches('\u{feff}').trim();
        if !text.is_empty() {
            let problem = |what| Problem::new(Path::new("stdin"), what, remedy).at_line(number);
            let lines = each(text).map_err(|what| Problems::from(problem(what)))?;
            lines.iter().try_for_each(|line| writeln!(io::stdout(), "{line}"))?;
        }
    }
    Ok(())
}

/// An id of more than three digits is extended.
fn parse_frame(line: &str) -> Option<Frame> {
    let (id, data) = line.split_whitespace().find_map(|word| word.split_once('#'))?;
    let id = match id.len() {
        ..=3 => Id::Standard(u16::from_str_radix(id, 16).ok()?),
        _ => Id::Extended(u32::from_str_radix(id, 16).ok()?),
    };
    // A remote frame has no data.
    let data = if data.starts_with('R') { String::new() } else { data.replace('.', "") };
    let byte = |at| u8::from_str_radix(data.get(at..at + 2)?, 16).ok();
    Frame::new(id, &(0..data.len()).step_by(2).map(byte).collect::<Option<Vec<_>>>()?)
}
