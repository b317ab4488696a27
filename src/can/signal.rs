//! packd's own messages as data. The encoder and the DBC file are both made from these.

use crate::api::View;
use crate::dbc::{self, Encoding};

pub struct Message {
    /// Added to the pack's base id.
    pub offset: u16,
    pub name: &'static str,
    pub comment: &'static str,
    pub rate: Rate,
    /// One list of signals, or one for each value of the multiplexer in byte 0.
    pub pages: Vec<Vec<Signal>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    EveryPeriod,
    EverySecondPeriod,
    /// Multiplexed; the pages of all such messages take turns.
    InRotation,
}

type Source = Box<dyn Fn(&View) -> Option<f64> + Send + Sync>;

/// Little-endian. Byte 7 of every frame is its rolling counter, so signals end by bit 55.
pub struct Signal {
    pub name: String,
    pub start: u32,
    pub coding: Coding,
    pub unit: String,
    pub labels: Vec<(i64, &'static str)>,
    source: Source,
}

#[derive(Clone, Copy, Debug)]
pub struct Coding {
    pub bits: u32,
    pub signed: bool,
    pub scale: f64,
    /// The highest unsigned code, or the lowest signed one, means "not available".
    pub optional: bool,
}

impl Coding {
    pub const FLAG: Self = Self::exact(1);

    pub const fn exact(bits: u32) -> Self {
        Self { bits, signed: false, scale: 1.0, optional: false }
    }

    pub const fn unsigned(bits: u32, scale: f64) -> Self {
        Self { bits, signed: false, scale, optional: true }
    }

    pub const fn signed(bits: u32, scale: f64) -> Self {
        Self { bits, signed: true, scale, optional: true }
    }

    /// The signal that it makes from this bit on.
    pub fn at(self, start: u32) -> dbc::Signal {
        dbc::Signal {
            encoding: if self.signed { Encoding::Signed } else { Encoding::Unsigned },
            factor: self.scale,
            ..dbc::Signal::unsigned(start, self.bits)
        }
    }

    pub fn not_available(self) -> i64 {
        if self.signed { -(1 << (self.bits - 1)) } else { (1 << self.bits) - 1 }
    }

    /// The lowest and highest code that is a value.
    pub fn codes(self) -> (i64, i64) {
        let reserved = i64::from(self.optional);
        if self.signed {
            (self.not_available() + reserved, -self.not_available() - 1)
        } else {
            (0, self.not_available() - reserved)
        }
    }

    /// A value that does not fit is as unknown as one that is missing.
    pub fn encode(self, value: Option<f64>) -> i64 {
        let (lowest, highest) = self.codes();
        let code = value.map(|value| (value / self.scale).round());
        code.filter(|code| (lowest as f64..=highest as f64).contains(code))
            .map_or(self.not_available(), |code| code as i64)
    }
}

impl Signal {
    pub fn new(
        name: impl Into<String>,
        start: u32,
        coding: Coding,
        unit: &str,
        source: impl Fn(&View) -> Option<f64> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            start,
            coding,
            unit: unit.to_owned(),
            labels: Vec::new(),
            source: Box::new(source),
        }
    }

    pub fn flag(
        name: impl Into<String>,
        bit: u32,
        source: impl Fn(&View) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self::new(name, bit, Coding::FLAG, "", move |view| Some(f64::from(u8::from(source(view)))))
    }
}

impl Message {
    pub fn encode(&self, page: usize, counter: u8, view: &View) -> [u8; 8] {
        let mut data = [0, 0, 0, 0, 0, 0, 0, counter];
        if self.rate == Rate::InRotation {
            data[0] = page as u8;
        }
        for Signal { start, coding, source, .. } in self.pages.get(page).into_iter().flatten() {
            coding.at(*start).write(&mut data, coding.encode(source(view)).cast_unsigned());
        }
        data
    }
}
