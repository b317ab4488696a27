//! `packsim bench`: a pack with an error in every sensor, and the instruments to calibrate it with.

use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::built_in;
use super::plant::{Probe, Sense, SensorError};
use super::scenario::{Effect, Scenario};
use super::world::{SharedWorld, World};
use crate::channel::CellSensor;
use crate::cli::{self, note};
use crate::config::Settings;
use crate::input::nearest;
use crate::units::{Amps, Celsius};

pub const NAME: &str = "bench";
/// Constants found on simulated chips must never reach a real pack's file.
pub const ALONE: &str = "the bench takes neither --fast nor --config: it runs in real time, on a pack of its own in the etc folder under --state, which you may edit";

/// The supply's own dial is a little off, which is why there is a meter.
const DIAL_GAIN: f64 = 0.9983;
/// What the shunt's contacts add to the millivoltmeter, for each kelvin above 20 °C.
const CONTACT_MV_PER_K: f64 = 0.00004;
const MAX_LINE: u64 = 1024;

const HELP: &str = "\
Type here to work the instruments:
  cell.3.voltage   move the supply to this channel; also pack.voltage, shunt.discharge, shunt.charge
  2.5              set the supply, in volts or amperes
  +  -             turn it by a thousandth; +++ is three
  oven 40          hold the shunt and every temperature sensor at 40 °C
  load -10         a charger at 10 A, or a load if positive; it flows while the relay is closed
  off              put the pack together again
  Enter            read the meters
  quit";

/// The reference pack in a folder that the person may write to. Earlier work there is kept.
pub fn configuration(state: &Path) -> io::Result<PathBuf> {
    let folder = state.join("etc");
    let existing = Some(folder.join("packd.toml")).filter(|path| path.exists());
    existing.map_or_else(|| built_in::write_reference_pack(&folder), Ok)
}

/// Gives every sensor an error that follows from the scenario's seed.
pub fn spoil(scenario: &mut Scenario, settings: &Settings) {
    let mut random = fastrand::Rng::with_seed(scenario.seed);
    let sign = |random: &mut fastrand::Rng| if random.bool() { 1.0 } else { -1.0 };
    let up_to = |random: &mut fastrand::Rng, most: f64| most * (2.0 * random.f64() - 1.0);
    for probe in settings.channels.names().filter_map(|name| Probe::of(settings, name)) {
        let random = &mut random;
        let (gain, offset) = match probe {
            Probe::CellVoltage(_) | Probe::PackVoltage => {
                (up_to(random, 0.02), up_to(random, 0.03))
            }
            Probe::CellTemperature(_) | Probe::Part(_) => (up_to(random, 0.02), up_to(random, 4.0)),
            Probe::Shunt(_) => (0.01 * sign(random), up_to(random, 0.3)),
            _ => continue,
        };
        scenario.errors.push(SensorError::linear(probe, 1.0 + gain, offset));
    }
    scenario.shunt_resistance = Some(settings.shunt.resistance * (1.0 + 0.05 * sign(&mut random)));
    scenario.shunt_tempco = Some(settings.shunt.tempco_per_k * (1.0 + up_to(&mut random, 0.2)));
}

pub struct Instruments {
    settings: Arc<Settings>,
    world: SharedWorld,
    room: Celsius,
    /// Where the supply is connected, and its dial.
    supply: Option<(Probe, f64)>,
    oven: Option<f64>,
}

impl Instruments {
    pub fn new(settings: Arc<Settings>, world: SharedWorld, room: Celsius) -> Self {
        Self { settings, world, room, supply: None, oven: None }
    }

    /// Serves the keyboard from a thread of its own.
    pub fn start(mut self, stop: Arc<AtomicBool>) -> io::Result<()> {
        note(format_args!(
            "A pack on the bench, with an error in every sensor. In a second terminal, run:\n\n  packctl --socket {} calibrate guide cell.3.voltage\n\nIts constants go to {}.\n{HELP}",
            self.settings.storage.socket.display(),
            self.settings.calibration_path.display()
        ));
        std::thread::Builder::new().spawn(move || {
            let (mut input, mut bytes) = (io::stdin().lock(), Vec::new());
            while let Ok(1..) = (&mut input).take(MAX_LINE).read_until(b'\n', &mut bytes) {
                match String::from_utf8_lossy(&bytes).trim() {
                    "quit" | "q" | "exit" => return stop.store(true, Ordering::Relaxed),
                    line => note(self.obey(line).unwrap_or_else(|why| why)),
                }
                bytes.clear();
            }
        })?;
        Ok(())
    }

