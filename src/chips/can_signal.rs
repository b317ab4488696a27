//! Signals in a frame that another node sends. Nothing is ever sent from here.

use std::sync::Arc;
use std::time::Duration;

use super::wiring::input;
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::hal::{FramePort, Hardware, Id, OpenError};
use crate::input::Section;
use crate::time::{Clock, Uptime};

/// Frames taken in one read, so that it always ends: more than 1 Mbit/s carries in the reference period.
const MAX_FRAMES: usize = 1024;

#[derive(Clone, Debug)]
pub struct CanWiring {
    pub interface: String,
    pub id: Id,
    pub signals: Vec<CanSignal>,
}

#[derive(Clone, Debug)]
pub struct CanSignal {
    pub channel: String,
    /// As in a DBC file: the lowest bit of a little-endian signal, the highest of a big-endian one.
    pub start_bit: u32,
    pub bits: u32,
    pub big_endian: bool,
    pub signed: bool,
    /// It is only in frames whose byte at this place has this value.
    pub page: Option<(usize, u8)>,
    timeout: Duration,
}

impl CanWiring {
    /// `interface` is the pack's own, if it has one.
    pub fn read(section: &Section<'_>, channel: &str, interface: Option<&str>) -> Option<Self> {
        if interface.is_none() {
            section.require("interface");
        }
        let interface = section.text("interface").or(interface);
        let extended = section.flag("extended");
        let highest = if extended == Some(false) { 0x7ff } else { 0x1fff_ffff };
        let number = section.require("id").integer_in("id", 0..=highest);
        let signal = CanSignal::read(section, channel)?;
        let id = match number? {
            number @ ..=0x7ff if extended != Some(true) => Id::Standard(number as u16),
            number => Id::Extended(number),
        };
        Some(Self { interface: interface?.to_owned(), id, signals: vec![signal] })
    }

    /// Apart from the thread of any other use of that name.
    fn bus(&self) -> String {
        format!("listen {}", self.interface)
    }

    pub fn device(self) -> Device {
        let channel = |signal: &CanSignal| {
            let codes = 2_f64.powi(signal.bits.cast_signed());
            let lowest = if signal.signed { -codes / 2.0 } else { 0.0 };
            input(&signal.channel, "", (lowest, lowest + codes - 1.0), 1.0, signal.timeout)
        };
        let label = format!("CAN frame {} on {}", self.id, self.interface);
        Device {
            inputs: self.signals.iter().map(channel).collect(),
            ..Device::plain(label, self.bus(), Arc::new(self.clone()))
        }
    }
}

impl CanSignal {
    fn read(section: &Section<'_>, channel: &str) -> Option<Self> {
        let bits = section.require("bits").integer_in("bits", 1..=32);
        let (byte, start_bit) =
            (section.integer_in("byte", 0..=7_u32), section.integer_in("start_bit", 0..=63));
        if section.has("byte") == section.has("start_bit") {
            let remedy = "give `byte`, counted from 0, or `start_bit` as in a DBC file";
            section.refuse("byte", "exactly one of `byte` and `start_bit` is needed", remedy);
        }
        if bits.is_some_and(|bits| bits > 8) {
            section.require("byte_order");
        }
        let big_endian = section.choice("byte_order", &[("big", true), ("little", false)]);
        let big_endian = big_endian.unwrap_or(false);
        let signed = section.flag("signed").unwrap_or(false);
        let timeout = section.millis_in("timeout_ms", 10.0..=60_000.0);
        let page = section.section("page");
        let page = page.is_present().then(|| {
            let byte = page.require("byte").integer_in("byte", 0..=7);
            byte.zip(page.require("value").integer_in("value", 0..=u8::MAX))
        });
        let signal = Self {
            channel: channel.to_owned(),
            start_bit: start_bit.or(byte.map(|byte| 8 * byte + if big_endian { 7 } else { 0 }))?,
            bits: bits?,
            big_endian,
            signed,
            page: page.flatten(),
            timeout: timeout.unwrap_or(Duration::from_millis(500)),
        };
        if signal.end() > 64 {
            let remedy = "count bytes from 0, and check `byte_order`";
            section.refuse("bits", "the signal runs past the frame's eight bytes", remedy);
            return None;
        }
        Some(signal)
    }

