//! A file's bytes to records, each with its line.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::input::{Problem, detect_encoding, unreadable};

/// How much of a file is searched for its encoding and its header.
const HEAD_BYTES: u64 = 256 << 10;
const ROW_BYTES: usize = 1 << 20;

/// Gives the start of the file as UTF-8, and a reader of all of it, so that a pipe works too.
pub fn open(path: &Path) -> Result<(Vec<u8>, Box<dyn Read>), Problem> {
    let read = || -> io::Result<_> {
        let (start, bytes) = peek(File::open(path)?)?;
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding(Some(detect_encoding(&start))).bom_override(true).strip_bom(true);
        peek(LineFeeds { text: decoder.build(bytes), after_cr: false }.chain(&b"\n"[..]))
    };
    let (head, text) = read().map_err(|error| unreadable(path, &error))?;
    if head.starts_with(b"PK\x03\x04") || head.iter().take(512).any(|byte| *byte == 0) {
        let remedy = "if it is a workbook, save the sheet as CSV";
        return Err(Problem::new(path, "this is not a text file", remedy));
    }
    Ok((head, text))
}

fn peek(mut source: impl Read + 'static) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    source.by_ref().take(HEAD_BYTES).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

/// Turns CR and CRLF into LF, so that lines are counted alike.
struct LineFeeds<R> {
    text: R,
    after_cr: bool,
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.text.read(buffer)?;
            let mut kept = 0;
            for at in 0..count {
                let byte = buffer[at];
                if !(self.after_cr && byte == b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.after_cr = byte == b'\r';
            }
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}

/// Fails once it has given `left` bytes, which bounds the memory that one row can take.
struct SizeLimited<R> {
    text: R,
    left: usize,
}

impl<R: Read> Read for SizeLimited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.text.read(buffer)?;
        self.left = self.left.checked_sub(count).ok_or_else(|| {
            io::Error::other("a row is longer than the limit of 1 MiB, or a quote is never closed")
        })?;
        Ok(count)
    }
}

#[derive(Clone)]
pub struct Record {
    pub line: usize,
    cells: csv::StringRecord,
}

impl Record {
    /// Empty past the end of the row.
    pub fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", trim)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(trim)
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }
}

/// A quote after a space is not taken as quoting, and so is still there.
fn trim(cell: &str) -> &str {
    cell.trim().trim_matches('"').trim()
}

pub struct Records<R> {
    reader: csv::Reader<SizeLimited<R>>,
    buffer: csv::ByteRecord,
}

impl<R: Read> Records<R> {
    pub fn new(text: R, separator: u8) -> Self {
        let reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .terminator(csv::Terminator::Any(b'\n'))
            .has_headers(false)
            .flexible(true)
            .from_reader(SizeLimited { text, left: ROW_BYTES });
        Self { reader, buffer: csv::ByteRecord::new() }
    }

    pub fn read(&mut self, path: &Path) -> Result<Option<Record>, Problem> {
        let line_now = |reader: &csv::Reader<_>| reader.position().line() as usize;
        let start = line_now(&self.reader);
        self.reader.get_mut().left = ROW_BYTES;
        let found = self.reader.read_byte_record(&mut self.buffer).map_err(|error| {
            Problem::new(path, format!("cannot be read: {error}"), "check that it is a CSV file")
                .at_line(start)
        })?;
        // The reader's own figure for a record is too low after blank lines.
        let inner_lines = self.buffer.as_slice().iter().filter(|byte| **byte == b'\n').count();
        let line = line_now(&self.reader).saturating_sub(1 + inner_lines).max(start);
        let cells = csv::StringRecord::from_byte_record_lossy(self.buffer.clone());
        Ok(found.then_some(Record { line, cells }))
    }
}
