//! For `packd probe`: the true speed of an I2C bus, which Linux does not tell.

use std::time::Duration;

use crate::acquire::Source;
use crate::hal::Hardware;

/// The difference between two reads of these lengths is free of what the host takes for a call.
const READ_BYTES: [usize; 2] = [2, 128];
const CLOCKS_PER_BYTE: usize = 9;
/// The quickest of so many was not interrupted.
const REPEATS: usize = 5;
/// Of the measurement.
const TOLERANCE: f64 = 0.03;
/// What `packd check` reckons with.
const NOMINAL_HZ: f64 = 100_000.0;
const REMEDY: &str = "set clock-frequency for this bus in the device tree; Linux rounds it down";

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Good(String),
    Doubtful(String),
    Wrong(String),
}

/// `None` if no chip on the bus is particular about its speed.
pub fn judge(bus: &str, sources: &[Source], hardware: &dyn Hardware) -> Option<Verdict> {
    let devices = || sources.iter().map(|source| &source.device).filter(|device| device.bus == bus);
    let (device, range) = devices().find_map(|device| Some((device, device.wiring.i2c_hz()?)))?;
    let (min, max) = (f64::from(*range.start()), f64::from(*range.end()));
    let needs = format!("{} needs {} to {} kHz", device.label, min / 1e3, max / 1e3);
    let mut addresses = devices().filter_map(|device| device.wiring.long_read_address());
    let Some(hz) = addresses.find_map(|address| measure_hz(bus, address, hardware)) else {
        let cause = "not measured, as no LTC4151 or INA226 answers there";
        return Some(Verdict::Doubtful(format!("{cause}; {needs}, so look at SCL with a scope")));
    };
    let speed = format!("about {:.0} kHz", hz / 1e3);
    Some(if hz < min * (1.0 - TOLERANCE) || hz > max * (1.0 + TOLERANCE) {
        Verdict::Wrong(format!("{speed}, but {needs}; {REMEDY}"))
    } else if hz < NOMINAL_HZ * (1.0 - TOLERANCE) {
        let effect = "which works, but scans take longer than `packd check` reckons at 100 kHz";
        Verdict::Doubtful(format!("{speed}, {effect}; {REMEDY}"))
    } else {
        Verdict::Good(speed)
    })
}

fn measure_hz(bus: &str, address: u8, hardware: &dyn Hardware) -> Option<f64> {
    let (mut port, clock) = (hardware.i2c(bus).ok()?, hardware.clock(bus));
    let [short, long] = READ_BYTES.map(|length| {
        let time = |_| {
            let started = clock.now();
            port.read(address, &mut vec![0; length]).ok().map(|()| clock.now() - started)
        };
        (0..REPEATS).filter_map(time).min()
    });
    let time = long?.checked_sub(short?).filter(|time| *time > Duration::ZERO)?;
    Some(((READ_BYTES[1] - READ_BYTES[0]) * CLOCKS_PER_BYTE) as f64 / time.as_secs_f64())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::tests::Bare;

    fn verdict(scenario: &str) -> String {
        let bare = Bare::new("packd.toml", &[], scenario);
        format!(
            "{:?}",
            judge("/dev/i2c-1", &bare.settings.sources, bare.hardware.as_ref()).unwrap()
        )
    }

    #[test]
    fn the_speed_is_measured_whatever_a_call_costs_and_a_wrong_one_is_named() {
        let cases = [
            (50, "Wrong"),
            (60, "Doubtful"),
            (86, "Doubtful"),
            (100, "Good"),
            (200, "Good"),
            (400, "Wrong"),
        ];
        for (khz, kind) in cases {
            let verdict = verdict(&format!("i2c_hz = {khz}000\ncall_us = 100"));
            assert!(verdict.starts_with(&format!("{kind}(\"about {khz} kHz")), "{verdict}");
        }
        let silent = ["shunt.charge", "shunt.discharge"]
            .map(|channel| format!("[[event]]\nat_s = 0\nfail = '{channel}'\nmode = 'nak'\n"));
        assert!(verdict(&silent.concat()).contains("not measured"));
    }
}
