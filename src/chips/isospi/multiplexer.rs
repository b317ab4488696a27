//! `[device.multiplexer]`: which channel carries which thermistor, and how a channel is selected.

use std::time::Duration;

use super::boards::distinct_numbers;
use crate::input::Section;

const MAX_SENSORS: usize = 32;
const MAX_REFERENCES: usize = 8;
const MAX_ADDRESS_LINES: usize = 5;
const MAX_INPUTS: usize = 4;
const UNIT_CHANNELS: usize = 8;
/// SDA and SCL.
const I2C_GPIOS: [usize; 2] = [4, 5];
/// How far a reference may be from its ratio. Resistors of 1 % and a switch of 100 Ω stay inside.
pub const RATIO_TOLERANCE: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum I2cPart {
    Ltc1380,
    Adg728,
}

impl I2cPart {
    /// The address byte and the data byte that select a unit's channel, or none.
    pub fn bytes(self, unit: usize, channel: Option<usize>) -> [u8; 2] {
        let unit = 2 * unit as u8;
        match self {
            Self::Ltc1380 => [0x90 + unit, channel.map_or(0, |channel| 8 + channel as u8)],
            Self::Adg728 => [0x98 + unit, channel.map_or(0, |channel| 1 << channel)],
        }
    }

    /// The chip clocks I2C at half the SPI clock, and these parts follow up to 100 and 400 kHz.
    pub fn max_spi_hz(self) -> u32 {
        match self {
            Self::Ltc1380 => 200_000,
            Self::Adg728 => 800_000,
        }
    }
}

#[derive(Clone, Debug)]
pub enum Select {
    /// The GPIO of each address line, A0 first.
    Lines(Vec<usize>),
    /// What each unit's address pins are strapped to.
    I2c { part: I2cPart, units: Vec<usize> },
}

#[derive(Clone, Debug)]
pub struct Multiplexer {
    pub select: Select,
    /// The GPIO that each multiplexer's output leads to. Channels count on from one to the next.
    pub outputs: Vec<usize>,
    /// The channel of each thermistor in turn.
    pub channels: Vec<usize>,
    /// Channels with a fixed share of the reference voltage.
    pub references: Vec<(usize, f64)>,
    /// The same for an output with every channel off.
    pub off_ratio: Option<f64>,
    pub settling: Duration,
}

/// One measurement of a round.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    /// `None` is all off.
    pub channel: Option<usize>,
    pub gpio: usize,
    pub carries: Carries,
}

#[derive(Clone, Copy, Debug)]
pub enum Carries {
    Sensor(usize),
    Ratio(f64),
}

impl Multiplexer {
    pub fn read(section: &Section<'_>, gpios: usize) -> Option<Self> {
        const TYPES: [(&str, Option<I2cPart>); 3] = [
            ("gpio", None),
            ("ltc1380", Some(I2cPart::Ltc1380)),
            ("adg728", Some(I2cPart::Adg728)),
        ];
        let Some(part) = section.require("type").choice("type", &TYPES) else {
            section.ignore_rest();
            return None;
        };
        let pins = |key| distinct_numbers(section.require(key), key, 1..=gpios);
        let select = match part {
            None => pins("address_gpios").map(Select::Lines),
            Some(part) => distinct_numbers(section.require("units"), "units", 0..=3)
                .map(|units| Select::I2c { part, units }),
        };
        let outputs = pins("input_gpios");
        let off_ratio = part.and_then(|_| section.number_in("off_ratio", 0.0..=1.0));
        let settling = section.millis_in("settling_ms", 0.01..=50.0);
        let references = section.pairs("references").unwrap_or_default();
        let listed = distinct_numbers(section, "channels", 0..=MAX_INPUTS << MAX_ADDRESS_LINES);

        let mut multiplexer = Self {
            select: select?,
            outputs: outputs?,
            channels: Vec::new(),
            references: Vec::new(),
            off_ratio,
            settling: settling.unwrap_or(Duration::from_millis(1)),
        };
        multiplexer.check_pins(section)?;
        multiplexer.assign_channels(section, &references, listed)?;
        Some(multiplexer)
    }

