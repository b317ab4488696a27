//! What is to be calibrated, in which order, and at which values.

use super::Arguments;
use crate::calibration::fit::Model;
use crate::channel::{self, Channel};
use crate::cli::{Failure, Outcome};
use crate::ctl::accuracy::format::{amount, round_to};
use crate::ctl::accuracy::live::{LivePack, is_cell_temperature, is_cell_voltage};
use crate::ctl::accuracy::pack::CURRENT_CHIPS;

const MAX_PACK_STEPS: f64 = 24.0;
/// For a sensor whose range of use only its owner knows.
const FREE_STEPS: usize = 6;
const SHUNT: &str = "shunt";

/// In the order in which they are done: a chip's gain rests on the shunt, and that on its sensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Cell,
    PackVoltage,
    CellTemperatures,
    PartTemperatures,
    Shunt,
    CurrentChip,
    Other,
}

pub struct Job {
    pub kind: Kind,
    /// Several where they share one oven. For the shunt, its temperature sensor.
    pub channels: Vec<Channel>,
    /// `None` where the person chooses.
    pub set_points: Vec<Option<f64>>,
    pub model: Model,
    pub trims: bool,
}

impl Job {
    pub fn name(&self) -> String {
        let names: Vec<_> = self.channels.iter().map(|channel| channel.name.as_str()).collect();
        if self.kind == Kind::Shunt { SHUNT.into() } else { names.join(", ") }
    }

    pub fn unit(&self) -> &str {
        self.channels.first().map_or("", |channel| &channel.unit)
    }

    pub fn preparation(&self) -> &'static str {
        match self.kind {
            Kind::Cell => {
                "Take the board off its cell: never connect a supply across a cell.\nConnect the supply and the meter to its terminals."
            }
            Kind::PackVoltage => {
                "Disconnect the cells from the pack voltage input.\nConnect the supply and the meter to that input."
            }
            Kind::CellTemperatures | Kind::PartTemperatures => {
                "Put the sensors beside the thermometer, dry, and away from any cell."
            }
            Kind::Shunt => {
                "Take the shunt out of the pack's circuit.\nConnect a supply through an ammeter, and a millivoltmeter at its sense screws."
            }
            Kind::CurrentChip => {
                "Take the shunt out of the pack's circuit.\nDrive it from a supply through the reference ammeter, in the direction that this chip reads."
            }
            Kind::Other => "Connect the reference to the sensor.",
        }
    }

    pub fn instruction(&self, set_point: Option<f64>) -> String {
        let Some(value) = set_point.map(|value| amount(value, 6, self.unit())) else {
            return "Apply a value that you have not used yet".into();
        };
        match self.kind {
            Kind::Cell | Kind::PackVoltage | Kind::CurrentChip => {
                format!("Set the supply to {value}")
            }
            Kind::CellTemperatures | Kind::PartTemperatures => {
                format!("Bring the sensors to about {value}")
            }
            Kind::Shunt => format!("With the supply off, bring the shunt to about {value}"),
            Kind::Other => format!("Apply about {value}"),
        }
    }

    pub fn instrument(&self) -> &'static str {
        match self.kind {
            Kind::Cell | Kind::PackVoltage => "Meter",
            Kind::CellTemperatures | Kind::PartTemperatures => "Thermometer",
            Kind::Shunt | Kind::CurrentChip => "Ammeter",
            Kind::Other => "Reference",
        }
    }
}

pub fn jobs(arguments: &Arguments, pack: &LivePack) -> Outcome<Vec<Job>> {
    let mut wanted = Vec::new();
    for word in &arguments.what {
        wanted.extend(expand(word, pack)?);
    }
    wanted.sort();
    wanted.dedup();

    let mut jobs: Vec<Job> = Vec::new();
    for (kind, id) in wanted {
        let channel = &pack.channels[id];
        let shares_oven = matches!(kind, Kind::CellTemperatures | Kind::PartTemperatures);
        match jobs.last_mut().filter(|job| shares_oven && job.kind == kind) {
            Some(job) => job.channels.push(channel.clone()),
            None => jobs.push(job(kind, channel, arguments, pack)?),
        }
    }
    let is_tuned = !arguments.at.is_empty() || arguments.reference_uncertainty.is_some();
    if is_tuned && jobs.array_windows().any(|[a, b]| a.kind != b.kind) {
        return Err(Failure::Input("--at and --reference-uncertainty suit one kind of channel; calibrate these in separate runs".into()));
    }
    Ok(jobs)
}

