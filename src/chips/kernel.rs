//! Any chip that the kernel serves through IIO or hwmon.
//!
//! A chip is found by its name, because its number can change between boots.

use std::sync::Arc;
use std::time::Duration;

use super::conversion::{device_with_inputs, interval};
use super::wiring::{Context, input};
use super::{Chip, ChipError, Device, Sample, Wiring};
use crate::hal::{BusError, Hardware, OpenError, SysfsPort};
use crate::input::Section;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Iio,
    Hwmon,
}

/// How an input's name starts, its unit here, and that unit's worth of the kernel's.
type Quantity = (&'static str, &'static str, f64);

const IIO_QUANTITIES: &[Quantity] =
    &[("voltage", "V", 1e3), ("current", "A", 1e3), ("temp", "°C", 1e3), ("power", "W", 1e3)];
const HWMON_QUANTITIES: &[Quantity] = &[
    ("in", "V", 1e3),
    ("curr", "A", 1e3),
    ("temp", "°C", 1e3),
    ("power", "W", 1e6),
    ("energy", "J", 1e6),
    ("fan", "rpm", 1.0),
];

#[derive(Clone, Debug)]
pub struct KernelWiring {
    pub chip: KernelChip,
    pub inputs: Vec<KernelInput>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct KernelChip {
    pub class: Class,
    /// What its `name` file holds.
    pub name: String,
    /// Where its own folder is looked for.
    pub folder: String,
    /// Of one input. The kernel does not tell, so the defaults are assumptions, as for `sample_age`.
    pub read_time: Duration,
    pub sample_age: Duration,
}

#[derive(Clone, Debug)]
pub struct KernelInput {
    pub channel: String,
    /// Such as `voltage0` or `temp1`.
    pub name: String,
    pub unit: &'static str,
    per_unit: f64,
    pub range: (f64, f64),
    pub step: f64,
}

impl KernelChip {
    pub fn read(entry: &Section<'_>, class: Class) -> Option<Self> {
        let (folder, age_ms) = match class {
            Class::Iio => ("/sys/bus/iio/devices", 20),
            Class::Hwmon => ("/sys/class/hwmon", 400),
        };
        let time = |key, default| {
            entry.millis_in(key, 0.0..=10_000.0).unwrap_or(Duration::from_millis(default))
        };
        let (read_time, sample_age) = (time("read_ms", 2), time("sample_age_ms", age_ms));
        let folder = entry.text("folder").unwrap_or(folder).trim_end_matches('/').to_owned();
        let name = entry.require("name").text("name")?.trim().to_owned();
        if name.is_empty() || !name.chars().all(|c| matches!(c, ' '..='~')) {
            entry.refuse("name", "cannot be a chip's name", "copy it from the chip's `name` file");
        }
        Some(Self { class, name, folder, read_time, sample_age })
    }
}

impl KernelInput {
    pub fn read(section: &Section<'_>, class: Class, channel: &str) -> Option<Self> {
        let range = interval(section, "range");
        let bits = (class == Class::Iio).then(|| section.integer_in("bits", 4..=32)).flatten();
        let step = (class == Class::Hwmon).then(|| section.number_in("step", 1e-9..=1e3)).flatten();
        let typed = section.require("input").text("input")?.trim();
        // The whole name of the file will do too.
        let name =
            typed.trim_start_matches("in_").trim_end_matches("_raw").trim_end_matches("_input");
        let (quantities, example) = match class {
            Class::Iio => (IIO_QUANTITIES, "\"voltage0\" for the file in_voltage0_raw"),
            Class::Hwmon => (HWMON_QUANTITIES, "\"temp1\" for the file temp1_input"),
        };
        let plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        let found = quantities.iter().find(|(start, ..)| *start == kind(name)).filter(|_| plain);
        let Some(&(_, unit, per_unit)) = found else {
            let kinds: Vec<_> = quantities.iter().map(|(start, ..)| *start).collect();
            let remedy = format!("write {example}; it may start with {}", kinds.join(", "));
            section.refuse("input", "is not an input that packd can read", remedy);
            return None;
        };
        let converter = class == Class::Iio && unit != "°C";
        if converter && !section.has("range") {
            let remedy = format!("add the converter's range in {unit}, such as `range = [0, 3.3]`");
            section.refuse("range", "is missing, so clipping would go unseen", remedy);
        }
        let range = range.unwrap_or(match unit {
            "°C" => (-273.0, 2000.0),
            "J" => (0.0, 1e9),
            _ => (-1e5, 1e5),
        });
        let step = match bits.or(converter.then_some(12)) {
            Some(bits) => (range.1 - range.0) / 2_f64.powi(bits),
            None => step.unwrap_or(per_unit.recip()),
        };
        Some(Self {
            channel: channel.to_owned(),
            name: name.to_owned(),
            unit,
            per_unit,
            range,
            step,
        })
    }
}

/// `voltage` of `voltage0-voltage1`.
fn kind(input: &str) -> &str {
    input.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default()
}

pub fn configure_iio(entry: &Section<'_>, _: &Context) -> Option<Device> {
    configure(entry, Class::Iio)
}

pub fn configure_hwmon(entry: &Section<'_>, _: &Context) -> Option<Device> {
    configure(entry, Class::Hwmon)
}

fn configure(entry: &Section<'_>, class: Class) -> Option<Device> {
    let chip = KernelChip::read(entry, class);
    device_with_inputs(
        entry,
        |section, channel| KernelInput::read(section, class, channel),
        |inputs| Some(KernelWiring { chip: chip?, inputs }.device()),
    )
}

impl KernelWiring {
    /// Each chip has a thread of its own, since a read can block in the kernel.
    fn bus(&self) -> String {
        format!("{}/{}", self.chip.folder, self.chip.name)
    }