    fn check_pins(&mut self, section: &Section<'_>) -> Option<()> {
        let refuse = |key, what: &str, remedy: &str| {
            section.refuse(key, what, remedy);
            None
        };
        let taken = match &self.select {
            Select::Lines(lines) if lines.len() > MAX_ADDRESS_LINES => {
                return refuse("address_gpios", "there are too many lines", "list at most 5");
            }
            Select::Lines(lines) => &lines[..],
            Select::I2c { units, .. } => {
                if let [shared] = self.outputs[..] {
                    self.outputs = vec![shared; units.len()];
                }
                if self.outputs.len() != units.len() {
                    let remedy = "list one GPIO for all units, or one for each";
                    return refuse("input_gpios", "these do not match the units", remedy);
                }
                &I2C_GPIOS[..]
            }
        };
        if self.outputs.len() > MAX_INPUTS {
            return refuse("input_gpios", "there are too many inputs", "list at most 4");
        }
        if let Some(gpio) = self.outputs.iter().find(|gpio| taken.contains(gpio)) {
            let what = format!("GPIO{gpio} already selects the channel");
            return refuse("input_gpios", &what, "name the GPIO that the output leads to");
        }
        Some(())
    }

    fn assign_channels(
        &mut self,
        section: &Section<'_>,
        references: &[(f64, f64)],
        listed: Option<Vec<usize>>,
    ) -> Option<()> {
        let count = self.width() * self.outputs.len();
        let mut free: Vec<usize> = (0..count).collect();
        for &(channel, ratio) in references {
            let at = free.iter().position(|free| *free as f64 == channel);
            let fits = (0.0..=1.0).contains(&ratio) && references.len() <= MAX_REFERENCES;
            let Some(at) = at.filter(|_| fits) else {
                let remedy = format!(
                    "list up to {MAX_REFERENCES} pairs of a channel, 0 to {}, and its share of the reference, 0 to 1, each channel once",
                    count - 1
                );
                section.refuse("references", format!("[{channel}, {ratio}] cannot be"), remedy);
                return None;
            };
            self.references.push((free.remove(at), ratio));
        }
        if let Some(channel) = listed.iter().flatten().find(|channel| !free.contains(channel)) {
            let remedy = format!("list channels from 0 to {} that are no references", count - 1);
            section.refuse("channels", format!("channel {channel} cannot carry a sensor"), remedy);
            return None;
        }
        self.channels = listed.unwrap_or(free);
        self.channels.truncate(MAX_SENSORS);
        Some(())
    }

    /// The channels of one multiplexer.
    pub fn width(&self) -> usize {
        match &self.select {
            Select::Lines(lines) => 1 << lines.len(),
            Select::I2c { .. } => UNIT_CHANNELS,
        }
    }

    /// A bit for each address line that is high in this address, with GPIO1 as bit 0.
    pub fn line_levels(&self, address: usize) -> u16 {
        let Select::Lines(lines) = &self.select else { return 0 };
        (0..).zip(lines).map(|(bit, gpio)| ((address >> bit & 1) as u16) << (gpio - 1)).sum()
    }

    /// The round for so many sensors. The references come last, so that they vouch for it.
    pub fn slots(&self, sensors: usize) -> Vec<Slot> {
        let slot = |channel: usize, carries| Slot {
            channel: Some(channel),
            gpio: self.outputs[channel / self.width()],
            carries,
        };
        let sensors = self.channels.iter().take(sensors).enumerate();
        let mut gpios = self.outputs.clone();
        gpios.dedup();
        let off = gpios.into_iter().filter_map(|gpio| {
            Some(Slot { channel: None, gpio, carries: Carries::Ratio(self.off_ratio?) })
        });
        (sensors.map(|(index, channel)| slot(*channel, Carries::Sensor(index))))
            .chain(self.references.iter().map(|(at, ratio)| slot(*at, Carries::Ratio(*ratio))))
            .chain(off)
            .collect()
    }

    /// Whether every multiplexer would be found out if it stuck on any one channel. `is_believable`
    /// says whether a ratio would pass for a temperature.
    pub fn shows_sticking(&self, is_believable: impl Fn(f64) -> bool) -> bool {
        let is_watched = |index: usize| {
            let own = self.references.iter().filter(|(at, _)| at / self.width() == index);
            let ratios: Vec<f64> = own.map(|(_, ratio)| *ratio).collect();
            let differs = |ratio: &f64| (ratio - ratios[0]).abs() > 2.0 * RATIO_TOLERANCE;
            ratios.iter().any(|ratio| differs(ratio) || !is_believable(*ratio))
        };
        self.off_ratio.is_some() || (0..self.outputs.len()).all(is_watched)
    }
}
