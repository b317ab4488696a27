//! A motor controller that keeps the load within the limits that it hears on CAN. It is a Cascadia or a
//! DTI, written from their frame layouts, if the pack is set up for one.

use std::time::Duration;

use crate::config::Settings;
use crate::config::can_send::{DtiMap, Inverter as Make};
use crate::hal::{Frame, Id};
use crate::sim::can_bus::{CanBus, Node};
use crate::sim::plant::Plant;
use crate::time::Uptime;
use crate::units::Amps;

/// With no native limits for this long, it takes no current. What a Cascadia or a DTI does then is not
/// documented, so they do the worst, and keep the last.
const TIMEOUT: Duration = Duration::from_secs(3);

pub struct Inverter {
    pub obeys: bool,
    /// `None` for one that reads packd's own frame.
    make: Option<Make>,
    native_id: Id,
    node: Option<Node>,
    /// Discharge and charge.
    limits: (Amps, Amps),
    heard_at: Uptime,
}

impl Inverter {
    pub fn new(settings: &Settings) -> Self {
        Self {
            obeys: false,
            make: settings.can.inverter(),
            native_id: Id::Standard(settings.can.base_id + 7 + 0x40 * u16::from(settings.pack_id)),
            node: None,
            limits: Default::default(),
            heard_at: Uptime::ZERO,
        }
    }

    pub fn step(&mut self, now: Uptime, bus: &CanBus, pack: &mut Plant) {
        if !self.obeys {
            (self.node, self.limits, pack.allowed) = (None, Default::default(), None);
            return;
        }
        while let Some(frame) = self.node.get_or_insert_with(|| bus.join()).try_frame() {
            if let Some(limits) = self.limits_after(&frame) {
                (self.limits, self.heard_at) = (limits, now);
            }
        }
        if self.make.is_none() && now - self.heard_at > TIMEOUT {
            self.limits = Default::default();
        }
        pack.allowed = Some(self.limits);
    }

    /// `None` if the frame is not for it.
    fn limits_after(&self, frame: &Frame) -> Option<(Amps, Amps)> {
        let little = |low, high, step| Amps((f64::from(high) * 256.0 + f64::from(low)) * step);
        match (self.make, frame.data()) {
            (None, &[d0, d1, c0, c1, ..]) if frame.id == self.native_id => {
                Some((little(d0, d1, 0.1), little(c0, c1, 0.1)))
            }
            (Some(Make::Cascadia), &[d0, d1, c0, c1, _, _, _, _]) => (frame.id
                == Id::Standard(0x202))
            .then(|| (little(d0, d1, 1.0), little(c0, c1, 1.0))),
            (Some(Make::Dti { map, node, extended }), &[high, low, ..]) => {
                let (packet, addressed) = match frame.id {
                    Id::Standard(id) if !extended => (u32::from(id / 32), u32::from(id % 32)),
                    Id::Extended(id) if extended => (id / 256, id % 256),
                    _ => return None,
                };
                let amps = f64::from(i16::from_be_bytes([high, low])) / 10.0;
                // A limit of the wrong sign allows nothing.
                let [positive, negative] = [amps, -amps].map(|amps| Amps(amps.max(0.0)));
                match (map, packet) {
                    _ if addressed != u32::from(node) && addressed != 255 => None,
                    (DtiMap::V25, 0x0a) | (DtiMap::V23, 0x22) => Some((positive, self.limits.1)),
                    (DtiMap::V25, 0x0b) => Some((self.limits.0, negative)),
                    (DtiMap::V23, 0x23) => Some((self.limits.0, positive)),
                    _ => None,
                }
            }
            _ => None,
        }
    }
}
