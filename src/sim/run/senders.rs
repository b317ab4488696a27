//! The daemon's CAN senders on the virtual clock.

use crate::can::sender::{Sender, senders};
use crate::config::Settings;
use crate::daemon::Hub;
use crate::sim::can_bus::{CanBus, Node};
use crate::time::Uptime;

pub struct Senders(Vec<(Box<dyn Sender>, Node)>);

impl Senders {
    pub fn new(settings: &Settings, bus: &CanBus) -> Self {
        Self(senders(settings).into_iter().map(|(_, it)| (it, bus.join_as_daemon())).collect())
    }

    /// Receives, then sends. Gives a warning, if any has one.
    pub fn exchange(&mut self, hub: &mut Hub, now: Uptime) -> Option<String> {
        let mut frames = Vec::new();
        for (sender, node) in &mut self.0 {
            while let Some(frame) = node.try_frame() {
                sender.receive(&frame, now).into_iter().for_each(|report| hub.hear_charger(report));
            }
            sender.due(Some(hub.view()), now, &mut frames);
            // The broadcasts report a bus that takes nothing.
            let _ = frames.drain(..).try_for_each(|frame| node.send_now(frame));
        }
        self.0.iter().find_map(|(sender, _)| sender.warning(now))
    }
}
