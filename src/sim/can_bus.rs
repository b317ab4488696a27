//! A CAN bus inside the process. Every node hears all frames but its own.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering};

use tokio::sync::Mutex;
use tokio::sync::broadcast;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};

use super::scenario::CanFault;
use crate::hal::{CanSocket, Frame, Pending, Received};

/// A node that falls further behind than this loses frames, as on a real bus.
const BACKLOG: usize = 2048;

#[derive(Clone)]
pub struct CanBus {
    frames: broadcast::Sender<(u32, Frame)>,
    nodes: Arc<AtomicU32>,
    /// What the daemon's calls fail with, or zero.
    errno: Arc<AtomicI32>,
}

impl Default for CanBus {
    fn default() -> Self {
        Self {
            frames: broadcast::Sender::new(BACKLOG),
            nodes: Arc::default(),
            errno: Arc::default(),
        }
    }
}

impl CanBus {
    pub fn join(&self) -> Node {
        Node {
            id: self.nodes.fetch_add(1, Ordering::Relaxed),
            bus: self.clone(),
            inbox: Mutex::new(self.frames.subscribe()),
            faulty: false,
        }
    }

    /// A node that suffers the scenario's CAN faults.
    pub fn join_as_daemon(&self) -> Node {
        Node { faulty: true, ..self.join() }
    }

    pub fn set_fault(&self, fault: Option<CanFault>) {
        let errno =
            fault.map_or(
                0,
                |fault| if fault == CanFault::Down { libc::ENETDOWN } else { libc::ENOBUFS },
            );
        self.errno.store(errno, Ordering::Relaxed);
    }
}

pub struct Node {
    id: u32,
    bus: CanBus,
    inbox: Mutex<broadcast::Receiver<(u32, Frame)>>,
    faulty: bool,
}

impl Node {
    pub fn send_now(&self, frame: Frame) -> io::Result<()> {
        match self.bus.errno.load(Ordering::Relaxed) {
            errno if errno != 0 && self.faulty => Err(io::Error::from_raw_os_error(errno)),
            // This cannot fail: the node itself is a receiver.
            _ => self.bus.frames.send((self.id, frame)).map(drop).map_err(io::Error::other),
        }
    }

    /// The next frame of another node, if one is waiting.
    pub fn try_frame(&self) -> Option<Frame> {
        let mut inbox = self.inbox.try_lock().ok()?;
        loop {
            match inbox.try_recv() {
                Ok((sender, frame)) if sender != self.id => return Some(frame),
                Ok(_) | Err(TryRecvError::Lagged(_)) => {}
                Err(TryRecvError::Empty | TryRecvError::Closed) => return None,
            }
        }
    }

    pub async fn next_frame(&self) -> io::Result<Frame> {
        let mut inbox = self.inbox.lock().await;
        loop {
            match inbox.recv().await {
                Ok((sender, frame)) if sender != self.id => return Ok(frame),
                Ok(_) | Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return Err(io::ErrorKind::BrokenPipe.into()),
            }
        }
    }
}

impl CanSocket for Node {
    fn send(&self, frame: Frame) -> Pending<'_, ()> {
        Box::pin(async move { self.send_now(frame) })
    }

    fn receive(&self) -> Pending<'_, Received> {
        Box::pin(async { self.next_frame().await.map(Received::Frame) })
    }
}
