//! The MAX11163 and its 16-bit relatives: the converter behind each front end with an analogue output.
//!
//! Unconfirmed: the framing (mode 0, 16 bits, straight binary), and that chip select can serve as CNVST.
//! Wired so, the end of each transfer starts a conversion, and the next transfer fetches it.

use std::time::Duration;

use super::ChipError;
use super::front_end::spi_link;
use crate::hal::{BusError, Hardware, OpenError, SpiLink, SpiMode, SpiPort};
use crate::input::Section;
use crate::units::Volts;

const CODES: f64 = 65536.0;
const FRAME_BYTES: usize = 2;
/// A measurement is the median of so many, which one bad transfer cannot move beyond the good ones.
const CONVERSIONS: usize = 3;
/// Ten times the noise of a poor harness. Conversions further apart are taken again.
pub const MAX_SPREAD: Volts = Volts(0.125);
/// A dead bus also reads all zeros or all ones, so a rail is believed only in the last of these.
const MAX_BURSTS: usize = 3;

#[derive(Clone, Debug)]
pub struct AdcWiring {
    pub link: SpiLink,
    pub reference: Volts,
}

impl AdcWiring {
    pub fn read(entry: &Section<'_>) -> Option<Self> {
        let section = entry.require("adc").section("adc");
        if !section.is_present() {
            return None;
        }
        let link = spi_link(&section, SpiMode::Zero, (2_000_000, 10_000_000));
        let reference = section.require("reference_v").number_in("reference_v", 2.5..=5.0);
        Some(Self { link: link?, reference: Volts(reference?) })
    }

    pub fn step(&self) -> Volts {
        self.reference / CODES
    }

    /// The reading of an input that is too high.
    pub fn top(&self) -> Volts {
        self.step() * f64::from(u16::MAX)
    }

    /// How long so many conversions take, with the one that is thrown away.
    pub fn time(&self, conversions: usize) -> Duration {
        self.link.frames_time(conversions + 1, FRAME_BYTES)
    }

    /// Of one `Adc::measure`.
    pub fn measure_time(&self) -> Duration {
        self.time(CONVERSIONS)
    }

    pub fn open(&self, hardware: &dyn Hardware, bus: &str) -> Result<Adc, OpenError> {
        Ok(Adc {
            spi: hardware.spi(bus, &self.link)?,
            frames: Vec::new(),
            step: self.step(),
            last: 0,
            unchanged: 0,
        })
    }
}

pub struct Adc {
    spi: SpiPort,
    frames: Vec<u8>,
    step: Volts,
    last: u16,
    /// Measurements since a code last differed from the one before.
    unchanged: usize,
}

impl Adc {
    /// One system call. Its first frame fetches an old conversion, which is thrown away.
    fn codes<const COUNT: usize>(&mut self) -> Result<[u16; COUNT], BusError> {
        self.frames.clear();
        self.frames.resize(FRAME_BYTES * (COUNT + 1), 0);
        self.spi.transfer_frames(&mut self.frames, FRAME_BYTES)?;
        let frames = self.frames.as_chunks().0;
        let codes = std::array::from_fn(|index| u16::from_be_bytes(frames[index + 1]));
        for code in codes {
            if std::mem::replace(&mut self.last, code) != code {
                self.unchanged = 0;
            }
        }
        Ok(codes)
    }

    /// There is no checksum, and no two conversions of a live signal need be equal.
    pub fn measure(&mut self) -> Result<Volts, ChipError> {
        for burst in 1..=MAX_BURSTS {
            let mut codes = self.codes::<CONVERSIONS>()?;
            codes.sort_unstable();
            let [low, median, high] = codes;
            let doubtful = (high == 0 || low == u16::MAX) && burst < MAX_BURSTS;
            if self.step * f64::from(high - low) <= MAX_SPREAD && !doubtful {
                self.unchanged = self.unchanged.saturating_add(1);
                return Ok(self.step * f64::from(median));
            }
        }
        Err(ChipError::Garbled("conversions that are far apart"))
    }

    pub fn burst<const COUNT: usize>(&mut self) -> Result<[Volts; COUNT], BusError> {
        Ok(self.codes()?.map(|code| self.step * f64::from(code)))
    }

    /// Fails if the last `signals` measurements, which cannot truly all be equal, gave one code.
    pub fn check_alive(&self, signals: usize) -> Result<(), ChipError> {
        match self.last {
            _ if self.unchanged < signals => Ok(()),
            0 | u16::MAX => Err(ChipError::Garbled("all zeros or all ones from its ADC")),
            _ => Err(ChipError::Frozen),
        }
    }
}
