//! The hardware abstraction layer: buses, pins and CAN sockets as traits, and Linux behind them.

mod can;
pub mod linux;
mod port;
mod pulses;
mod sysfs;
mod transitions;

use std::io;

pub use can::{
    BUS_OFF, CanSocket, Frame, FramePort, Frames, Id, LinkState, Pending, Received, UNHEARD,
};
pub use port::*;
pub use pulses::{Edge, PulsePort, Pulses};
pub use sysfs::{Sysfs, SysfsPort};
pub use transitions::{MAX_TRANSITIONS, Transition, TransitionPort, Transitions};

use crate::time::WallTime;

/// Everything outside the process: a Linux board, or the simulator's.
pub trait Board: Hardware {
    fn can(&self, interface: &str) -> io::Result<Box<dyn CanSocket>>;
    /// The same for every process until the board restarts.
    fn boot_id(&self) -> String;
    fn wall_time(&self) -> WallTime;
}
