//! From chips to readings. Each bus has a `Scanner` on its own thread, so a bus that hangs stalls
//! nothing else. `Readings`, on the control thread, calibrates what arrives and notices what does not.

mod battery;
mod current;
mod poll;
mod readings;
mod scanner;
mod stuck_value;
#[cfg(test)]
mod tests;
mod zero;

use std::time::Duration;

pub use battery::{Battery, BatteryGauge, BatteryModel};
pub use readings::{DeviceHealth, PackState, Readings};
pub use scanner::{BusLink, IdleTask, Progress, Scanner};

use crate::channel::ChannelId;
use crate::chips::Device;

/// A device, and the channels that its inputs feed.
#[derive(Clone, Debug)]
pub struct Source {
    pub device: Device,
    pub channels: Vec<ChannelId>,
    /// It is scanned for protection. An extra sensor is not, even if its loss opens the relay.
    pub protected: bool,
}

/// The names of the buses, in the order of first use.
pub fn buses(sources: &[Source]) -> Vec<&str> {
    let mut names = Vec::new();
    for source in sources {
        if !names.contains(&source.device.bus.as_str()) {
            names.push(source.device.bus.as_str());
        }
    }
    names
}

/// How long the slowest protected bus takes to scan when every value has jumped and is read again.
pub fn scan_time(sources: &[Source]) -> Duration {
    slowest_bus(sources, |source| source.device.read_time * source.device.reads_per_scan())
}

/// The same when every read is as quick as it can be, and a jump is confirmed at once.
pub fn min_scan_time(sources: &[Source]) -> Duration {
    slowest_bus(sources, |Source { device, .. }| {
        let reads = 1 + u32::from(device.confirm_jumps);
        device.wiring.min_read_time().unwrap_or(device.read_time) * reads
    })
}

fn slowest_bus(sources: &[Source], time: fn(&Source) -> Duration) -> Duration {
    let on =
        |bus| sources.iter().filter(move |source| source.protected && source.device.bus == bus);
    buses(sources).into_iter().map(|bus| on(bus).map(time).sum()).max().unwrap_or_default()
}

/// The part of every scan that is over before this channel is read: the first reads of the chips ahead.
pub fn scan_time_before(sources: &[Source], channel: ChannelId) -> Duration {
    let Some(at) = sources.iter().position(|source| source.channels.contains(&channel)) else {
        return Duration::ZERO;
    };
    let ahead = sources[..at].iter().filter(|source| source.protected).map(|source| &source.device);
    ahead
        .filter(|device| device.confirm_jumps && device.bus == sources[at].device.bus)
        .map(|device| device.read_time)
        .sum()
}
