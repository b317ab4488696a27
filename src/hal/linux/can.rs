//! A raw SocketCAN socket.

use std::io;
use std::os::fd::AsRawFd;

use socketcan::{CanFilter, CanFrame, EmbeddedFrame, ExtendedId, SocketOptions, StandardId};

use crate::hal::{CanSocket, Frame, Id, LinkState, Pending, Received};

const NO_ACKNOWLEDGE: u32 = 0x20;
const BUS_OFF: u32 = 0x40;
/// Receive filters on one socket; the kernel refuses more.
const MAX_FILTERS: usize = 512;

struct LinuxCan {
    socket: socketcan::tokio::CanSocket,
    interface: String,
}

pub fn open(interface: &str) -> io::Result<Box<dyn CanSocket>> {
    let socket = socketcan::tokio::CanSocket::open(interface)?;
    // Binding to a link that is down succeeds, and leaves an error that wakes no reader.
    take_error(&socket)?;
    socket.set_error_filter(NO_ACKNOWLEDGE | BUS_OFF)?;
    // The kernel raises this to its minimum, a handful of frames. So a full queue makes a send wait
    // instead of fail, and a bus that comes back has no backlog of old frames to deliver.
    socket.set_socket_option_int(libc::SOL_SOCKET, libc::SO_SNDBUF, 0)?;
    Ok(Box::new(LinuxCan { socket, interface: interface.to_owned() }))
}

fn take_error(socket: &socketcan::tokio::CanSocket) -> io::Result<()> {
    match socket.get_socket_option_int(libc::SOL_SOCKET, libc::SO_ERROR)? {
        0 => Ok(()),
        errno => Err(io::Error::from_raw_os_error(errno)),
    }
}

/// The `IFF_` bits. Unlike sysfs and netlink, this call never waits for the kernel's network lock.
#[allow(unsafe_code)]
fn interface_flags(socket: &impl AsRawFd, interface: &str) -> io::Result<libc::c_int> {
    let mut ifr_name = [0; libc::IFNAMSIZ];
    for (place, byte) in ifr_name.iter_mut().zip(interface.bytes().take(libc::IFNAMSIZ - 1)) {
        *place = byte as libc::c_char;
    }
    // SAFETY: all zeros is a valid `ifreq`. The call writes only inside the one that it is given, and
    // sets the union's `ifru_flags`.
    unsafe {
        let mut request = libc::ifreq { ifr_name, ..std::mem::zeroed() };
        match libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFFLAGS as _, &raw mut request) {
            0 => Ok(request.ifr_ifru.ifru_flags.into()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

impl CanSocket for LinuxCan {
    fn send(&self, frame: Frame) -> Pending<'_, ()> {
        let id: Option<socketcan::Id> = match frame.id {
            Id::Standard(id) => StandardId::new(id).map(Into::into),
            Id::Extended(id) => ExtendedId::new(id).map(Into::into),
        };
        let frame = id.and_then(|id| CanFrame::new(id, frame.data()));
        Box::pin(
            async move { self.socket.write_frame(frame.ok_or(io::ErrorKind::InvalidInput)?).await },
        )
    }

    fn receive(&self) -> Pending<'_, Received> {
        Box::pin(async move {
            loop {
                if let Some(received) = convert(self.socket.read_frame().await?) {
                    return Ok(received);
                }
            }
        })
    }

    fn link(&self) -> io::Result<LinkState> {
        take_error(&self.socket)?;
        let flags = interface_flags(&self.socket, &self.interface)?;
        match (flags & libc::IFF_UP != 0, flags & libc::IFF_RUNNING != 0) {
            (false, _) => Err(io::Error::from_raw_os_error(libc::ENETDOWN)),
            // A controller that goes bus-off drops its carrier.
            (true, false) => Ok(LinkState::BusOff),
            (true, true) => Ok(LinkState::Up),
        }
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
        self.socket.set_filters(&wanted.iter().map(exactly).collect::<Vec<_>>())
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
        CanFrame::Error(frame) if frame.error_bits() & BUS_OFF != 0 => {
            Some(Received::BusFault(crate::hal::BUS_OFF))
        }
        CanFrame::Error(_) => Some(Received::BusFault(crate::hal::UNHEARD)),
        CanFrame::Remote(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernel_gives_an_interfaces_flags() {
        let socket = std::os::unix::net::UnixDatagram::unbound().unwrap();
        assert_ne!(interface_flags(&socket, "lo").unwrap() & libc::IFF_LOOPBACK, 0);
        let missing = interface_flags(&socket, "a-name-too-long-for-linux").unwrap_err();
        assert_eq!(missing.raw_os_error(), Some(libc::ENODEV));
    }
}
