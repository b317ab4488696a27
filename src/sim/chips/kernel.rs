//! The files of a kernel driver: IIO's raw code with its scale and offset, or hwmon's whole numbers.

use std::any::Any;
use std::time::Duration;

use super::Emulator;
use crate::chips::kernel::{Class, KernelWiring};
use crate::config::Settings;
use crate::hal::BusError;
use crate::sim::plant::{Plant, Probe};

const MIN_TICK: Duration = Duration::from_millis(10);

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let KernelWiring { chip, inputs } = wiring.downcast_ref()?;
    let first = settings.channels.find(&inputs.first()?.channel)?;
    // Any number will do, so long as each chip has its own.
    let home = match chip.class {
        Class::Iio => format!("{}/iio:device{}", chip.folder, first.0),
        Class::Hwmon => format!("{}/hwmon{}", chip.folder, first.0),
    };
    let mut driver = Driver {
        paths: vec![format!("{home}/name")],
        contents: vec![Content::Fixed(chip.name.clone())],
        update: chip.sample_age.max(MIN_TICK),
        read_time: chip.read_time / 8,
    };
    for input in inputs {
        let kernel_units = match (input.unit, chip.class) {
            ("rpm", _) => 1.0,
            ("W" | "J", Class::Hwmon) => 1e6,
            _ => 1e3,
        };
        let (probe, range, step) = (Probe::of(settings, &input.channel)?, input.range, input.step);
        let mut add = |file: String, content| {
            driver.paths.push(format!("{home}/{file}"));
            driver.contents.push(content);
        };
        let name = &input.name;
        if chip.class == Class::Iio {
            // Offset binary: code 0 is the bottom of the range.
            add(
                format!("in_{name}_raw"),
                Content::Code { probe, range, step, zero: range.0, code: 0.0 },
            );
            add(format!("in_{name}_offset"), Content::Fixed(format!("{:.6}", range.0 / step)));
            add(format!("in_{name}_scale"), Content::Fixed(format!("{:.9}", step * kernel_units)));
        } else {
            let step = 1.0 / kernel_units;
            add(
                format!("{name}_input"),
                Content::Code { probe, range, step, zero: 0.0, code: 0.0 },
            );
        }
    }
    Some(Box::new(driver))
}

struct Driver {
    paths: Vec<String>,
    contents: Vec<Content>,
    update: Duration,
    /// Of one file. An input takes several.
    read_time: Duration,
}

enum Content {
    Fixed(String),
    Code { probe: Probe, range: (f64, f64), step: f64, zero: f64, code: f64 },
}

impl Emulator for Driver {
    /// The kernel passes on the empty result register.
    fn reboot(&mut self, _: &mut Plant) {
        for content in &mut self.contents {
            if let Content::Code { code, .. } = content {
                *code = 0.0;
            }
        }
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        for content in &mut self.contents {
            if let Content::Code { probe, range, step, zero, code } = content {
                let clipped = pack.at_input(*probe).min(range.1 - *step).max(range.0);
                *code = ((clipped - *zero) / *step).round();
            }
        }
        self.update
    }

    fn files(&self) -> &[String] {
        &self.paths
    }

    fn file(&mut self, path: &str, _: &mut Plant) -> Result<Vec<u8>, BusError> {
        let found = self.paths.iter().zip(&self.contents).find(|(own, _)| *own == path);
        let text = match found.ok_or(BusError::ABSENT)?.1 {
            Content::Fixed(text) => format!("{text}\n"),
            Content::Code { code, .. } => format!("{}\n", *code as i64),
        };
        Ok(text.into_bytes())
    }

    fn file_time(&self, _bytes: usize) -> Duration {
        self.read_time
    }
}
