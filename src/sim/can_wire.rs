//! The time that CAN frames take on the wire, and the transmit queues in which they wait for it.
//! Frames leave in the order in which they were sent: there is no arbitration.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use tokio::time::Instant;

use crate::hal::{Frame, Id};

/// Whose transmit queue a node uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interface {
    Daemon,
    Socketcand,
    /// One of the car's other devices, which never overflows.
    Device,
}

pub struct CanWire {
    bit_time: Duration,
    /// Frames in each interface's queue, as `txqueuelen`.
    queue_length: usize,
    /// When each waiting frame will have left, soonest first.
    waiting: VecDeque<(Interface, Instant)>,
}

impl CanWire {
    pub fn new(bitrate: u32, queue_length: usize) -> Self {
        let bit_time = Duration::from_secs(1) / bitrate.max(1);
        Self { bit_time, queue_length, waiting: VecDeque::new() }
    }

    /// When the frame will have arrived.
    pub fn enqueue(&mut self, from: Interface, frame: &Frame) -> io::Result<Instant> {
        let now = Instant::now();
        self.waiting.retain(|(_, left)| *left > now);
        let queued = self.waiting.iter().filter(|(interface, _)| *interface == from).count();
        if queued >= self.queue_length && from != Interface::Device {
            return Err(io::Error::from_raw_os_error(libc::ENOBUFS));
        }
        let free = self.waiting.back().map_or(now, |(_, left)| *left);
        let arrives = free + self.bit_time * bits(frame);
        self.waiting.push_back((from, arrives));
        Ok(arrives)
    }
}

/// With the most stuff bits, and the gap after the frame.
fn bits(frame: &Frame) -> u32 {
    let overhead = if matches!(frame.id, Id::Standard(_)) { 55 } else { 80 };
    overhead + 10 * frame.data().len() as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn the_eleventh_frame_finds_no_room_until_the_first_has_left() {
        let (mut wire, start) = (CanWire::new(125_000, 10), Instant::now());
        let mut send = |from| wire.enqueue(from, &Frame::full(Id::Standard(1), [0; 8])).ok();
        // 135 bits of 8 µs.
        for count in 1..=10 {
            let arrives = start + Duration::from_micros(1080 * count);
            assert_eq!(send(Interface::Socketcand), Some(arrives));
        }
        assert_eq!(send(Interface::Socketcand), None);
        assert!(send(Interface::Daemon).is_some());
        tokio::time::advance(Duration::from_millis(2)).await;
        assert!(send(Interface::Socketcand).is_some());
    }
}
