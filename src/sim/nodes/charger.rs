//! A charger: an Elcon/TC on the CAN bus, written from its protocol note, or a plain one on a pin.

use std::time::Duration;

use crate::config::Settings;
use crate::hal::{Frame, Id};
use crate::sim::can_bus::{CanBus, Node};
use crate::sim::plant::cell::Chemistry;
use crate::sim::plant::{Plant, Probe};
use crate::time::Uptime;
use crate::units::{Amps, Ohms, Quantity, Volts};

const STATUS_EVERY: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(5);
/// Its output rises by this share of its rating in a second.
const RISE_PER_S: f64 = 0.5;
const TOO_HOT: u8 = 1 << 1;
const NO_BATTERY: u8 = 1 << 3;
const TIMED_OUT: u8 = 1 << 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Behaviour {
    #[default]
    Unplugged,
    Plugged,
    /// Gives all it has, whatever it is told.
    Disobedient,
    /// Its CAN cable is cut.
    Silent,
    Overheated,
}

pub const BEHAVIOURS: [(&str, Behaviour); 5] = [
    ("plugged", Behaviour::Plugged),
    ("unplugged", Behaviour::Unplugged),
    ("disobedient", Behaviour::Disobedient),
    ("silent", Behaviour::Silent),
    ("overheated", Behaviour::Overheated),
];

pub struct Charger {
    pub behaviour: Behaviour,
    /// Its enable input.
    pub pin: bool,
    /// `None` for one on a pin.
    address: Option<u32>,
    /// What one on a pin is set to.
    setting: (Volts, Amps),
    node: Option<Node>,
    /// The limits of the last command, zero for a stop, and its time.
    pub command: Option<(Volts, Amps, Uptime)>,
    next_status: Uptime,
    stepped: Uptime,
}

impl Charger {
    pub fn new(settings: &Settings) -> Self {
        let per_cell =
            if Chemistry::of(&settings.rules.ratings) == Chemistry::Nickel { 4.2 } else { 3.65 };
        let current = settings.management.charger.map_or(Amps(0.0), |charger| charger.current);
        Self {
            behaviour: Behaviour::Unplugged,
            pin: false,
            address: settings.charger_link.as_ref().map(|link| link.address.into()),
            setting: (Volts(per_cell * settings.rules.layout.cells() as f64), current),
            node: None,
            command: None,
            next_status: Uptime::ZERO,
            stepped: Uptime::ZERO,
        }
    }

    pub fn step(&mut self, now: Uptime, bus: &CanBus, pack: &mut Plant) {
        let seconds = (now - std::mem::replace(&mut self.stepped, now)).as_secs_f64();
        if self.behaviour == Behaviour::Unplugged {
            (self.node, self.command, pack.charger) = (None, None, Amps(0.0));
            return;
        }
        if let Some(address) = self.address {
            self.talk(address, now, bus, pack);
        }
        let rating = self.setting.1 * 1.5;
        let wanted = match (self.behaviour, self.command) {
            _ if !pack.connected => Amps(0.0),
            (Behaviour::Disobedient, _) => rating,
            (Behaviour::Overheated, _) => Amps(0.0),
            (_, Some((volts, amps, _))) => regulated(pack, volts, amps.min(rating)),
            _ if self.pin => regulated(pack, self.setting.0, self.setting.1),
            _ => Amps(0.0),
        };
        pack.charger = wanted.min(pack.charger + rating * (RISE_PER_S * seconds));
    }

    fn talk(&mut self, address: u32, now: Uptime, bus: &CanBus, pack: &Plant) {
        self.command.take_if(|(_, _, at)| now - *at >= TIMEOUT);
        if self.behaviour == Behaviour::Silent {
            self.node = None;
            return;
        }
        let node = self.node.get_or_insert_with(|| bus.join());
        while let Some(frame) = node.try_frame() {
            if let (true, &[v1, v0, i1, i0, stop, _, _, _]) =
                (frame.id == Id::Extended(0x1806_0000 + address * 0x100 + 0xf4), frame.data())
            {
                let value = |high, low| (f64::from(high) * 256.0 + f64::from(low)) * 0.1;
                let amps = if stop == 0 { value(i1, i0) } else { 0.0 };
                self.command = Some((Volts(value(v1, v0)), Amps(amps), now));
            }
        }
        if now >= self.next_status {
            self.next_status = now + STATUS_EVERY;
            let volts = if pack.connected { pack.truth(Probe::PackVoltage) } else { 0.0 };
            let [[v1, v0], [i1, i0]] =
                [volts, pack.charger.0].map(|value| ((value * 10.0).round() as u16).to_be_bytes());
            let bit = |set, bit| if set { bit } else { 0 };
            let status = bit(self.behaviour == Behaviour::Overheated, TOO_HOT)
                | bit(!pack.connected, NO_BATTERY)
                | bit(self.command.is_none(), TIMED_OUT);
            let id = Id::Extended(0x18ff_5000 + address);
            let _ = node.send_now(Frame::full(id, [v1, v0, i1, i0, status, 0, 0, 0]));
        }
    }
}

/// The current at which the first of the two limits is reached.
fn regulated(pack: &Plant, volts: Volts, amps: Amps) -> Amps {
    let at = |current| pack.cells.iter().map(|cell| cell.voltage(current)).sum::<Volts>();
    let resistance: Ohms = (at(Amps(-1.0)) - at(Amps(0.0))) / Amps(1.0);
    ((volts - at(Amps(0.0))) / resistance).min(amps).max(Amps(0.0))
}