    /// Gives what the meters then show.
    pub fn obey(&mut self, line: &str) -> Result<String, String> {
        let line = line.to_lowercase().replace(',', ".");
        let number = |text: &str, most: f64| {
            let value = cli::finite(text).ok().filter(|value| value.abs() <= most);
            value.ok_or(format!("Expected a number up to {most}."))
        };
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [] | ["meter"] => {}
            ["help" | "?"] => return Ok(HELP.into()),
            ["off"] => {
                self.connect(None);
                self.heat(None);
                self.world.lock().cause(Effect::Load(Amps(0.0)));
            }
            ["oven", "off"] => self.heat(None),
            ["oven", celsius] => self.heat(Some(number(celsius, 150.0)?)),
            ["load", amps] => self.world.lock().cause(Effect::Load(Amps(number(amps, 1000.0)?))),
            [turns] if turns.chars().all(|turn| "+-".contains(turn)) => {
                let net: f64 =
                    turns.chars().map(|turn| if turn == '+' { 1e-3 } else { -1e-3 }).sum();
                self.turn(|dial| dial + net)?;
            }
            [value] | [value, "v" | "a"] if !value.starts_with(char::is_alphabetic) => {
                let value = number(value.trim_end_matches(['v', 'a']), 1000.0)?;
                self.turn(|_| value)?;
            }
            [name] => self.connect(Some((self.terminals(name)?, 0.0))),
            _ => return Err(HELP.into()),
        }
        Ok(self.meters(&self.world.lock()))
    }

    fn terminals(&self, name: &str) -> Result<Probe, String> {
        match Probe::of(&self.settings, name) {
            Some(Probe::CellTemperature(_) | Probe::Part(_)) => {
                Err("For a temperature, type `oven 40`.".into())
            }
            Some(Probe::PackCurrent) => Ok(Probe::Shunt(Sense::Discharge)),
            Some(probe) => Ok(probe),
            None if name == "shunt" => Ok(Probe::Shunt(Sense::Discharge)),
            None => Err(nearest(name, self.settings.channels.names())
                .map_or(HELP.into(), |near| format!("Did you mean {near}?"))),
        }
    }

    fn turn(&mut self, to: impl Fn(f64) -> f64) -> Result<(), String> {
        let (probe, dial) = self
            .supply
            .ok_or("Connect the supply first: type a channel, such as cell.3.voltage.")?;
        self.connect(Some((probe, to(dial))));
        Ok(())
    }

    fn connect(&mut self, supply: Option<(Probe, f64)>) {
        let driven = |(probe, dial): (Probe, f64)| match probe {
            Probe::Shunt(Sense::Charge) => (Probe::PackCurrent, -DIAL_GAIN * dial),
            Probe::Shunt(_) => (Probe::PackCurrent, DIAL_GAIN * dial),
            _ => (probe, DIAL_GAIN * dial),
        };
        let mut world = self.world.lock();
        if let Some((probe, _)) = std::mem::replace(&mut self.supply, supply).map(driven) {
            world.cause(Effect::Set(probe, None));
        }
        if let Some((probe, value)) = supply.map(driven) {
            world.cause(Effect::Set(probe, Some(value)));
        }
    }

    fn heat(&mut self, oven: Option<f64>) {
        // Nor does the oven reach its setting exactly.
        self.oven = oven.map(|celsius| celsius + 0.02 * (self.room.0 - celsius));
        let sensors = self.settings.channels.names().filter_map(CellSensor::named);
        for probe in sensors.map(Probe::CellTemperature).chain((0..3).map(Probe::Part)) {
            self.world.lock().cause(Effect::Set(probe, self.oven));
        }
    }

    /// Each is exact, to its last digit.
    fn meters(&self, world: &World) -> String {
        let truth = |probe| world.pack.truth(probe);
        let electric = match self.supply {
            Some((probe @ Probe::Shunt(_), _)) => {
                let contacts = CONTACT_MV_PER_K * (truth(Probe::Part(0)) - 20.0);
                let millivolts = truth(probe) * self.settings.shunt.resistance.0 * 1e3 + contacts;
                let amps = truth(Probe::PackCurrent)
                    * if probe == Probe::Shunt(Sense::Charge) { -1.0 } else { 1.0 };
                format!("Ammeter {amps:.4} A   Millivoltmeter {millivolts:.4} mV")
            }
            Some((probe @ (Probe::CellVoltage(_) | Probe::PackVoltage), _)) => {
                format!("Meter {:.4} V", truth(probe))
            }
            Some((probe, _)) => format!("Reference {:.4}", truth(probe)),
            None => format!(
                "Pack {:.2} V, {:.1} A",
                truth(Probe::PackVoltage),
                truth(Probe::PackCurrent)
            ),
        };
        format!("  {electric}   Thermometer {:.1} °C", self.oven.unwrap_or(self.room.0))
    }
}

#[cfg(test)]
impl super::tests::Rig {
    /// The pack of `packsim bench --seed`, with noise of so many of each converter's steps.
    pub fn spoilt(seed: u64, noise_steps: f64) -> Self {
        let mut rig = Self::new("");
        let settings = rig.view().snapshot.settings;
        let file = crate::input::TomlFile::parse(Path::new(NAME), "start_soc = 0.6").unwrap();
        let mut scenario = Scenario { seed, ..Scenario::read(&file, &settings).unwrap() };
        spoil(&mut scenario, &settings);
        for (_, channel) in settings.channels.iter() {
            let probe = Probe::of(&settings, &channel.name);
            for error in scenario.errors.iter_mut().filter(|error| Some(error.probe) == probe) {
                error.noise = noise_steps * channel.step;
            }
        }
        // The chips must not still hold samples of the pack that this one replaces.
        let mut pack = super::plant::Plant::new(&settings, &scenario);
        rig.world().wires.warm_up(&mut pack);
        rig.world().pack = pack;
        rig.run_for(1.0);
        rig
    }
}
