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
/// Two conversions of one signal differ by no more than this many codes.
const AGREEMENT: u16 = 8;
/// A dead bus also reads all zeros or all ones, so those take more convincing.
const REPEATS_AT_A_RAIL: u32 = 3;
const MAX_CONVERSIONS: usize = 8;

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
        self.link.time(2 * (conversions + 1))
    }

    pub fn open(&self, hardware: &dyn Hardware, bus: &str) -> Result<Adc, OpenError> {
        Ok(Adc { spi: hardware.spi(bus, &self.link)?, step: self.step(), last: 0, unchanged: 0 })
    }
}

pub struct Adc {
    spi: SpiPort,
    step: Volts,
    last: u16,
    /// Measurements since a code last differed from the one before.
    unchanged: usize,
}

impl Adc {
    fn previous_conversion(&mut self) -> Result<u16, BusError> {
        let mut bytes = [0; 2];
        self.spi.transfer_in_place(&mut bytes)?;
        let code = u16::from_be_bytes(bytes);
        if std::mem::replace(&mut self.last, code) != code {
            self.unchanged = 0;
        }
        Ok(code)
    }

    /// The mean of two conversions that agree, since there is no checksum.
    pub fn measure(&mut self) -> Result<Volts, ChipError> {
        self.previous_conversion()?;
        let (mut before, mut repeats) = (self.previous_conversion()?, 0);
        for _ in 1..MAX_CONVERSIONS {
            let code = self.previous_conversion()?;
            repeats = if code.abs_diff(before) <= AGREEMENT { repeats + 1 } else { 0 };
            if repeats >= if matches!(code, 0 | u16::MAX) { REPEATS_AT_A_RAIL } else { 1 } {
                self.unchanged = self.unchanged.saturating_add(1);
                return Ok(self.step * f64::from(code).midpoint(f64::from(before)));
            }
            before = code;
        }
        Err(ChipError::Garbled("no two conversions agree"))
    }

    pub fn burst<const COUNT: usize>(&mut self) -> Result<[Volts; COUNT], BusError> {
        self.previous_conversion()?;
        let mut samples = [Volts(0.0); COUNT];
        for sample in &mut samples {
            *sample = self.step * f64::from(self.previous_conversion()?);
        }
        Ok(samples)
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
