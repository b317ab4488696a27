//! GPIO lines through the character device.

use std::io;

use embedded_hal::digital::{ErrorType, InputPin, OutputPin};
use gpiocdev::Request;
use gpiocdev::line::{EdgeDetection, Value};
use gpiocdev::request::Builder;

use crate::hal::{BusError, InputLine, Line, LineId, OpenError, OutputLine};

pub struct LinuxLine(pub Request);

pub fn output(line: &Line) -> Result<OutputLine, OpenError> {
    Ok(Box::new(claim(line, |builder| builder.as_output(Value::Inactive))?))
}

pub fn input(line: &Line) -> Result<InputLine, OpenError> {
    Ok(Box::new(claim(line, Builder::as_input)?))
}

/// The kernel notes each fall, so that none between two reads is missed.
struct LatchingLine(LinuxLine);

/// Falls that the kernel keeps. It drops the oldest.
const EDGE_QUEUE: u32 = 2;

pub fn latching_input(line: &Line) -> Result<InputLine, OpenError> {
    let with_edges = claim(line, |builder| {
        builder
            .as_input()
            .with_edge_detection(EdgeDetection::FallingEdge)
            .with_kernel_event_buffer_size(EDGE_QUEUE)
    });
    match with_edges {
        Ok(claimed) => Ok(Box::new(LatchingLine(claimed))),
        Err(_) => input(line).inspect(|_| {
            tracing::warn!("{line} has no interrupt, so a gap between two reads goes unseen; use a line that has one");
        }),
    }
}

impl ErrorType for LatchingLine {
    type Error = BusError;
}

impl InputPin for LatchingLine {
    fn is_high(&mut self) -> Result<bool, BusError> {
        let (mut high, request) = (self.0.is_high()?, &self.0.0);
        for _ in 0..EDGE_QUEUE {
            if !request.has_edge_event().map_err(line_error)? {
                break;
            }
            request.read_edge_event().map_err(line_error)?;
            high = false;
        }
        Ok(high)
    }

    fn is_low(&mut self) -> Result<bool, BusError> {
        self.is_high().map(|high| !high)
    }
}

pub fn claim(
    line: &Line,
    direction: impl FnOnce(&mut Builder) -> &mut Builder,
) -> Result<LinuxLine, OpenError> {
    let failed = |error: io::Error| {
        super::open_error(
            line.to_string(),
            &error,
            "gpio",
            "correct its chip and line in the configuration; `gpioinfo` lists the chips and their lines",
        )
    };
    let mut builder = Request::builder();
    match &line.id {
        LineId::Offset(offset) => builder.on_chip(&line.chip).with_line(*offset),
        LineId::Name(name) => {
            let unknown = || {
                failed(io::Error::other("no chip that this user may open has a line of that name"))
            };
            builder.with_found_line(&gpiocdev::find_named_line(name).ok_or_else(unknown)?)
        }
    };
    if line.active_low {
        builder.as_active_low();
    }
    direction(builder.with_consumer("packd"))
        .request()
        .map(LinuxLine)
        .map_err(|error| failed(os_error(error)))
}

fn os_error(error: gpiocdev::Error) -> io::Error {
    match error {
        gpiocdev::Error::Os(errno) | gpiocdev::Error::Uapi(_, gpiocdev_uapi::Error::Os(errno)) => {
            io::Error::from_raw_os_error(errno.0)
        }
        other => io::Error::other(other.to_string()),
    }
}

pub fn line_error(error: gpiocdev::Error) -> BusError {
    BusError::Os(os_error(error).raw_os_error().unwrap_or(libc::EIO))
}

impl ErrorType for LinuxLine {
    type Error = BusError;
}

impl OutputPin for LinuxLine {
    fn set_low(&mut self) -> Result<(), BusError> {
        self.0.set_lone_value(Value::Inactive).map_err(line_error)
    }

    fn set_high(&mut self) -> Result<(), BusError> {
        self.0.set_lone_value(Value::Active).map_err(line_error)
    }
}

impl InputPin for LinuxLine {
    fn is_high(&mut self) -> Result<bool, BusError> {
        Ok(self.0.lone_value().map_err(line_error)? == Value::Active)
    }

    fn is_low(&mut self) -> Result<bool, BusError> {
        self.is_high().map(|high| !high)
    }
}
