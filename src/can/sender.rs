//! What packd says to the car's other devices: one trait without I/O, and the list for given settings.

use super::car_frames::CarFrames;
use super::charger::Elcon;
use crate::api::View;
use crate::config::Settings;
use crate::hal::{Frame, Id};
use crate::management::ChargerReport;
use crate::time::Uptime;

pub trait Sender: Send {
    /// The ids that `receive` wants.
    fn ids(&self) -> Vec<Id>;

    /// Takes another node's frame, and gives what the hub must know of it.
    fn receive(&mut self, frame: &Frame, now: Uptime) -> Option<ChargerReport>;

    /// Appends the frames that are due. Without a view, the control loop has stalled or ended, and
    /// whatever allowed a current must be taken back at once.
    fn due(&mut self, view: Option<&View>, now: Uptime, frames: &mut Vec<Frame>);

    /// When `due` must be called even if no new view has come.
    fn next_due(&self) -> Option<Uptime> {
        None
    }

    /// What is wrong with the other nodes, with the remedy.
    fn warning(&self, _now: Uptime) -> Option<String> {
        None
    }
}

/// Each with its interface. Each gets a socket of its own.
pub fn senders(settings: &Settings) -> Vec<(String, Box<dyn Sender>)> {
    let mut all: Vec<(String, Box<dyn Sender>)> = Vec::new();
    for interface in settings.can.sends.iter().map(|send| &send.interface) {
        if !all.iter().any(|(known, _)| known == interface) {
            all.push((interface.clone(), Box::new(CarFrames::new(settings, interface))));
        }
    }
    if let Some(link) = &settings.charger_link {
        all.push((link.interface.clone(), Box::new(Elcon::new(link.address))));
    }
    all
}
