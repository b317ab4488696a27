//! ISO-TP (ISO 15765-2) on classic CAN, for both ends: frames and the time go in, frames come out.
//!
//! The `can-iso-tp` crate is polled, and drops flow control while it receives. A server must sleep
//! until a frame comes, and hear a new request in the middle of a reply.

use std::time::Duration;

use crate::time::Uptime;

pub const MAX_MESSAGE: usize = 4095;
/// N_Bs: how long the receiver may take to send its flow control.
pub const N_BS: Duration = Duration::from_secs(1);
/// N_Cr: how long the sender may take to send its next consecutive frame.
pub const N_CR: Duration = Duration::from_secs(1);
/// Frames between two of a tester's flow controls: well within a socket's receive buffer.
const TESTER_BLOCK: u8 = 64;
/// The same for the server. A tester's transmit queue holds ten frames by default, and socketcand
/// hangs up when it overflows.
pub const SERVER_BLOCK: u8 = 8;
/// What a timer adds to each separation time.
const TIMER_SLACK: Duration = Duration::from_millis(1);
/// The least that is allowed for a receiver to answer a block with its flow control.
const MIN_TURNAROUND: Duration = Duration::from_millis(4);
const MAX_WAITS: u8 = 8;
const PADDING: u8 = 0xaa;

const SINGLE: u8 = 0;
const FIRST: u8 = 1;
const CONSECUTIVE: u8 = 2;
const FLOW_CONTROL: u8 = 3;
const CONTINUE: u8 = 0;
const WAIT: u8 = 1;
const OVERFLOW: u8 = 2;

pub struct Transport {
    /// The block size that we ask for.
    block: u8,
    peer: Peer,
    incoming: Option<Incoming>,
    outgoing: Option<Outgoing>,
    /// Flow control that we owe the sender.
    owed: Option<u8>,
}

/// How the other end last took a long message.
#[derive(Clone, Copy)]
struct Peer {
    block: u8,
    gap: Duration,
    turnaround: Duration,
}

struct Incoming {
    message: Vec<u8>,
    length: usize,
    /// Consecutive frames so far.
    frames: usize,
    deadline: Uptime,
}

struct Outgoing {
    /// A single frame that goes first.
    notice: Option<[u8; 8]>,
    message: Vec<u8>,
    sent: usize,
    sequence: u8,
    flow: Flow,
}

enum Flow {
    Awaited {
        deadline: Uptime,
        waits: u8,
    },
    /// `left` is the frames before the next flow control, or zero for no more of it.
    Open {
        next: Uptime,
        gap: Duration,
        left: u8,
    },
}

impl Default for Transport {
    /// A tester's.
    fn default() -> Self {
        // Until it has shown otherwise, the other end is taken to be a cautious one.
        let peer = Peer { block: 8, gap: Duration::from_millis(1), turnaround: MIN_TURNAROUND };
        Self { block: TESTER_BLOCK, peer, incoming: None, outgoing: None, owed: None }
    }
}

impl Transport {
    pub fn for_server() -> Self {
        Self { block: SERVER_BLOCK, ..Self::default() }
    }

    /// Drops the transfers in both directions.
    pub fn abandon(&mut self) {
        (self.incoming, self.outgoing, self.owed) = (None, None, None);
    }

    /// About how long a message will take, if its frames are at least `pace` apart.
    pub fn time_to_send(&self, length: usize, pace: Duration) -> Duration {
        let Peer { block, gap, turnaround } = self.peer;
        let frames = (length.min(MAX_MESSAGE) / 7) as u32;
        let gap = if gap.is_zero() { gap } else { gap + TIMER_SLACK };
        pace.max(gap) * frames + turnaround * frames.checked_div(block.into()).unwrap_or(0)
    }

    /// Takes a frame from the other end, and gives the message that it completes.
    pub fn receive(&mut self, data: &[u8], now: Uptime) -> Option<Vec<u8>> {
        let (first, rest) = data.split_first()?;
        match (first >> 4, first & 0xf, rest) {
            (SINGLE, length @ 1..=7, _) => {
                let message = rest.get(..length.into())?.to_vec();
                (self.incoming, self.owed) = (None, None);
                return Some(message);
            }
            (FIRST, high, [low, start @ ..]) if data.len() == 8 => {
                self.begin(u16::from_be_bytes([high, *low]).into(), start, now);
            }
            (CONSECUTIVE, sequence, _) => return self.append(sequence, rest, now),
            (FLOW_CONTROL, status, [block, gap, ..]) => self.obey(status, *block, *gap, now),
            _ => {}
        }
        None
    }

    /// Abandons any message that is still on its way out.
    pub fn send(&mut self, message: Vec<u8>) {
        let flow = Flow::Open { next: Uptime::ZERO, gap: Duration::ZERO, left: 1 };
        self.outgoing = (1..=MAX_MESSAGE).contains(&message.len()).then_some(Outgoing {
            notice: None,
            message,
            sent: 0,
            sequence: 0,
            flow,
        });
    }

    /// Puts a message of one frame before the one just given to `send`.
    pub fn precede_with(&mut self, notice: &[u8]) {
        if let Some(outgoing) = &mut self.outgoing {
            outgoing.notice = Some(padded(&[notice.len() as u8], notice).0);
        }
    }

    pub fn is_sending(&self) -> bool {
        self.outgoing.is_some()
    }

