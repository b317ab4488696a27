//! Failures that only some devices have, and that they mostly report themselves.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceFault {
    /// It says that nothing from it can be trusted.
    DeviceError,
    /// It marks each result as faulty or unknown.
    BadResult,
    /// Its own overcurrent signal is set, and the bit for an error on a channel that is not in use.
    OtherFlags,
    /// It sends new values under a counter that stands still.
    FrozenCounter,
    OtherByteOrder,
    VoltagesOff,
    /// It has been told to stop.
    Stopped,
    ShortFrames,
    /// It sends a third as often as it should.
    Late,
    EarthLead,
}

/// By their names as a scenario's `mode`.
pub const DEVICE_FAULTS: [(&str, DeviceFault); 10] = [
    ("device-error", DeviceFault::DeviceError),
    ("bad-result", DeviceFault::BadResult),
    ("other-flags", DeviceFault::OtherFlags),
    ("frozen-counter", DeviceFault::FrozenCounter),
    ("other-byte-order", DeviceFault::OtherByteOrder),
    ("voltages-off", DeviceFault::VoltagesOff),
    ("stopped", DeviceFault::Stopped),
    ("short-frames", DeviceFault::ShortFrames),
    ("late", DeviceFault::Late),
    ("earth-lead", DeviceFault::EarthLead),
];
