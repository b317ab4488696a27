//! The sensors' folder, in which each file adds one channel. docs/sensors.md describes the files.

mod file;
mod folder;
mod source;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::time::Duration;

pub use file::Simulation;

use super::{MainFile, Settings};
use crate::acquire::{self, Battery, Source};
use crate::calibration::Calibration;
use crate::channel::{Channel, ChannelId, Channels, LINK_VOLTAGE};
use crate::chips::conversion::Converted;
use crate::input::dbc_file::DbcFiles;
use crate::input::{Problem, Problems, TomlFile, nearest};
use crate::protection::SensorLimit;
use file::{Part, SensorFile};
use source::{Chip, Origin};

const DEFAULT_FOLDER: &str = "sensors.d";

/// What the sensor files add besides channels, sources and limits.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sensors {
    /// In the order of the files' names.
    pub channels: Vec<ChannelId>,
    pub batteries: Vec<Battery>,
    pub simulations: Vec<(ChannelId, Simulation)>,
}

/// What a sensor file may know of packd.toml.
struct SensorContext<'a> {
    channels: &'a Channels,
    /// No device is missing from `channels` because of a mistake.
    complete: bool,
    /// Those that protection uses.
    buses: Vec<String>,
    can_interface: Option<&'a str>,
    dbc_files: DbcFiles,
    period: Duration,
}

#[derive(Default)]
pub struct Loaded {
    pub sensors: Sensors,
    /// The files as comments, to follow packd.toml in a fault record.
    pub text: String,
    files: Vec<SensorFile>,
}

/// Adds the sensors to the channels, sources and rules of `main`, which was read from `path`.
pub(super) fn load(path: &Path, main: &mut MainFile, problems: &mut Problems) -> Loaded {
    let known_problems = problems.0.len();
    let pack = SensorContext {
        channels: &main.wiring.channels,
        complete: main.wiring.complete && main.rules.is_some(),
        buses: acquire::buses(&main.wiring.sources).into_iter().map(str::to_owned).collect(),
        can_interface: main.can.interface.as_deref(),
        dbc_files: DbcFiles::default(),
        period: main.rules.as_ref().map_or(Duration::ZERO, |rules| rules.timing.period),
    };
    let folder = main.sensors_path.clone().unwrap_or_else(|| path.with_file_name(DEFAULT_FOLDER));
    let mut loaded = Loaded::default();
    for path in folder::list(&folder, main.sensors_path.is_some(), problems) {
        let Some(toml) = problems.collect(TomlFile::open_salvaging(&path)) else { continue };
        let (file, found) = toml.read_anyway(|top| file::read(top, path, &pack));
        loaded.text += &toml.as_comments();
        problems.0.extend(found.0);
        loaded.files.extend(file.filter(|file| {
            problems.collect(check_name(file, pack.channels, &loaded.files)).is_some()
        }));
    }
    let all_read = problems.0.len() == known_problems;
    main.wiring.complete &= all_read;

    let Loaded { sensors, files, .. } = &mut loaded;
    for file in files.iter() {
        let id = main.wiring.channels.add(file.channel.clone());
        sensors.channels.push(id);
        sensors.simulations.extend(file.simulation.clone().map(|simulation| (id, simulation)));
        if let Some(rules) = &mut main.rules {
            rules
                .sensor_limits
                .extend(file.limit.map(|limit| SensorLimit { channel: id, ..limit }));
            rules.layout.protected.extend(file.channel.protected.then_some(id));
            if file.channel.name == LINK_VOLTAGE {
                rules.layout.link_voltage = Some(id);
            }
        }
        if file.channel.name == LINK_VOLTAGE && file.channel.unit != "V" {
            let what = format!("{LINK_VOLTAGE} is in V, not {}", file.channel.unit);
            problems.0.push(file.problem(Part::Channel, what, "convert it to V"));
        }
    }
    for (file, &id) in files.iter().zip(&sensors.channels).filter(|_| all_read) {
        let battery = problems.collect(battery(file, id, &main.wiring.channels));
        sensors.batteries.extend(battery.flatten());
    }
    for chip in share_chips(files, main, problems) {
        let device = chip.device();
        let of_input = |input: &Channel| {
            let (file, id) = files
                .iter()
                .zip(&sensors.channels)
                .find(|(file, _)| file.channel.name == input.name)?;
            Some(((file.conversion.clone(), file.channel.clone()), *id))
        };
        let (inputs, channels): (Vec<_>, _) = device.inputs.iter().filter_map(of_input).unzip();
        let device = Converted::device(device, inputs);
        main.wiring.sources.push(Source { device, channels, protected: false });
    }
    loaded
}

