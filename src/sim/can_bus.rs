//! A CAN bus inside the process. Every node hears all frames but its own.

use std::io;
use std::sync::{Arc, MutexGuard, PoisonError};

use tokio::sync::Mutex;
use tokio::sync::broadcast;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use tokio::time::{Instant, sleep_until};

use super::can_wire::{CanWire, Interface};
use super::scenario::CanFault;
use crate::hal::{BUS_OFF, CanSocket, Frame, LinkState, Pending, Received};

/// A node that falls further behind than this loses frames, as on a real bus.
const BACKLOG: usize = 2048;

#[derive(Clone)]
pub struct CanBus {
    frames: broadcast::Sender<Sent>,
    state: Arc<std::sync::Mutex<BusState>>,
}

#[derive(Default)]
struct BusState {
    nodes: u32,
    /// Of the daemon's interface.
    fault: Option<CanFault>,
    /// How often the daemon's adapter has been unplugged.
    unplugs: u32,
    /// Without it, frames take no time.
    wire: Option<CanWire>,
}

#[derive(Clone, Copy)]
struct Sent {
    sender: u32,
    frame: Frame,
    reaches_daemon: bool,
    arrives: Option<Instant>,
}

impl Default for CanBus {
    fn default() -> Self {
        Self { frames: broadcast::Sender::new(BACKLOG), state: Arc::default() }
    }
}

impl CanBus {
    pub fn join(&self) -> Node {
        self.join_through(Interface::Device)
    }

    /// A node that suffers the scenario's CAN faults while they last.
    pub fn join_as_daemon(&self) -> Node {
        self.join_through(Interface::Daemon)
    }

    pub fn join_through(&self, interface: Interface) -> Node {
        let mut state = self.state();
        state.nodes = state.nodes.wrapping_add(1);
        let inbox = Mutex::new(Inbox { frames: self.frames.subscribe(), on_the_wire: None });
        Node { id: state.nodes, bus: self.clone(), inbox, interface }
    }

    /// A socket on the daemon's interface.
    pub fn open(&self) -> io::Result<Box<dyn CanSocket>> {
        self.link()?;
        let unplugs = self.state().unplugs;
        Ok(Box::new(Socket { node: self.join_as_daemon(), unplugs }))
    }

    /// Of the daemon's interface.
    pub fn link(&self) -> io::Result<LinkState> {
        match self.state().fault {
            Some(CanFault::Down) => Err(io::Error::from_raw_os_error(libc::ENETDOWN)),
            Some(CanFault::Unplugged) => Err(io::Error::from_raw_os_error(libc::ENODEV)),
            Some(CanFault::BusOff) => Ok(LinkState::BusOff),
            Some(CanFault::Unacknowledged) | None => Ok(LinkState::Up),
        }
    }

    pub fn set_fault(&self, fault: Option<CanFault>) {
        let mut state = self.state();
        state.unplugs += u32::from(fault == Some(CanFault::Unplugged) && fault != state.fault);
        state.fault = fault;
    }

    /// From now on frames take real time.
    pub fn set_wire(&self, wire: CanWire) {
        self.state().wire = Some(wire);
    }

    fn state(&self) -> MutexGuard<'_, BusState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Node {
    id: u32,
    bus: CanBus,
    inbox: Mutex<Inbox>,
    interface: Interface,
}

struct Inbox {
    frames: broadcast::Receiver<Sent>,
    /// The next frame, taken from `frames` before it has arrived.
    on_the_wire: Option<Sent>,
}

impl Node {
    pub fn send_now(&self, frame: Frame) -> io::Result<()> {
        if self.interface == Interface::Daemon && self.bus.link()? == LinkState::BusOff {
            return Err(io::Error::other(BUS_OFF));
        }
        let mut state = self.bus.state();
        if self.interface == Interface::Daemon && state.fault == Some(CanFault::Unacknowledged) {
            return Err(io::Error::from_raw_os_error(libc::ENOBUFS));
        }
        let reaches_daemon = matches!(state.fault, None | Some(CanFault::Unacknowledged));
        let arrives =
            state.wire.as_mut().map(|wire| wire.enqueue(self.interface, &frame)).transpose()?;
        // This cannot fail: the node itself is a receiver.
        let _ = self.bus.frames.send(Sent { sender: self.id, frame, reaches_daemon, arrives });
        Ok(())
    }

    /// The next frame of another node, if one is waiting.
    pub fn try_frame(&self) -> Option<Frame> {
        let mut inbox = self.inbox.try_lock().ok()?;
        while inbox.on_the_wire.is_none() {
            match inbox.frames.try_recv() {
                Ok(sent) => inbox.on_the_wire = self.hears(&sent).then_some(sent),
                Err(TryRecvError::Lagged(_)) => {}
                Err(TryRecvError::Empty | TryRecvError::Closed) => return None,
            }
        }
        let arrived = |sent: &mut Sent| sent.arrives.is_none_or(|time| time <= Instant::now());
        inbox.on_the_wire.take_if(arrived).map(|sent| sent.frame)
    }

    pub async fn next_frame(&self) -> io::Result<Frame> {
        let mut inbox = self.inbox.lock().await;
        loop {
            if let Some(sent) = inbox.on_the_wire {
                if let Some(time) = sent.arrives.filter(|time| *time > Instant::now()) {
                    sleep_until(time).await;
                }
                inbox.on_the_wire = None;
                return Ok(sent.frame);
            }
            match inbox.frames.recv().await {
                Ok(sent) => inbox.on_the_wire = self.hears(&sent).then_some(sent),
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return Err(io::ErrorKind::BrokenPipe.into()),
            }
        }
    }

    fn hears(&self, sent: &Sent) -> bool {
        sent.sender != self.id && (sent.reaches_daemon || self.interface != Interface::Daemon)
    }
}

/// It has SocketCAN's traps. Once its adapter has been unplugged it is deaf for good, and no reader is
/// woken to hear of that. While the controller is bus-off, a send succeeds and the frame is dropped.
struct Socket {
    node: Node,
    unplugs: u32,
}

impl Socket {
    fn is_bound(&self) -> bool {
        self.unplugs == self.node.bus.state().unplugs
    }
}

impl CanSocket for Socket {
    fn send(&self, frame: Frame) -> Pending<'_, ()> {
        Box::pin(async move {
            match self.link()? {
                LinkState::Up => self.node.send_now(frame),
                LinkState::BusOff => Ok(()),
            }
        })
    }

    fn receive(&self) -> Pending<'_, Received> {
        Box::pin(async {
            loop {
                let frame = self.node.next_frame().await?;
                if self.is_bound() {
                    return Ok(Received::Frame(frame));
                }
            }
        })
    }

    fn link(&self) -> io::Result<LinkState> {
        if !self.is_bound() {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        self.node.bus.link()
    }
}
