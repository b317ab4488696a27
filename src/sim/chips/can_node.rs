//! Another node on the CAN bus, which sends the frame that sensor files or a device listen to.

use std::any::Any;
use std::time::Duration;

use super::Emulator;
use crate::chips::can_signal::{CanSignal, CanWiring};
use crate::config::Settings;
use crate::dbc::{Encoding, Signal};
use crate::hal::{Frame, Id};
use crate::sim::plant::{Plant, Probe};

const ALL_PAGES_EVERY: Duration = Duration::from_millis(50);

/// Each multiplexer, with its code.
type Page = Vec<(Signal, u64)>;

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<CanWiring>()?;
    let signal = |signal: &CanSignal| Some((signal.clone(), Probe::of(settings, &signal.channel)?));
    let mut pages: Vec<Page> = Vec::new();
    for page in wiring.signals.iter().map(|signal| page_of(&signal.signal)) {
        if !pages.contains(&page) {
            pages.push(page);
        }
    }
    let signals = wiring.signals.iter().filter_map(signal).collect();
    Some(Box::new(Node { id: wiring.id, signals, pages, data: [0; 8], starting: false, ticks: 0 }))
}

fn page_of(signal: &Signal) -> Page {
    let multiplexers = signal.multiplexers();
    multiplexers.filter_map(|it| Some(((*it.switch).clone(), *it.codes.first()?.start()))).collect()
}

struct Node {
    id: Id,
    signals: Vec<(CanSignal, Probe)>,
    pages: Vec<Page>,
    data: [u8; 8],
    starting: bool,
    ticks: usize,
}

impl Emulator for Node {
    /// Its first frame goes out before it has measured anything.
    fn reboot(&mut self, _: &mut Plant) {
        self.starting = true;
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        let (round, page) = (self.ticks / self.pages.len(), self.ticks % self.pages.len());
        let page = &self.pages[page];
        self.ticks = self.ticks.wrapping_add(1);
        self.data = [0; 8];
        if page.is_empty() {
            // Keep clear of the pages that others read.
            self.pages.iter().flatten().for_each(|(switch, _)| put(&mut self.data, switch, !0));
        }
        page.iter().for_each(|(switch, code)| put(&mut self.data, switch, *code));
        let starting = std::mem::take(&mut self.starting);
        for (wired, probe) in self.signals.iter().filter(|_| !starting) {
            if wired.signal.multiplexer.is_none() || page_of(&wired.signal) == *page {
                put(&mut self.data, &wired.signal, code(&wired.signal, pack.at_input(*probe)));
                for (flag, sound) in &wired.valid_when {
                    put(&mut self.data, flag, code(flag, *sound));
                }
                wired.counter.iter().for_each(|counter| put(&mut self.data, counter, round as u64));
            }
        }
        ALL_PAGES_EVERY / self.pages.len() as u32
    }

    fn frame(&self) -> Option<Frame> {
        Some(Frame::full(self.id, self.data))
    }
}

fn code(signal: &Signal, value: f64) -> u64 {
    let (number, codes) = ((value - signal.offset) / signal.factor, 1_i128 << signal.length);
    let lowest = match signal.encoding {
        Encoding::Float if signal.length == 32 => return (number as f32).to_bits().into(),
        Encoding::Float => return number.to_bits(),
        Encoding::Signed => -codes / 2,
        Encoding::Unsigned => 0,
    };
    (number.round() as i128).clamp(lowest, lowest + codes - 1) as u64
}

/// Walks the bits as the DBC format describes: up from the lowest, or down each byte from the highest.
fn put(data: &mut [u8; 8], signal: &Signal, code: u64) {
    let mut place = signal.start as usize;
    for index in 0..signal.length {
        let weight = if signal.big_endian { signal.length - 1 - index } else { index };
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
