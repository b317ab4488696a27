//! `[shunt]`, which a pack has unless its current sensor has a shunt of its own.

use super::devices::Devices;
use crate::calibration::Shunt;
use crate::input::Section;
use crate::units::{Celsius, Ohms};

/// The resistance is NaN if it is not given.
pub fn read(section: &Section<'_>) -> Shunt {
    Shunt {
        resistance: Ohms(section.number_in("resistance_ohm", 1e-6..=1.0).unwrap_or(f64::NAN)),
        reference: Celsius(section.number_in("reference_c", -40.0..=100.0).unwrap_or(25.0)),
        tempco_per_k: section.number_in("tempco_per_k", -0.005..=0.005).unwrap_or(0.0),
    }
}

/// The shunt in force, once the devices are known.
pub fn settle(section: &Section<'_>, given: Shunt, devices: &Devices) -> Shunt {
    if let Some(source) = devices.own_shunt() {
        if section.is_present() {
            let what = format!("{} has a shunt of its own", source.device.label);
            section.refuse("", what, "remove this section");
        }
        return Shunt::BUILT_IN;
    }
    // An entry with a mistake may be the sensor that needs none.
    let measures_current = devices.channels.iter().any(|(_, channel)| channel.unit == "A");
    if section.is_present() || devices.complete || measures_current {
        section.require("resistance_ohm");
    }
    given
}