    pub fn is_receiving(&self) -> bool {
        self.incoming.is_some()
    }

    /// When `poll` next has something to do.
    pub fn due(&self) -> Option<Uptime> {
        let outgoing = self.outgoing.as_ref().map(|outgoing| match outgoing.flow {
            Flow::Awaited { deadline, .. } => deadline,
            Flow::Open { next, .. } => next,
        });
        let incoming = self.incoming.as_ref().map(|incoming| incoming.deadline);
        [self.owed.map(|_| Uptime::ZERO), outgoing, incoming].into_iter().flatten().min()
    }

    /// The next frame to send, if one is due. Drops what the other end has abandoned.
    pub fn poll(&mut self, now: Uptime) -> Option<[u8; 8]> {
        self.incoming.take_if(|incoming| now >= incoming.deadline);
        if let Some(status) = self.owed.take() {
            return Some(padded(&[FLOW_CONTROL << 4 | status, self.block, 0], &[]).0);
        }
        let outgoing = self.outgoing.as_mut()?;
        match outgoing.flow {
            _ if outgoing.notice.is_some() => return outgoing.notice.take(),
            Flow::Open { next, gap, left } if now >= next => {
                let frame = outgoing.next_frame();
                outgoing.flow = match left {
                    1 => Flow::Awaited { deadline: now + N_BS, waits: 0 },
                    _ => Flow::Open { next: now + gap, gap, left: left.saturating_sub(1) },
                };
                self.outgoing.take_if(|outgoing| outgoing.sent == outgoing.message.len());
                return Some(frame);
            }
            Flow::Awaited { deadline, .. } if now >= deadline => self.outgoing = None,
            _ => {}
        }
        None
    }

    fn begin(&mut self, length: usize, start: &[u8], now: Uptime) {
        match length {
            // The escape to a 32-bit length.
            0 => (self.incoming, self.owed) = (None, Some(OVERFLOW)),
            1..=7 => {}
            _ => {
                let (message, deadline) = (start.to_vec(), now + N_CR);
                self.incoming = Some(Incoming { message, length, frames: 0, deadline });
                self.owed = Some(CONTINUE);
            }
        }
    }

    fn append(&mut self, sequence: u8, data: &[u8], now: Uptime) -> Option<Vec<u8>> {
        let mut incoming = self.incoming.take().filter(|incoming| now < incoming.deadline)?;
        incoming.frames += 1;
        if usize::from(sequence) != incoming.frames % 16 {
            return None;
        }
        let missing = incoming.length - incoming.message.len();
        incoming.message.extend(data.get(..missing.min(7))?);
        if incoming.message.len() == incoming.length {
            return Some(incoming.message);
        }
        if incoming.frames.is_multiple_of(self.block.into()) {
            self.owed = Some(CONTINUE);
        }
        self.incoming = Some(Incoming { deadline: now + N_CR, ..incoming });
        None
    }

    fn obey(&mut self, status: u8, block: u8, gap: u8, now: Uptime) {
        let Some(outgoing) = &mut self.outgoing else { return };
        let Flow::Awaited { deadline, waits } = outgoing.flow else { return };
        match status {
            CONTINUE if now < deadline => {
                // The gap also holds across the end of a block.
                let gap = separation(gap);
                let turnaround = N_BS.saturating_sub(deadline - now).max(MIN_TURNAROUND);
                self.peer = Peer { block, gap, turnaround };
                let next = if outgoing.sent > 6 { now + gap } else { now };
                outgoing.flow = Flow::Open { next, gap, left: block };
            }
            WAIT if now < deadline && waits < MAX_WAITS => {
                outgoing.flow = Flow::Awaited { deadline: now + N_BS, waits: waits + 1 };
            }
            _ => self.outgoing = None,
        }
    }
}

impl Outgoing {
    fn next_frame(&mut self) -> [u8; 8] {
        let rest = self.message.get(self.sent..).unwrap_or_default();
        let [high, low] = (rest.len() as u16).to_be_bytes();
        let (frame, taken) = match (self.sent, rest.len()) {
            (0, ..=7) => padded(&[low], rest),
            (0, _) => padded(&[FIRST << 4 | high, low], rest),
            _ => padded(&[CONSECUTIVE << 4 | self.sequence], rest),
        };
        self.sent += taken;
        self.sequence = (self.sequence + 1) % 16;
        frame
    }
}

/// The frame, and how much of `data` fitted.
fn padded(header: &[u8], data: &[u8]) -> ([u8; 8], usize) {
    let mut frame = [PADDING; 8];
    frame.iter_mut().zip(header.iter().chain(data)).for_each(|(place, byte)| *place = *byte);
    (frame, data.len().min(8 - header.len()))
}

/// A reserved code counts as the longest gap.
fn separation(code: u8) -> Duration {
    match code {
        ..=0x7f => Duration::from_millis(code.into()),
        0xf1..=0xf9 => Duration::from_micros(100 * u64::from(code - 0xf0)),
        _ => Duration::from_millis(0x7f),
    }
}

#[cfg(test)]
impl Transport {
    pub fn bytes_held(&self) -> usize {
        self.incoming.as_ref().map_or(0, |incoming| incoming.message.capacity())
            + self.outgoing.as_ref().map_or(0, |outgoing| outgoing.message.capacity())
    }
}
