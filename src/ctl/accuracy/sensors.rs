//! Hand methods for temperature, torque and speed.

use serde_json::json;

use super::chart::{Chart, REFERENCE, REPORTED, Source};
use super::curve::Options;
use super::format::{Output, figure};
use super::store::{Save, Target};
use crate::calibration::diagnose::Finding;
use crate::calibration::fit::{Model, Point};
use crate::calibration::statistics::bounds;
use crate::calibration::{Curve, Record};
use crate::channel::Channel;
use crate::cli::{Failure, Outcome, finite, positive};
use crate::config::calibration::RELATION;
use crate::input::table::Column;

/// The temperature span that a slope needs, in kelvin. Over less, it would be mostly noise, and would spoil readings near the limits.
const MIN_SPAN_FOR_SLOPE_C: f64 = 10.0;

fn offset_or_line(chart: &Chart) -> Model {
    let (low, high) = bounds(chart.points.iter().map(|point| point.reference));
    if high - low < MIN_SPAN_FOR_SLOPE_C { Model::Offset } else { Model::LINE }
}

fn require_celsius(channel: &Channel) -> Outcome {
    if matches!(channel.unit.as_str(), "°C" | "") {
        return Ok(());
    }
    Err(Failure::Input(format!("{} is in {}, not °C; check --channel", channel.name, channel.unit)))
}

/// Find a temperature sensor's offset, and its slope if the points span 10 °C or more.
///
/// Each point is a thermometer's reading and the sensor's uncalibrated one, both settled.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  packctl calibrate temperature --point 0.1:1.4 --point 22.0:23.6 --point 60.3:62.4"
)]
pub struct Temperature {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    target: Target,
}

impl Temperature {
    pub fn run(self) -> Outcome {
        let mut chart = self.source.read([REFERENCE.in_unit("°C"), REPORTED])?;
        let target = self.target.open()?;
        let channel = target.as_ref().map(|(_, channel)| channel);
        channel.map(require_celsius).transpose()?;
        let model = offset_or_line(&chart);
        chart.warnings.extend((model == Model::Offset).then(|| {
            format!("the points span under {MIN_SPAN_FOR_SLOPE_C} °C, so only the offset is found; the slope is taken as 1")
        }));
        let fitted = self.options.fit(chart, &model, channel)?;
        self.options.finish(&fitted, target, &self.target.save)
    }
}

/// Find how a cell's temperature follows from that of the sensor beside it.
///
/// Each point is the reading of a probe on the cell, and the sensor's calibrated reading with no
/// relation in force. A chart's columns are `cell` and `sensor`.
#[derive(clap::Args)]
#[command(mut_arg("write", |write| write.requires("channel")))]
#[command(
    after_help = "Example:\n  packctl calibrate relation warmup.csv --channel cell.1.temperature,cell.2.temperature --write calibration.toml"
)]
pub struct Relation {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    options: Options,
    /// The channels to write, separated by commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',', requires = "write")]
    channel: Vec<String>,
    #[command(flatten)]
    save: Save,
}

impl Relation {
    pub fn run(self) -> Outcome {
        let cell =
            Column::named("reference").or(&["cell", "cell temperature"]).or_containing(&["probe"]);
        let chart = self.source.read([cell.in_unit("°C"), REPORTED.in_unit("°C")])?;
        let model = offset_or_line(&chart);
        let fitted = self.options.fit(chart, &model, None)?;
        self.options.show(&fitted)?;
        let Some(mut store) = self.save.open()? else { return Ok(()) };
        self.save.unless_doubted(fitted.is_doubtful())?;
        let record = self.save.sign(fitted.record)?;
        for name in &self.channel {
            require_celsius(&store.pack.channel(name)?)?;
            store.set_entry(&format!("{name}.{RELATION}"), &fitted.fit.curve, &record)?;
        }
        store.commit(self.save.dry_run)
    }
}

