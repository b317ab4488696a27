//! A motor controller that keeps the load within the limits that it hears on CAN.

use std::time::Duration;

use crate::config::Settings;
use crate::hal::Id;
use crate::sim::can_bus::{CanBus, Node};
use crate::sim::plant::Plant;
use crate::time::Uptime;
use crate::units::Amps;

/// With no limits for this long, it takes no current.
const TIMEOUT: Duration = Duration::from_secs(3);

pub struct Inverter {
    pub obeys: bool,
    limits_id: Id,
    node: Option<Node>,
    /// Discharge, charge, and when they were heard.
    heard: Option<(Amps, Amps, Uptime)>,
}

impl Inverter {
    pub fn new(settings: &Settings) -> Self {
        let limits_id = Id::Standard(settings.can.base_id + 7 + 0x40 * u16::from(settings.pack_id));
        Self { obeys: false, limits_id, node: None, heard: None }
    }

    pub fn step(&mut self, now: Uptime, bus: &CanBus, pack: &mut Plant) {
        if !self.obeys {
            (self.node, self.heard, pack.allowed) = (None, None, None);
            return;
        }
        let node = self.node.get_or_insert_with(|| bus.join());
        while let Some(frame) = node.try_frame() {
            if let (true, &[d0, d1, c0, c1, ..]) = (frame.id == self.limits_id, frame.data()) {
                let amps = |bytes| Amps(f64::from(u16::from_le_bytes(bytes)) * 0.1);
                self.heard = Some((amps([d0, d1]), amps([c0, c1]), now));
            }
        }
        self.heard.take_if(|(_, _, at)| now - *at > TIMEOUT);
        let (discharge, charge, _) = self.heard.unwrap_or_default();
        pack.allowed = Some((discharge, charge));
    }
}
