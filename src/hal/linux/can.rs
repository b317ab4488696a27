//! A raw SocketCAN socket.

use std::io;

use socketcan::{CanFilter, CanFrame, EmbeddedFrame, ExtendedId, SocketOptions, StandardId};

use crate::hal::{CanSocket, Frame, Id, Pending, Received};

const NO_ACKNOWLEDGE: u32 = 0x20;
const BUS_OFF: u32 = 0x40;
/// Receive filters on one socket; the kernel refuses more.
const MAX_FILTERS: usize = 512;

struct LinuxCan(socketcan::tokio::CanSocket);

pub fn open(interface: &str) -> io::Result<Box<dyn CanSocket>> {
    let socket = socketcan::tokio::CanSocket::open(interface)?;
    // Binding to a link that is down succeeds, and leaves an error that wakes no reader.
    match socket.get_socket_option_int(libc::SOL_SOCKET, libc::SO_ERROR)? {
        0 => {}
        errno => return Err(io::Error::from_raw_os_error(errno)),
    }
    socket.set_error_filter(NO_ACKNOWLEDGE | BUS_OFF)?;
    // The kernel raises this to its minimum, a handful of frames. So a full queue makes a send wait
    // instead of fail, and a bus that comes back has no backlog of old frames to deliver.
    socket.set_socket_option_int(libc::SOL_SOCKET, libc::SO_SNDBUF, 0)?;
    Ok(Box::new(LinuxCan(socket)))
}

impl CanSocket for LinuxCan {
    fn send(&self, frame: Frame) -> Pending<'_, ()> {
        let id: Option<socketcan::Id> = match frame.id {
            Id::Standard(id) => StandardId::new(id).map(Into::into),
            Id::Extended(id) => ExtendedId::new(id).map(Into::into),
        };
        let frame = id.and_then(|id| CanFrame::new(id, frame.data()));
        Box::pin(async move { self.0.write_frame(frame.ok_or(io::ErrorKind::InvalidInput)?).await })
    }

    fn receive(&self) -> Pending<'_, Received> {
        Box::pin(async move {
            loop {
                if let Some(received) = convert(self.0.read_frame().await?) {
                    return Ok(received);
                }
            }
        })
    }

    fn filter(&self, wanted: &[Id]) -> io::Result<()> {
        if wanted.len() > MAX_FILTERS {
            return Ok(());
        }
        let exactly = |id: &Id| match *id {
            Id::Standard(id) => CanFilter::new(id.into(), libc::CAN_EFF_FLAG | libc::CAN_SFF_MASK),
            Id::Extended(id) => {
                CanFilter::new(id | libc::CAN_EFF_FLAG, libc::CAN_EFF_FLAG | libc::CAN_EFF_MASK)
            }
        };
        self.0.set_filters(&wanted.iter().map(exactly).collect::<Vec<_>>())
    }
}

fn convert(frame: CanFrame) -> Option<Received> {
    match frame {
        CanFrame::Data(frame) => {
            let id = match frame.id() {
                socketcan::Id::Standard(id) => Id::Standard(id.as_raw()),
                socketcan::Id::Extended(id) => Id::Extended(id.as_raw()),
            };
            Frame::new(id, frame.data()).map(Received::Frame)
        }
        CanFrame::Error(frame) if frame.error_bits() & BUS_OFF != 0 => Some(Received::BusFault(
            "it is bus-off; check the wiring and the bit rate, and that the link has restart-ms set",
        )),
        CanFrame::Error(_) => Some(Received::BusFault(crate::hal::UNHEARD)),
        CanFrame::Remote(_) => None,
    }
}
