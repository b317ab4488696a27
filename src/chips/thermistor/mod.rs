//! From the volts at an input to a temperature, by a thermistor's beta or by a maker's table. Front ends,
//! general inputs and sensor files all describe their sensors with these keys.

mod table;
#[cfg(test)]
mod tests;

pub use table::SensorTable;

use crate::input::Section;
use crate::units::{Ohms, Volts};
use table::Measure;

const ZERO_C_IN_K: f64 = 273.15;
/// In °C. Beyond this a thermistor is open or shorted.
const PLAUSIBLE_C: (f64, f64) = (-55.0, 200.0);
/// Two names for the divider's fixed resistor.
const SERIES_KEYS: [&str; 2] = ["series_ohm", "pullup_ohm"];
const BETA_KEYS: [&str; 2] = ["r25_ohm", "beta_k"];

#[derive(Clone, Debug, PartialEq)]
pub enum Thermistor {
    /// The input reads the middle of a divider.
    Divider {
        resistance: Resistance,
        series: Ohms,
        supply: Volts,
        /// The sensor is the divider's lower half.
        grounded: bool,
    },
    /// The sensor gives a voltage of its own.
    Voltage(SensorTable),
}

/// How a sensor's resistance follows its temperature.
#[derive(Clone, Debug, PartialEq)]
pub enum Resistance {
    Beta { at_25: Ohms, beta_k: f64 },
    Table(SensorTable),
}

impl Thermistor {
    /// `supply` is what feeds the divider, where the chip settles that; otherwise `supply_v` must say.
    pub fn read(section: &Section<'_>, supply: Option<Volts>) -> Option<Self> {
        let given = |keys: &[&'static str]| -> Vec<&str> {
            keys.iter().copied().filter(|key| section.has(key)).collect()
        };
        let (resistors, beta, tables) =
            (given(&SERIES_KEYS), given(&BETA_KEYS), given(&table::KEYS));
        let mut divider_keys = [resistors.clone(), given(&["to"])].concat();
        if supply.is_none() {
            divider_keys.extend(given(&["supply_v"]));
        }
        let resistance = match (&tables[..], beta.first()) {
            ([], _) => read_beta(section),
            ([key], None) => match SensorTable::read(section, key, !resistors.is_empty())? {
                table if table.measure == Measure::Ohms => Some(Resistance::Table(table)),
                table => {
                    for key in divider_keys {
                        let what = "has no part in reading a table of voltages";
                        section.refuse(key, what, "remove it, or give a table of resistances");
                    }
                    return Some(Self::Voltage(table));
                }
            },
            ([key], Some(other)) | ([key, other, ..], _) => {
                section.refuse(key, format!("comes with {other} as well"), "keep one of the two");
                None
            }
        };
        if resistors.len() > 1 {
            let what = "is the same resistor as series_ohm";
            section.refuse("pullup_ohm", what, "keep one of the two");
        }
        let usual = SERIES_KEYS[usize::from(supply.is_some())];
        let key = resistors.first().copied().unwrap_or(usual);
        let series = section.require(key).number_in(key, 100.0..=1e7).map(Ohms);
        let supply = supply
            .or_else(|| section.require("supply_v").number_in("supply_v", 0.5..=30.0).map(Volts));
        let grounded = section.choice("to", &[("ground", true), ("supply", false)]).unwrap_or(true);
        Some(Self::Divider { resistance: resistance?, series: series?, supply: supply?, grounded })
    }

    /// `None` for an open or shorted sensor.
    pub fn celsius(&self, input: Volts) -> Option<f64> {
        let celsius = match self {
            Self::Divider { resistance, series, supply, grounded } => {
                let lower_over_upper = input / (*supply - input);
                let ratio = if *grounded { lower_over_upper } else { lower_over_upper.recip() };
                resistance.celsius(*series * ratio)
            }
            Self::Voltage(table) => table.celsius(input.0),
        };
        let (coldest, hottest) = self.range();
        (coldest..=hottest).contains(&celsius).then_some(celsius)
    }

    /// The temperatures that it can report, in °C.
    pub fn range(&self) -> (f64, f64) {
        match self {
            Self::Divider { resistance: Resistance::Beta { .. }, .. } => PLAUSIBLE_C,
            Self::Divider { resistance: Resistance::Table(table), .. } => {
                let (coldest, hottest) = table.celsius_span();
                (coldest.min(PLAUSIBLE_C.0), hottest.max(PLAUSIBLE_C.1))
            }
            Self::Voltage(table) => table.celsius_span(),
        }
    }

    /// The lowest and highest voltage that a working sensor gives.
    pub fn volts(&self) -> (f64, f64) {
        match self {
            Self::Divider { supply, .. } => (0.0, supply.0),
            Self::Voltage(table) => table.value_span(),
        }
    }
}

fn read_beta(section: &Section<'_>) -> Option<Resistance> {
    let number = |key, range| section.require(key).number_in(key, range);
    let (at_25, beta_k) = (number("r25_ohm", 100.0..=1e7), number("beta_k", 1000.0..=8000.0));
    Some(Resistance::Beta { at_25: Ohms(at_25?), beta_k: beta_k? })
}

impl Resistance {
    fn celsius(&self, ohms: Ohms) -> f64 {
        match self {
            Self::Beta { at_25, beta_k } => {
                ((ZERO_C_IN_K + 25.0).recip() + (ohms / *at_25).ln() / beta_k).recip() - ZERO_C_IN_K
            }
            Self::Table(table) => table.celsius(ohms.0),
        }
    }
}
