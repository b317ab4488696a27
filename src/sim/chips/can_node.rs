//! Another node on the CAN bus, which sends the frame that sensor files listen to.

use std::any::Any;
use std::time::Duration;

use super::Emulator;
use crate::chips::can_signal::{CanSignal, CanWiring};
use crate::config::Settings;
use crate::hal::{Frame, Id};
use crate::sim::plant::{Plant, Probe};

const ALL_PAGES_EVERY: Duration = Duration::from_millis(50);

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<CanWiring>()?;
    let signal = |signal: &CanSignal| Some((signal.clone(), Probe::of(settings, &signal.channel)?));
    let mut pages: Vec<_> = wiring.signals.iter().map(|signal| signal.page).collect();
    pages.sort();
    pages.dedup();
    let signals = wiring.signals.iter().filter_map(signal).collect();
    Some(Box::new(Node { id: wiring.id, signals, pages, data: [0; 8], starting: false }))
}

struct Node {
    id: Id,
    signals: Vec<(CanSignal, Probe)>,
    /// The next one first.
    pages: Vec<Option<(usize, u8)>>,
    data: [u8; 8],
    starting: bool,
}

impl Emulator for Node {
    /// Its first frame goes out before it has measured anything.
    fn reboot(&mut self, _: &mut Plant) {
        self.starting = true;
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        let page = self.pages[0];
        self.pages.rotate_left(1);
        self.data = [0; 8];
        match page {
            Some((byte, value)) => self.data[byte] = value,
            // Keep clear of the pages that others read.
            None => self.pages.iter().flatten().for_each(|(byte, _)| self.data[*byte] = u8::MAX),
        }
        let starting = std::mem::take(&mut self.starting);
        for (signal, probe) in self.signals.iter().filter(|_| !starting) {
            if signal.page.is_none() || signal.page == page {
                put(&mut self.data, signal, pack.at_input(*probe));
            }
        }
        ALL_PAGES_EVERY / self.pages.len() as u32
    }

    fn frame(&self) -> Option<Frame> {
        Some(Frame::full(self.id, self.data))
    }
}

/// Walks the bits as the DBC format describes: up from the lowest, or down each byte from the highest.
fn put(data: &mut [u8; 8], signal: &CanSignal, value: f64) {
    let lowest = if signal.signed { -(1_i64 << (signal.bits - 1)) } else { 0 };
    let code = (value.round() as i64).max(lowest).min(lowest + (1 << signal.bits) - 1);
    let mut place = signal.start_bit as usize;
    for index in 0..signal.bits {
        let weight = if signal.big_endian { signal.bits - 1 - index } else { index };
        if let Some(byte) = data.get_mut(place / 8) {
            *byte = *byte & !(1 << (place % 8)) | ((code >> weight & 1) as u8) << (place % 8);
        }
        place = match (signal.big_endian, place % 8) {
            (false, _) => place + 1,
            (true, 0) => place + 15,
            (true, _) => place - 1,
        };
    }
}
