//! Both edges on a GPIO line, with the kernel's time stamps.

use std::time::Duration;

use gpiocdev::Request;
use gpiocdev::line::{EdgeDetection, EdgeKind};

use super::gpio::{claim, line_error};
use crate::hal::{
    BusError, Line, MAX_TRANSITIONS, OpenError, Transition, TransitionPort, Transitions,
};

struct LinuxTransitions(Request);

pub fn open(line: &Line) -> Result<TransitionPort, OpenError> {
    let claimed = claim(line, |builder| {
        builder
            .as_input()
            .with_edge_detection(EdgeDetection::BothEdges)
            .with_kernel_event_buffer_size(MAX_TRANSITIONS)
    })?;
    Ok(Box::new(LinuxTransitions(claimed.0)))
}

impl Transitions for LinuxTransitions {
    fn take(&mut self) -> Result<Option<Transition>, BusError> {
        if !self.0.has_edge_event().map_err(line_error)? {
            return Ok(None);
        }
        let event = self.0.read_edge_event().map_err(line_error)?;
        Ok(Some(Transition {
            number: event.line_seqno,
            at: Duration::from_nanos(event.timestamp_ns),
            rising: event.kind == EdgeKind::Rising,
        }))
    }
}
