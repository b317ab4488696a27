//! A sensor file's `[source]`, and how several files come to share one chip.

use std::fs;
use std::time::Duration;

use super::SensorContext;
use crate::acquire::BatteryModel;
use crate::calibration::Curve;
use crate::chips::Device;
use crate::chips::ads1115::{self, AdcInput, Ads1115Wiring};
use crate::chips::can_signal::CanWiring;
use crate::chips::ina226::{self, BusInput, Ina226Wiring, ShuntInput};
use crate::chips::kernel::{Class, KernelChip, KernelInput, KernelWiring};
use crate::chips::lm75::{self, Lm75Wiring};
use crate::chips::pulses::PulseWiring;
use crate::chips::wiring::I2cAddress;
use crate::input::Section;
use crate::units::{AmpHours, Amps, Ohms, Volts};

pub enum Origin {
    Chip(Chip),
    /// The state of charge of a battery with these channels.
    Battery {
        voltage: String,
        current: String,
        model: BatteryModel,
    },
}

#[derive(Clone)]
pub enum Chip {
    Ads1115(Ads1115Wiring),
    Can(CanWiring),
    Ina226(Ina226Wiring),
    Kernel(KernelWiring),
    Lm75(Lm75Wiring),
    Pulses(PulseWiring),
}

type Read = fn(&Section<'_>, &str, &SensorContext<'_>) -> Option<Origin>;

const TYPES: [(&str, Read); 8] = [
    ("ads1115", read_ads1115),
    ("can", |section, channel, pack| {
        let wiring = CanWiring::read(section, channel, pack.can_interface, &pack.dbc_files)?;
        Some(Origin::Chip(Chip::Can(wiring)))
    }),
    ("hwmon", |section, channel, _| read_kernel(section, channel, Class::Hwmon)),
    ("iio", |section, channel, _| read_kernel(section, channel, Class::Iio)),
    ("ina226", read_ina226),
    ("lm75", |section, channel, pack| {
        let (at, _) = on_bus(section, lm75::address(section), pack)?;
        Some(Origin::Chip(Chip::Lm75(Lm75Wiring { at, channel: channel.to_owned() })))
    }),
    ("pulses", |section, channel, _| {
        Some(Origin::Chip(Chip::Pulses(PulseWiring::read(section, channel)?)))
    }),
    ("soc", |section, _, _| read_battery(section)),
];

pub fn read(section: &Section<'_>, channel: &str, pack: &SensorContext<'_>) -> Option<Origin> {
    let Some(read) = section.require("type").choice("type", &TYPES) else {
        section.ignore_rest();
        return None;
    };
    read(section, channel, pack)
}

/// Also says whether protection uses that bus, and then gives it the name that packd.toml has for it.
fn on_bus(
    section: &Section<'_>,
    at: Option<I2cAddress>,
    pack: &SensorContext<'_>,
) -> Option<(I2cAddress, bool)> {
    let (allowed, at) = (section.flag("share_bus") == Some(true), at?);
    let real = |bus: &str| fs::canonicalize(bus).unwrap_or_else(|_| bus.into());
    let Some(bus) = pack.buses.iter().find(|bus| real(bus) == real(&at.bus)) else {
        return Some((at, false));
    };
    if !allowed {
        section.refuse(
            "bus",
            "protection uses this bus, and a broken sensor that held it low would open the relay",
            "use another bus, or accept that with `share_bus = true`",
        );
    }
    Some((I2cAddress { bus: bus.clone(), ..at }, true))
}

fn read_ads1115(section: &Section<'_>, channel: &str, pack: &SensorContext<'_>) -> Option<Origin> {
    let input = AdcInput::read(section, channel);
    let (at, shared) = on_bus(section, ads1115::address(section), pack)?;
    let in_background = shared.then_some(pack.period);
    Some(Origin::Chip(Chip::Ads1115(Ads1115Wiring { at, inputs: vec![input?], in_background })))
}

fn read_kernel(section: &Section<'_>, channel: &str, class: Class) -> Option<Origin> {
    let (chip, input) =
        (KernelChip::read(section, class), KernelInput::read(section, class, channel));
    Some(Origin::Chip(Chip::Kernel(KernelWiring { chip: chip?, inputs: vec![input?] })))
}