    /// How many bits into the frame it ends.
    fn end(&self) -> u32 {
        self.bits + if self.big_endian { self.start_bit ^ 7 } else { self.start_bit }
    }

    /// `None` if this frame does not carry it.
    fn decode(&self, data: &[u8]) -> Option<f64> {
        let other_page = self.page.is_some_and(|(byte, value)| data.get(byte) != Some(&value));
        if other_page || self.end() as usize > 8 * data.len() {
            return None;
        }
        let mut bytes = [0; 8];
        bytes.get_mut(..data.len())?.copy_from_slice(data);
        let at_top = if self.big_endian {
            u64::from_be_bytes(bytes) << (self.end() - self.bits)
        } else {
            u64::from_le_bytes(bytes) << (64 - self.end())
        };
        let down = 64 - self.bits;
        Some(if self.signed {
            (at_top.cast_signed() >> down) as f64
        } else {
            (at_top >> down) as f64
        })
    }
}

impl Wiring for CanWiring {
    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        let port = hardware.frames(&self.bus(), &self.interface, self.id)?;
        let clock = hardware.clock(&self.bus());
        let heard = vec![(Sample::Pending, clock.now()); self.signals.len()];
        Ok(Box::new(Listener { port, clock, signals: self.signals.clone(), heard }))
    }

    fn can_ids(&self) -> Option<(&str, Vec<Id>)> {
        Some((&self.interface, vec![self.id]))
    }
}

struct Listener {
    port: FramePort,
    clock: Arc<dyn Clock>,
    signals: Vec<CanSignal>,
    heard: Vec<(Sample, Uptime)>,
}

impl Chip for Listener {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let now = self.clock.now();
        for _ in 0..MAX_FRAMES {
            let Some(frame) = self.port.take()? else { break };
            for (signal, heard) in self.signals.iter().zip(&mut self.heard) {
                *heard =
                    signal.decode(frame.data()).map_or(*heard, |code| (Sample::Value(code), now));
            }
        }
        let mut outcome = Err(ChipError::Setup(
            "no frame with this signal is arriving",
            "check that node and the bit rate, and compare the id and length with `candump`",
        ));
        for ((sample, signal), &(heard, at)) in
            samples.iter_mut().zip(&self.signals).zip(&self.heard)
        {
            *sample = Sample::Pending;
            if now - at <= signal.timeout {
                (*sample, outcome) = (heard, Ok(()));
            }
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::input::TomlFile;

    /// A Curtis controller at 4116 rpm, 75 °C and 36 °C, 170.9 A and 89.5 V.
    const CURTIS: [u8; 8] = [0x10, 0x14, 0x4b, 0x24, 0x06, 0xad, 0x03, 0x7f];

    fn decode(keys: &str, data: &[u8]) -> Option<f64> {
        let file = TomlFile::parse(Path::new("a.toml"), &keys.replace(", ", "\n")).unwrap();
        file.read(|top| CanSignal::read(top, "a")).unwrap().unwrap().decode(data)
    }

    #[test]
    fn a_motor_controllers_frame_decodes() {
        let word = |byte| decode(&format!("byte = {byte}, bits = 16, byte_order = 'big'"), &CURTIS);
        assert_eq!([0, 4, 6].map(word), [4116.0, 1709.0, 895.0].map(Some));
        assert_eq!(decode("byte = 2, bits = 8", &CURTIS), Some(75.0));
    }

    #[test]
    fn bits_count_as_in_a_dbc_file() {
        let data = [0xab, 0xcd, 0xef];
        assert_eq!(decode("start_bit = 4, bits = 12, byte_order = 'little'", &data), Some(3290.0));
        assert_eq!(decode("start_bit = 3, bits = 12, byte_order = 'big'", &data), Some(3021.0));
        let signed = "start_bit = 3, bits = 12, byte_order = 'big', signed = true";
        assert_eq!(decode(signed, &data), Some(3021.0 - 4096.0));
        assert_eq!(decode("start_bit = 9, bits = 1", &data), Some(0.0));
    }

    #[test]
    fn a_short_frame_or_another_page_gives_no_value() {
        assert_eq!(decode("byte = 6, bits = 16, byte_order = 'big'", &CURTIS[..7]), None);
        let paged = "byte = 1, bits = 8, page = {byte = 0,value = 3}";
        assert_eq!([2, 3].map(|page| decode(paged, &[page, 9])), [None, Some(9.0)]);
    }
}