/// Two names must differ in a DBC file, which has no dots, and neither may be a section around the
/// other in calibration.toml.
fn check_name(file: &SensorFile, own: &Channels, earlier: &[SensorFile]) -> Result<(), Problem> {
    let name = &file.channel.name;
    let inside = |a: &str, b: &str| a.strip_prefix(b).is_some_and(|rest| rest.starts_with('.'));
    let clashes = |other: &str| {
        other.replace('.', "_") == name.replace('.', "_")
            || inside(name, other)
            || inside(other, name)
    };
    let in_file = earlier.iter().find(|other| clashes(&other.channel.name));
    let other =
        in_file.map(|other| format!("{} in {}", other.channel.name, other.path.display())).or_else(
            || own.names().find(|other| clashes(other)).map(|other| format!("the pack's {other}")),
        );
    other.map_or(Ok(()), |other| {
        Err(file.problem(
            Part::Channel,
            format!("{name} clashes with {other}"),
            "choose another name",
        ))
    })
}

/// One for each chip, with the inputs of all the files that name it.
fn share_chips(files: &[SensorFile], main: &MainFile, problems: &mut Problems) -> Vec<Chip> {
    let relay_lines = main.relay.iter().flat_map(|relay| relay.all_lines());
    let protected: Vec<String> = (main.wiring.sources.iter())
        .flat_map(|source| source.device.claims.clone())
        .chain(relay_lines.map(|line| line.to_string()))
        .collect();
    let mut chips: Vec<(Vec<String>, &SensorFile, Chip)> = Vec::new();
    for file in files {
        let Origin::Chip(chip) = &file.origin else { continue };
        let claims = chip.device().claims;
        if let Some(claim) = claims.iter().find(|claim| protected.contains(claim)) {
            let what = format!("{claim} is in use in packd.toml");
            problems.0.push(file.problem(Part::Source, what, "give this sensor its own"));
        } else if let Some((_, first, shared)) = chips.iter_mut().find(|known| known.0 == claims) {
            problems.collect(shared.join(chip.clone()).map_err(|why| {
                let what =
                    format!("{}, or another file for this chip, {why}", first.path.display());
                file.problem(Part::Source, what, "compare their [source] sections")
            }));
        } else {
            chips.push((claims, file, chip.clone()));
        }
    }
    chips.into_iter().map(|(.., chip)| chip).collect()
}

fn battery(file: &SensorFile, soc: ChannelId, all: &Channels) -> Result<Option<Battery>, Problems> {
    let Origin::Battery { voltage, current, model } = &file.origin else { return Ok(None) };
    let mut problems = Problems::default();
    let [voltage, current] = [(voltage, "V"), (current, "A")].map(|(name, unit)| {
        problems.collect(all.find(name).filter(|id| all[*id].unit == unit).ok_or_else(|| {
            let fitting = all.iter().map(|(_, channel)| channel).filter(|it| it.unit == unit);
            let remedy = nearest(name, fitting.map(|channel| channel.name.as_str()))
                .map_or("add a sensor file for it".into(), |near| {
                    format!("did you mean `{near}`?")
                });
            file.problem(Part::Source, format!("there is no channel {name:?} in {unit}"), remedy)
        }))
    });
    let (voltage, current) = voltage.zip(current).ok_or(problems)?;
    Ok(Some(Battery { soc, voltage, current, model: model.clone() }))
}

impl Loaded {
    /// A limit that its sensor cannot reach would never act as written. Limits apply after calibration.
    pub fn check_limits(&self, calibration: &Calibration, problems: &mut Problems) {
        for (file, &id) in self.files.iter().zip(&self.sensors.channels) {
            let Channel { name, unit, range, .. } = &file.channel;
            let [a, b] = [range.0, range.1].map(|end| calibration.apply(id, end));
            let (low, high) = (a.min(b), a.max(b));
            let limits = file.limit.iter().flat_map(|limit| [limit.min, limit.max]).flatten();
            for limit in limits.filter(|limit| !(low..=high).contains(limit)) {
                let what =
                    format!("{name} reads only from {low:.1} to {high:.1} {unit}, never {limit}");
                problems.0.push(file.problem(
                    Part::Limits,
                    what,
                    "choose a limit inside that range",
                ));
            }
        }
    }
}

/// What a reload must leave as it is.
pub fn fixed_part(settings: &Settings) -> String {
    let Settings { sensors, channels, sources, .. } = settings;
    let channels: Vec<_> = sensors.channels.iter().map(|id| &channels[*id]).collect();
    let devices: Vec<_> = sources.iter().filter(|it| !it.protected).map(|it| &it.device).collect();
    format!("{channels:?} {devices:?} {:?}", sensors.batteries)
}