fn read_ina226(section: &Section<'_>, channel: &str, pack: &SensorContext<'_>) -> Option<Origin> {
    let at = on_bus(section, ina226::address(section), pack);
    let is_current =
        section.require("input").choice("input", &[("current", true), ("voltage", false)]);
    let (channel, mut current, mut voltage) = (channel.to_owned(), None, None);
    match is_current {
        Some(true) => {
            let reversed = section.flag("reversed").unwrap_or(false);
            let shunt = section.require("shunt_ohm").number_in("shunt_ohm", 1e-6..=100.0)?;
            current = Some(ShuntInput { channel, shunt: Ohms(shunt), reversed });
        }
        Some(false) => voltage = Some(BusInput { channel, divider: 1.0 }),
        None => {
            section.ignore_rest();
            return None;
        }
    }
    Some(Origin::Chip(Chip::Ina226(Ina226Wiring { at: at?.0, current, voltage })))
}

fn read_battery(section: &Section<'_>) -> Option<Origin> {
    let channel = |key| section.require(key).text(key).map(str::to_owned);
    let (voltage, current) = (channel("voltage"), channel("current"));
    let capacity = section.require("capacity_ah").number_in("capacity_ah", 0.01..=2000.0);
    let table = section.require("rest_voltage").pairs("rest_voltage").filter(|table| {
        let rises = table.array_windows().all(|[a, b]| a.0 < b.0 && a.1 < b.1);
        let spans = table.first().zip(table.last()).is_some_and(|(a, b)| (a.1, b.1) == (0.0, 1.0));
        if !(rises && spans) {
            let remedy = "give rising [volts, fraction] pairs, such as [[11.8, 0], [12.8, 1]]";
            section.refuse("rest_voltage", "does not rise from empty (0) to full (1)", remedy);
        }
        rises && spans
    });
    let resistance = Ohms(section.number_in("resistance_ohm", 0.0..=10.0).unwrap_or(0.0));
    let tolerance = Volts(section.number_in("tolerance_v", 0.001..=10.0).unwrap_or(0.05));
    let efficiency = section.number_in("charge_efficiency", 0.5..=1.0).unwrap_or(1.0);
    let rest_current = section.number_in("rest_a", 0.0..=100.0);
    let rest_time =
        section.seconds_in("rest_s", 1.0..=86_400.0).unwrap_or(Duration::from_secs(1800));
    let model = BatteryModel {
        capacity: AmpHours(capacity?),
        rest_voltage: Curve::Piecewise(table?),
        resistance,
        tolerance,
        efficiency,
        rest_current: Amps(rest_current.unwrap_or(capacity? / 50.0)),
        rest_time,
    };
    Some(Origin::Battery { voltage: voltage?, current: current?, model })
}

impl Chip {
    pub fn device(&self) -> Device {
        match self.clone() {
            Self::Ads1115(wiring) => wiring.device(),
            Self::Can(wiring) => wiring.device(),
            Self::Ina226(wiring) => wiring.device(),
            Self::Kernel(wiring) => wiring.device(),
            Self::Lm75(wiring) => wiring.device(),
            Self::Pulses(wiring) => wiring.device(),
        }
    }

    /// Takes on the one input of `other`, which is at the same place. An error says why it cannot.
    pub fn join(&mut self, other: Self) -> Result<(), &'static str> {
        const TAKEN: &str = "already reads this input";
        const UNLIKE: &str = "gives this chip other settings";
        match (self, other) {
            (Self::Ads1115(all), Self::Ads1115(new)) => {
                let same = |a: &AdcInput| new.inputs.iter().any(|b| a.selection == b.selection);
                if all.inputs.iter().any(same) {
                    return Err(TAKEN);
                }
                all.inputs.extend(new.inputs);
            }
            (Self::Can(all), Self::Can(new)) => all.signals.extend(new.signals),
            (Self::Ina226(all), Self::Ina226(new)) => match (new.current, new.voltage) {
                (current @ Some(_), _) if all.current.is_none() => all.current = current,
                (_, voltage @ Some(_)) if all.voltage.is_none() => all.voltage = voltage,
                _ => return Err(TAKEN),
            },
            (Self::Kernel(all), Self::Kernel(new)) => {
                if all.chip != new.chip {
                    return Err(UNLIKE);
                }
                if all.inputs.iter().any(|a| new.inputs.iter().any(|b| a.name == b.name)) {
                    return Err(TAKEN);
                }
                all.inputs.extend(new.inputs);
            }
            (Self::Lm75(_), Self::Lm75(_)) => return Err(TAKEN),
            (Self::Pulses(all), Self::Pulses(new)) if all.gate == new.gate => {
                all.inputs.extend(new.inputs)
            }
            (Self::Pulses(_), Self::Pulses(_)) => return Err(UNLIKE),
            _ => return Err("has another kind of chip at this address"),
        }
        Ok(())
    }
}
