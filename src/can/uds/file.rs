//! Carries what the control socket can read, as a UDS file transfer. The file's name is the request.
//! It holds two lines, the request again and the reply, so that nobody takes another tester's answer.

use miniz_oxide::deflate::compress_to_vec_zlib;
use miniz_oxide::inflate::decompress_to_vec_zlib_with_limit;

use super::{Refusal, Service};
use crate::api::Reply;
use crate::can::isotp::MAX_MESSAGE;

const READ_FILE: u8 = 4;
const PLAIN: u8 = 0x00;
const ZLIB: u8 = 0x10;
/// The best level costs a small board several times as much, for a few per cent.
const ZLIB_LEVEL: u8 = 3;
pub const MAX_FILE: usize = 4 << 20;
/// A block follows the service and the block's counter.
pub const BLOCK_BYTES: usize = MAX_MESSAGE - 2;

#[derive(Debug, PartialEq)]
pub struct Order {
    pub name: Vec<u8>,
    format: u8,
}

impl Order {
    pub fn compressed(name: Vec<u8>) -> Self {
        Self { name, format: ZLIB }
    }

    /// `None` if the name is too long for one message.
    pub fn request(&self) -> Option<Vec<u8>> {
        let [high, low] = u16::try_from(self.name.len()).ok()?.to_be_bytes();
        let header = [Service::RequestFileTransfer as u8, READ_FILE, high, low];
        Some([&header, &self.name[..], &[self.format]].concat())
            .filter(|request| request.len() <= MAX_MESSAGE)
    }

    pub fn parse(arguments: &[u8]) -> Result<Self, Refusal> {
        match arguments {
            [READ_FILE, high, low, name @ .., format]
                if name.len() == usize::from(u16::from_be_bytes([*high, *low])) =>
            {
                let order = Self { name: name.to_vec(), format: *format };
                let known = matches!(*format, PLAIN | ZLIB) && !name.contains(&b'\n');
                known.then_some(order).ok_or(Refusal::RequestOutOfRange)
            }
            [] | [READ_FILE, ..] => Err(Refusal::IncorrectMessageLengthOrInvalidFormat),
            _ => Err(Refusal::RequestOutOfRange),
        }
    }

    pub fn fill(&self, reply: &Reply) -> Result<File, Refusal> {
        let reply = serde_json::to_vec(reply).map_err(|_| Refusal::GeneralReject)?;
        let text = [&self.name[..], b"\n", &reply, b"\n"].concat();
        if text.len() > MAX_FILE {
            return Err(Refusal::ResponseTooLong);
        }
        let plain_length = text.len();
        let bytes =
            if self.format == ZLIB { compress_to_vec_zlib(&text, ZLIB_LEVEL) } else { text };
        Ok(File { bytes, plain_length, format: self.format })
    }

    /// The reply's line. `None` if the file is damaged, or was made for another order.
    pub fn reply_in(&self, compressed: &[u8]) -> Option<Vec<u8>> {
        let text = decompress_to_vec_zlib_with_limit(compressed, MAX_FILE).ok()?;
        Some(text.strip_prefix(&self.name[..])?.strip_prefix(b"\n")?.to_vec())
    }
}

pub struct File {
    pub bytes: Vec<u8>,
    plain_length: usize,
    format: u8,
}

impl File {
    /// The positive reply to the order, after its service byte.
    pub fn offer(&self) -> Vec<u8> {
        let [high, low] = (MAX_MESSAGE as u16).to_be_bytes();
        let sizes = [self.plain_length, self.bytes.len()].map(|size| (size as u32).to_be_bytes());
        [&[READ_FILE, 2, high, low, self.format, 0, 4], sizes.as_flattened()].concat()
    }
}

/// How many bytes an offer announces.
pub fn offered_length(offer: &[u8]) -> Option<usize> {
    usize::try_from(u32::from_be_bytes(*offer.last_chunk()?))
        .ok()
        .filter(|length| *length <= MAX_FILE)
}
