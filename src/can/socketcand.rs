//! The text of socketcand's raw mode, which the simulator serves and `packctl --can` speaks.

use crate::hal::{Frame, Id};
use crate::time::WallTime;

const MAX_MESSAGE: usize = 200;

/// Cuts a stream into messages.
#[derive(Default)]
pub struct Splitter {
    /// The message so far, after its `<`.
    message: Option<Vec<u8>>,
}

impl Splitter {
    /// Gives the text between `<` and `>` when this byte ends it.
    pub fn feed(&mut self, byte: u8) -> Option<String> {
        match (byte, &mut self.message) {
            (b'<', _) => self.message = Some(Vec::new()),
            (b'>', _) => return Some(String::from_utf8_lossy(&self.message.take()?).into_owned()),
            (_, Some(message)) if message.len() < MAX_MESSAGE => message.push(byte),
            _ => self.message = None,
        }
        None
    }

    #[cfg(test)]
    pub fn is_bounded(&self) -> bool {
        self.message.as_ref().is_none_or(|message| message.len() <= MAX_MESSAGE)
    }
}

/// From the server.
pub fn frame_message(frame: &Frame, time: WallTime) -> String {
    let data: String = frame.data().iter().map(|byte| format!("{byte:02X}")).collect();
    format!("< frame {} {:.6} {data} >", id_text(frame.id), time.0 as f64 / 1000.0)
}

/// From the client.
pub fn send_message(frame: &Frame) -> String {
    let data: String = frame.data().iter().map(|byte| format!("{byte:x} ")).collect();
    format!("< send {} {} {data}>", id_text(frame.id), frame.data().len())
}

pub fn parse_frame(message: &str) -> Option<Frame> {
    let words: Vec<_> = message.split_ascii_whitespace().collect();
    let ["frame", id, _time, data @ ..] = words.as_slice() else { return None };
    let digits = data.concat();
    let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
    let bytes: Vec<u8> = (0..digits.len()).step_by(2).map(byte).collect::<Option<_>>()?;
    Frame::new(parse_id(id)?, &bytes)
}

pub fn parse_send(id: &str, length: &str, data: &[&str]) -> Option<Frame> {
    let bytes: Vec<u8> =
        data.iter().map(|byte| u8::from_str_radix(byte, 16).ok()).collect::<Option<_>>()?;
    Frame::new(parse_id(id)?, &bytes)
        .filter(|_| usize::from_str_radix(length, 16) == Ok(bytes.len()))
}

/// The width of the id, not its value, tells standard from extended.
fn id_text(id: Id) -> String {
    match id {
        Id::Standard(id) => format!("{id:03X}"),
        Id::Extended(id) => format!("{id:08X}"),
    }
}

fn parse_id(text: &str) -> Option<Id> {
    match (text.len(), u32::from_str_radix(text, 16).ok()?) {
        (..=3, number @ ..=0x7ff) => Some(Id::Standard(number as u16)),
        (4.., number @ ..=0x1fff_ffff) => Some(Id::Extended(number)),
        _ => None,
    }
}