/// Calibrate a torque sensor with a weight on a lever.
///
/// The torque is in the unit of weight times lever: pounds and feet give ft·lb, newtons and metres
/// give N·m. Tap the brake before each reading. Do not zero the sensor afterwards: the line is exact
/// at the loaded point, where it matters.
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(
    after_help = "Example:\n  packctl calibrate torque --weight 105.8 --lever 3 --unloaded 0.56 --loaded 6.24"
)]
pub struct Torque {
    /// The weight with its hanger, as a force
    #[arg(long, value_name = "X", value_parser = positive)]
    weight: f64,
    /// From the pivot to where the weight hangs
    #[arg(long, value_name = "X", value_parser = positive)]
    lever: f64,
    /// The uncalibrated reading without the weight
    #[arg(long, value_name = "X", value_parser = finite)]
    unloaded: f64,
    /// The uncalibrated reading with it
    #[arg(long, value_name = "X", value_parser = finite)]
    loaded: f64,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    target: Target,
}

impl Torque {
    pub fn run(self) -> Outcome {
        if self.loaded == self.unloaded {
            return Err(Failure::Input(
                "the weight did not move the reading; check the sensor and its wiring".into(),
            ));
        }
        let chart = Chart::of(vec![
            Point { reported: self.unloaded, reference: 0.0 },
            Point { reported: self.loaded, reference: self.weight * self.lever },
        ]);
        let target = self.target.open()?;
        let mut fitted =
            self.options.fit(chart, &Model::LINE, target.as_ref().map(|(_, channel)| channel))?;
        // Two points are the method, and the units differ by nature.
        fitted
            .findings
            .retain(|finding| !matches!(finding, Finding::FewPoints | Finding::Thousandths { .. }));
        self.options.finish(&fitted, target, &self.target.save)
    }
}

/// Calibrate a speed sensor by counting a gear's teeth over known revolutions.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  packctl calibrate speed --teeth 60 --revolutions 100 --counted 5997 --top-speed 5000"
)]
pub struct Speed {
    /// Teeth on the gear
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    teeth: u32,
    /// How far it was turned
    #[arg(long, value_name = "X", value_parser = positive)]
    revolutions: f64,
    /// Teeth that the sensor counted meanwhile
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    counted: u32,
    /// The channel reports teeth per second, which the slope is to turn into rpm
    #[arg(long)]
    from_hz: bool,
    /// The highest speed to be measured, in the channel's unit; gives the uncertainty
    #[arg(long, value_name = "X", value_parser = positive)]
    top_speed: Option<f64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    target: Target,
}

impl Speed {
    /// The largest relative error in a count. More is a wrong gear or a badly set sensor, which no slope mends.
    const MAX_MISCOUNT: f64 = 0.02;

    pub fn run(self) -> Outcome {
        let (teeth, counted) = (f64::from(self.teeth), f64::from(self.counted));
        let expected = teeth * self.revolutions;
        let slope = expected / counted * if self.from_hz { 60.0 / teeth } else { 1.0 };
        // Any count can be one out, by where the gear starts and stops.
        let uncertainty = self.top_speed.map(|top| top / counted);
        let lines = [
            format!("Counted {counted} teeth of {expected}"),
            format!("slope = {}, offset = 0", figure(slope, 7)),
            format!("One count is {} % of the speed", figure(100.0 / counted, 2)),
        ];
        let json = json!({ "coefficients": [0.0, slope], "expected": expected, "uncertainty": uncertainty });
        let doubt = ((counted - expected).abs() > 1.0 + Self::MAX_MISCOUNT * expected).then(|| {
            let each = figure(counted / self.revolutions, 4);
            format!("the sensor counted {each} teeth in each revolution, not {teeth}; check the gear and the sensor's gap")
        });
        self.output.print(&lines, json, doubt.as_slice())?;

        let Some((mut store, channel)) = self.target.open()? else { return Ok(()) };
        let save = &self.target.save;
        save.unless_doubted(doubt.is_some())?;
        let range = self.top_speed.map(|top| (0.0, top));
        let record =
            save.sign(Record { points: Some(1), uncertainty, range, ..Record::default() })?;
        store.set_entry(&channel.name, &Curve::line(slope, 0.0), &record)?;
        store.commit(save.dry_run)
    }
}