fn expand(word: &str, pack: &LivePack) -> Outcome<Vec<(Kind, channel::ChannelId)>> {
    let shunt = pack.channels.find(channel::SHUNT_TEMPERATURE).map(|id| (Kind::Shunt, id));
    let shunt = shunt.filter(|_| pack.setup.shunt() != crate::calibration::Shunt::BUILT_IN);
    let own = pack.in_use().filter(|(_, channel)| channel.name != channel::PACK_CURRENT);
    let all = own.map(|(id, channel)| (kind_of(channel), id)).chain(shunt);
    let of = |kinds: &[Kind]| all_of(all, kinds);
    let found = match word.to_lowercase().as_str() {
        "all" => of(&[
            Kind::Cell,
            Kind::PackVoltage,
            Kind::CellTemperatures,
            Kind::PartTemperatures,
            Kind::Shunt,
            Kind::CurrentChip,
        ]),
        "cells" => of(&[Kind::Cell]),
        "temperatures" => of(&[Kind::CellTemperatures, Kind::PartTemperatures]),
        SHUNT => of(&[Kind::Shunt]),
        "current" | channel::PACK_CURRENT => of(&[Kind::CurrentChip]),
        _ => {
            let id = pack.find(word)?;
            vec![(kind_of(&pack.channels[id]), id)]
        }
    };
    if found.is_empty() {
        let why = format!(
            "`{word}` needs a sensor that this pack lacks; for the shunt, use `packctl calibrate shunt`"
        );
        return Err(Failure::Input(why));
    }
    Ok(found)
}

fn all_of<T>(all: impl Iterator<Item = (Kind, T)>, kinds: &[Kind]) -> Vec<(Kind, T)> {
    all.filter(|(kind, _)| kinds.contains(kind)).collect()
}

fn kind_of(channel: &Channel) -> Kind {
    match channel.name.as_str() {
        name if is_cell_voltage(name) => Kind::Cell,
        name if is_cell_temperature(name) => Kind::CellTemperatures,
        name if CURRENT_CHIPS.contains(&name) => Kind::CurrentChip,
        channel::PACK_VOLTAGE => Kind::PackVoltage,
        channel::SHUNT_TEMPERATURE | channel::FUSE_TEMPERATURE | channel::AIR_TEMPERATURE => {
            Kind::PartTemperatures
        }
        _ => Kind::Other,
    }
}

fn job(kind: Kind, channel: &Channel, arguments: &Arguments, pack: &LivePack) -> Outcome<Job> {
    let (low, high) = channel.range;
    let values = match &arguments.at[..] {
        [] => usual_values(kind, channel, pack),
        given => given.into(),
    };
    // The prompts must never ask for more than the chip can take.
    if let Some(value) =
        arguments.at.iter().find(|value| kind != Kind::Other && !(low..=high).contains(*value))
    {
        let [value, low, high] = [*value, low, high].map(|value| amount(value, 4, &channel.unit));
        return Err(Failure::Input(format!(
            "{} reads from {low} to {high}, so not {value}; correct --at",
            channel.name
        )));
    }
    let set_points: Vec<_> = match kind {
        Kind::Other if values.is_empty() => vec![None; FREE_STEPS],
        _ => values.into_iter().map(Some).collect(),
    };
    let model = match arguments.degree {
        _ if kind == Kind::Shunt => Model::LINE,
        _ if arguments.piecewise => Model::TwoSlopes,
        degree => Model::Polynomial(degree.into()),
    };
    if set_points.len() <= model.unknowns() {
        let needed = model.unknowns() + 1;
        return Err(Failure::Input(format!(
            "{} needs {needed} or more steps to show its uncertainty; list them with --at",
            channel.name
        )));
    }
    let is_coarse = channel.target.is_some_and(|target| channel.step > target / 2.0);
    let trims = kind == Kind::Cell && is_coarse && !arguments.no_trim;
    Ok(Job { kind, channels: vec![channel.clone()], set_points, model, trims })
}

fn usual_values(kind: Kind, channel: &Channel, pack: &LivePack) -> Vec<f64> {
    let (low, high) = channel.range;
    let mut values: Vec<f64> = match kind {
        Kind::Cell => (2..=12).map(|halves| f64::from(halves) / 2.0).collect(),
        Kind::PackVoltage => {
            // A chip that runs from this voltage may not start at the very end of its range.
            let first = (low + 1.0).max(pack.setup.pack_max_v / 4.0).ceil();
            let span = pack.setup.pack_max_v.ceil() - first;
            let step = if span < 5.0 { 0.5 } else { (span / MAX_PACK_STEPS).ceil() };
            (0..=(span / step).ceil() as u8).map(|at| first + step * f64::from(at)).collect()
        }
        Kind::CellTemperatures => vec![0.0, 20.0, 40.0, 60.0],
        Kind::PartTemperatures => vec![0.0, 30.0, 60.0, 90.0],
        Kind::Shunt => vec![25.0, 45.0, 70.0, 90.0],
        Kind::CurrentChip => {
            // Half again the limit, where that leaves room for a shunt that is well over nominal.
            let top = |limit: f64, end: f64| round_to((1.5 * limit).min(0.88 * end), 2);
            let steps =
                |top: f64| [0.05, 0.2, 0.4, 0.6, 0.8, 1.0].map(|share| round_to(share * top, 2));
            let (discharge, charge) = (pack.setup.discharge_max_a, pack.setup.charge_max_a);
            let forward = if channel.name == channel::SHUNT_CHARGE { charge } else { discharge };
            let reverse =
                (channel.name == channel::SHUNT_CURRENT).then(|| steps(-top(charge, -low)));
            [0.0]
                .into_iter()
                .chain(steps(top(forward, high)))
                .chain(reverse.into_iter().flatten())
                .collect()
        }
        Kind::Other => Vec::new(),
    };
    values.retain(|value| (low..=0.98 * high).contains(value));
    values
}