    pub fn device(self) -> Device {
        let KernelChip { class, name, folder, read_time, sample_age } = &self.chip;
        let class = if *class == Class::Iio { "IIO" } else { "hwmon" };
        let label = format!("{class} chip {name} in {folder}");
        let channel =
            |it: &KernelInput| input(&it.channel, it.unit, it.range, it.step, *sample_age);
        Device {
            inputs: self.inputs.iter().map(channel).collect(),
            read_time: *read_time * self.inputs.len() as u32,
            ..Device::plain(label, self.bus(), Arc::new(self.clone()))
        }
    }
}

impl Wiring for KernelWiring {
    /// A chip that is not there yet is looked for at each read.
    fn open(&self, hardware: &dyn Hardware) -> Result<Box<dyn Chip>, OpenError> {
        Ok(Box::new(Files { port: hardware.sysfs(&self.bus()), wiring: self.clone(), home: None }))
    }
}

struct Files {
    port: SysfsPort,
    wiring: KernelWiring,
    /// The folder in which the chip was last found.
    home: Option<String>,
}

impl Files {
    fn find(&mut self) -> Result<String, ChipError> {
        let Self { port, wiring: KernelWiring { chip, .. }, home } = self;
        if let Some(known) = home.take()
            && text(port, &format!("{known}/name"))?.as_ref() == Some(&chip.name)
        {
            return Ok(known);
        }
        for entry in port.list(&chip.folder).unwrap_or_default() {
            let folder = format!("{}/{entry}", chip.folder);
            let name = text(port, &format!("{folder}/name")).ok().flatten();
            if name.as_ref() == Some(&chip.name) && home.replace(folder).is_some() {
                *home = None;
                return Err(ChipError::Setup(
                    "two chips have that name",
                    "set `folder` to the one that holds only this chip",
                ));
            }
        }
        home.take().ok_or(ChipError::Setup(
            "no chip has that name",
            "check that its driver is loaded, and compare with the `name` files there",
        ))
    }
}

/// `None` if there is no such file.
fn text(port: &mut SysfsPort, path: &str) -> Result<Option<String>, ChipError> {
    let mut buffer = [0; 128];
    match port.read_at(path, 0, &mut buffer) {
        Ok(length) => {
            let bytes = buffer.get(..length).unwrap_or_default();
            Ok(Some(String::from_utf8_lossy(bytes).trim().to_owned()))
        }
        Err(BusError::ABSENT) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

fn number(port: &mut SysfsPort, path: &str) -> Result<Option<f64>, ChipError> {
    let parse = |text: String| text.parse().ok().filter(|number: &f64| number.is_finite());
    text(port, path)?.map(|text| parse(text).ok_or(ChipError::Garbled("not a number"))).transpose()
}

/// In the kernel's unit.
fn iio_value(port: &mut SysfsPort, home: &str, name: &str) -> Result<Option<f64>, ChipError> {
    let mut file = |name: &str, part: &str| number(port, &format!("{home}/in_{name}_{part}"));
    if let Some(scaled) = file(name, "input")? {
        return Ok(Some(scaled));
    }
    let Some(raw) = file(name, "raw")? else { return Ok(None) };
    // Inputs of one kind may share a scale or an offset, in a file without their numbers.
    let kind = kind(name);
    let shared = if name.contains('-') { format!("{kind}-{kind}") } else { kind.to_owned() };
    let mut own_or_shared =
        |part| file(name, part)?.map_or_else(|| file(&shared, part), |own| Ok(Some(own)));
    let (offset, scale) = (own_or_shared("offset")?, own_or_shared("scale")?);
    Ok(Some((raw + offset.unwrap_or(0.0)) * scale.unwrap_or(1.0)))
}

impl KernelInput {
    fn sample(&self, port: &mut SysfsPort, class: Class, home: &str) -> Result<Sample, ChipError> {
        let value = match class {
            Class::Iio => iio_value(port, home, &self.name)?,
            Class::Hwmon => number(port, &format!("{home}/{}_input", self.name))?,
        };
        let absent =
            ChipError::Setup("it has no such input", "list its folder, and correct `input`");
        let (value, (low, high)) = (value.ok_or(absent)? / self.per_unit, self.range);
        // The top code is one step short of the range. Zero is a real reading of a one-way input.
        let clipped =
            value > high - 1.5 * self.step || (low != 0.0 && value < low + 0.5 * self.step);
        Ok(Sample::new(value, clipped))
    }
}

impl Chip for Files {
    /// One input that fails leaves the others alone.
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let home = self.find()?;
        let mut outcome = Ok(());
        for (slot, input) in samples.iter_mut().zip(&self.wiring.inputs) {
            let sample = input.sample(&mut self.port, self.wiring.chip.class, &home);
            *slot = sample.unwrap_or(Sample::Pending);
            outcome = outcome.and(sample.map(drop));
        }
        self.home = Some(home);
        if samples.iter().all(|sample| *sample == Sample::Pending) { outcome } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests;
