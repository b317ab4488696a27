//! Rising edges on a GPIO line. The kernel numbers them, and drops the oldest when its queue is full,
//! so only the newest need be fetched however fast they come.

use std::time::Duration;

use gpiocdev::Request;
use gpiocdev::line::EdgeDetection;

use super::gpio::{claim, line_error};
use crate::hal::{BusError, Edge, Line, OpenError, PulsePort, Pulses};

const QUEUE: u32 = 2;

struct LinuxPulses {
    request: Request,
    last: Option<Edge>,
}

pub fn open(line: &Line, debounce: Duration) -> Result<PulsePort, OpenError> {
    let claimed = claim(line, |builder| {
        builder
            .as_input()
            .with_edge_detection(EdgeDetection::RisingEdge)
            .with_debounce_period(debounce)
            .with_kernel_event_buffer_size(QUEUE)
    })?;
    Ok(Box::new(LinuxPulses { request: claimed.0, last: None }))
}

impl Pulses for LinuxPulses {
    fn last_edge(&mut self) -> Result<Option<Edge>, BusError> {
        for _ in 0..QUEUE {
            if self.request.has_edge_event().map_err(line_error)? {
                let event = self.request.read_edge_event().map_err(line_error)?;
                let at = Duration::from_nanos(event.timestamp_ns);
                self.last = Some(Edge { number: event.line_seqno, at });
            }
        }
        Ok(self.last)
    }
}
