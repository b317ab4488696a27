//! One signal: where its bits lie in a frame, and what they mean.

use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Unsigned,
    /// Two's complement.
    Signed,
    /// IEEE 754, of 32 or 64 bits.
    Float,
}

/// Its value is `factor` × the number in its bits + `offset`.
#[derive(Clone, Debug, PartialEq)]
pub struct Signal {
    pub name: String,
    /// The lowest bit of a little-endian signal, the highest of a big-endian one. Bit 8 is byte 1's lowest.
    pub start: u32,
    /// 1 to 64 bits.
    pub length: u32,
    pub big_endian: bool,
    pub encoding: Encoding,
    pub factor: f64,
    pub offset: f64,
    /// The file's minimum and maximum. Real files often have them wrong, so packing ignores them.
    pub declared: Option<(f64, f64)>,
    pub unit: String,
    pub multiplexer: Option<Multiplexer>,
}

/// A signal is only in those frames in which `switch` has one of these codes.
#[derive(Clone, Debug, PartialEq)]
pub struct Multiplexer {
    pub switch: Box<Signal>,
    pub codes: Vec<RangeInclusive<u64>>,
}

impl Signal {
    /// A nameless little-endian count.
    pub fn unsigned(start: u32, length: u32) -> Self {
        Self {
            name: String::new(),
            start,
            length,
            big_endian: false,
            encoding: Encoding::Unsigned,
            factor: 1.0,
            offset: 0.0,
            declared: None,
            unit: String::new(),
            multiplexer: None,
        }
    }

    /// How many bits into the frame it ends.
    pub fn end(&self) -> u32 {
        self.length.saturating_add(if self.big_endian { self.start ^ 7 } else { self.start })
    }

    /// All of its bits set.
    pub fn mask(&self) -> u64 {
        u64::MAX >> (64 - self.length.clamp(1, 64))
    }

    /// Its value, or `None` if the frame is too short or on another page.
    pub fn unpack(&self, data: &[u8]) -> Option<f64> {
        self.read(data).map(|code| self.decode(code))
    }

    /// Writes the nearest value that it can hold.
    pub fn pack(&self, data: &mut [u8; 8], value: f64) {
        self.write(data, self.encode(value));
    }

    /// Like `pack`, but never further from zero than `value`. For limits.
    pub fn pack_towards_zero(&self, data: &mut [u8; 8], value: f64) {
        let nearest = self.decode(self.encode(value));
        let step = self.factor.abs();
        // Less than a millionth of a step is the error of binary arithmetic.
        let too_far = self.encoding != Encoding::Float && nearest.abs() > value.abs() + step * 1e-6;
        self.pack(data, if too_far { nearest - step.copysign(nearest) } else { nearest });
    }

    /// Its bits, or `None` if the frame is too short or on another page.
    pub fn read(&self, data: &[u8]) -> Option<u64> {
        if let Some(Multiplexer { switch, codes }) = &self.multiplexer {
            let page = switch.read(data)?;
            codes.iter().find(|codes| codes.contains(&page))?;
        }
        let mut bytes = [0; 8];
        bytes.get_mut(..data.len())?.copy_from_slice(data);
        let shift = self.shift().filter(|_| self.end() as usize <= 8 * data.len())?;
        Some(self.word(bytes) >> shift & self.mask())
    }

    /// Sets its bits to the lowest of `code`, and leaves the others.
    pub fn write(&self, data: &mut [u8; 8], code: u64) {
        let Some(shift) = self.shift() else { return };
        let word = self.word(*data) & !(self.mask() << shift) | (code & self.mask()) << shift;
        *data = if self.big_endian { word.to_be_bytes() } else { word.to_le_bytes() };
    }

    /// The value of these bits.
    pub fn decode(&self, code: u64) -> f64 {
        let spare = 64 - self.length.clamp(1, 64);
        let number = match self.encoding {
            Encoding::Unsigned => code as f64,
            Encoding::Signed => ((code << spare).cast_signed() >> spare) as f64,
            Encoding::Float if self.length == 32 => f32::from_bits(code as u32).into(),
            Encoding::Float => f64::from_bits(code),
        };
        number * self.factor + self.offset
    }

    /// The bits of the nearest value. One that does not fit stops at the end; it never wraps.
    pub fn encode(&self, value: f64) -> u64 {
        let number = (value - self.offset) / self.factor;
        let highest_signed = (self.mask() >> 1).cast_signed();
        match self.encoding {
            Encoding::Unsigned => (number.round() as u64).min(self.mask()),
            Encoding::Signed => {
                let code = (number.round() as i64).clamp(-highest_signed - 1, highest_signed);
                code.cast_unsigned() & self.mask()
            }
            Encoding::Float if self.length == 32 => (number as f32).to_bits().into(),
            Encoding::Float => number.to_bits(),
        }
    }

    /// The usual bits for "not available": the highest unsigned code, the lowest signed one, or NaN.
    pub fn not_available(&self) -> u64 {
        match self.encoding {
            Encoding::Unsigned | Encoding::Float => self.mask(),
            Encoding::Signed => (self.mask() >> 1) + 1,
        }
    }

    /// The lowest and highest value that its bits can hold.
    pub fn span(&self) -> (f64, f64) {
        let [a, b] = [f64::NEG_INFINITY, f64::INFINITY].map(|end| self.decode(self.encode(end)));
        (a.min(b), a.max(b))
    }

    /// Whether `value` is within half a step of something that its bits can hold.
    pub fn holds(&self, value: f64) -> bool {
        let ((low, high), slack) = (self.span(), self.factor.abs() / 2.0);
        low - slack < value && value < high + slack
    }

    /// The same bits, read as `ratio` times the value.
    pub fn scaled(self, ratio: f64) -> Self {
        let ends = |(low, high): (f64, f64)| {
            let (a, b) = (low * ratio, high * ratio);
            (a.min(b), a.max(b))
        };
        Self {
            factor: self.factor * ratio,
            offset: self.offset * ratio,
            declared: self.declared.map(ends),
            ..self
        }
    }

    /// The multiplexers that choose it, from its own outwards.
    pub fn multiplexers(&self) -> impl Iterator<Item = &Multiplexer> {
        std::iter::successors(self.multiplexer.as_ref(), |inner| inner.switch.multiplexer.as_ref())
    }

    /// The frame as one number, in which the signal's bits are side by side.
    fn word(&self, bytes: [u8; 8]) -> u64 {
        if self.big_endian { u64::from_be_bytes(bytes) } else { u64::from_le_bytes(bytes) }
    }

    /// Where its lowest bit is in `word`. `None` if it lies outside eight bytes.
    fn shift(&self) -> Option<u32> {
        let after = 64_u32.checked_sub(self.end()).filter(|_| self.length > 0)?;
        Some(if self.big_endian { after } else { self.start })
    }
}
