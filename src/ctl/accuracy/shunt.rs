//! The shunt's resistance and its temperature coefficient.

use serde_json::json;

use super::chart::Source;
use super::curve::Fitted;
use super::edit;
use super::format::{Output, figure};
use super::pack::CURRENT_CHIPS;
use super::store::{Save, Store};
use crate::calibration::Record;
use crate::calibration::diagnose::Finding;
use crate::calibration::fit::Model;
use crate::calibration::statistics::bounds;
use crate::calibration::uncertainty::Conditions;
use crate::cli::{Failure, Outcome, finite, positive};
use crate::config::calibration::{RESISTANCE_RECORD, TEMPCO_RECORD};
use crate::input::table::Column;
use crate::units::{Amps, Ohms, Volts};

/// A chip's gain is found against the shunt's constants of that day, and takes up their error.
pub fn stale_gains(store: Option<&Store>) -> Option<String> {
    let store = store?;
    let chips: Vec<&str> = CURRENT_CHIPS.into_iter().filter(|chip| store.has_gain(chip)).collect();
    (!chips.is_empty()).then(|| {
        format!("the gain of {} was found with the old shunt constants, and is wrong with the new ones until the chips are calibrated again", chips.join(" and "))
    })
}

/// Find the shunt's resistance by four wires.
///
/// Pass a current through the shunt and an ammeter, and read the voltage at the shunt's sense
/// screws. This leaves the current chips' own error: run `calibrate current` next.
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(
    after_help = "Example:\n  packctl calibrate shunt --current-a 2.498 --voltage-mv 0.3031 --temperature-c 22 --write calibration.toml"
)]
pub struct Resistance {
    /// The ammeter's reading
    #[arg(long, value_name = "A", value_parser = positive)]
    current_a: f64,
    /// The voltmeter's reading, in millivolts
    #[arg(long, value_name = "MV", value_parser = positive)]
    voltage_mv: f64,
    /// The voltmeter's reading with the supply off, from heat at the contacts
    #[arg(long, value_name = "MV", value_parser = finite, default_value_t = 0.0)]
    zero_mv: f64,
    /// The shunt's temperature
    #[arg(long, value_name = "C", value_parser = finite)]
    temperature_c: f64,
    /// The ± of the ammeter
    #[arg(long, value_name = "A", value_parser = positive, requires = "voltage_uncertainty_mv")]
    current_uncertainty_a: Option<f64>,
    /// The ± of the voltmeter
    #[arg(long, value_name = "MV", value_parser = positive, requires = "current_uncertainty_a")]
    voltage_uncertainty_mv: Option<f64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    save: Save,
}

impl Resistance {
    pub fn run(self) -> Outcome {
        let millivolts = self.voltage_mv - self.zero_mv;
        let resistance = Volts(millivolts / 1e3) / Amps(self.current_a);
        if !(Ohms(1e-6)..=Ohms(1.0)).contains(&resistance) {
            let found = figure(resistance.0, 4);
            return Err(Failure::Input(format!(
                "{found} Ω is not a shunt's; give millivolts and amperes"
            )));
        }
        let meters = self.voltage_uncertainty_mv.zip(self.current_uncertainty_a);
        let share =
            meters.map(|(voltage, current)| (voltage / millivolts).hypot(current / self.current_a));
        let uncertainty = share.map(|share| share * resistance.0);
        let lines = [
            format!(
                "Resistance: {} µΩ at {} °C",
                figure(resistance.0 * 1e6, 6),
                self.temperature_c
            ),
            match share {
                Some(share) => format!("Uncertainty: ±{} %", figure(share * 100.0, 2)),
                None => "Uncertainty: unknown without the meters' own".into(),
            },
        ];
        let json = json!({ "resistance_ohm": resistance, "reference_c": self.temperature_c, "uncertainty": uncertainty });
        let store = self.save.open()?;
        let doubt = stale_gains(store.as_ref());
        self.output.print(&lines, json, doubt.as_slice())?;

        let Some(mut store) = store else { return Ok(()) };
        self.save.unless_doubted(doubt.is_some())?;
        let constants = [("resistance_ohm", resistance.0), ("reference_c", self.temperature_c)];
        store
            .set("shunt", constants.map(|(key, value)| (key, Some(edit::number(value)))).into())?;
        let record =
            self.save.sign(Record { points: Some(1), uncertainty, ..Record::default() })?;
        store.set(&format!("shunt.{RESISTANCE_RECORD}"), edit::of_record(&record))?;
        store.commit(self.save.dry_run)
    }
}

/// Find the shunt's temperature coefficient from its resistance at several temperatures.
///
/// A chart's columns are `resistance_ohm` and `temperature_c`; a point is RESISTANCE:TEMPERATURE.
/// Only ratios count, so the resistance may be in any one unit.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  packctl calibrate tempco --point 121.30:22 --point 121.98:50 --point 122.71:80 --write calibration.toml"
)]
pub struct Tempco {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    save: Save,
}

impl Tempco {
    const MIN_SPAN_C: f64 = 10.0;

    pub fn run(self) -> Outcome {
        let chart = self.source.read([
            Column::named("resistance_ohm").or(&["reference", "r"]).or_containing(&["resistance"]),
            Column::named("temperature_c")
                .or(&["reported", "t"])
                .or_containing(&["temperature", "temp"])
                .in_unit("°C"),
        ])?;
        let span = bounds(chart.points.iter().map(|point| point.reported));
        if span.1 - span.0 < Self::MIN_SPAN_C {
            let what = format!("the temperatures span under {} °C", Self::MIN_SPAN_C);
            return Err(chart.refusal(
                what,
                "heat the shunt further, and give each point as RESISTANCE:TEMPERATURE",
            ));
        }
        let store = self.save.open()?;
        let current = store.as_ref().map(Store::calibration).transpose()?;
        let reference_c = current.map_or(25.0, |calibration| calibration.shunt.reference.0);
        let mut fitted = Fitted::new(chart, &Model::LINE, Conditions::default(), "")?;
        fitted.findings.retain(|finding| !matches!(finding, Finding::Thousandths { .. }));
        let resistance = fitted.fit.curve.apply(reference_c);
        if resistance <= 0.0 {
            return Err(fitted
                .chart
                .refusal("these are not a shunt's resistances", "check the columns"));
        }
        let tempco = fitted.fit.mean_slope() / resistance;
        let uncertainty = fitted
            .fit
            .intervals()
            .and_then(|pairs| pairs.last().copied())
            .map(|(low, high)| (high - low) / 2.0 / resistance);

        let mut lines = fitted.chart.describe();
        let margin = uncertainty
            .map(|value| format!(" ± {} (90 %)", figure(value * 1e6, 2)))
            .unwrap_or_default();
        lines.push(format!(
            "Temperature coefficient: {}{margin} ppm/K, from {reference_c} °C",
            figure(tempco * 1e6, 4)
        ));
        let json = json!({ "tempco_per_k": tempco, "reference_c": reference_c, "uncertainty": uncertainty });
        let doubt = stale_gains(store.as_ref());
        self.output.print(
            &lines,
            json,
            &[fitted.warnings().as_slice(), doubt.as_slice()].concat(),
        )?;

        let Some(mut store) = store else { return Ok(()) };
        self.save.unless_doubted(doubt.is_some() || fitted.is_doubtful())?;
        store.set("shunt", vec![("tempco_per_k", Some(edit::number(tempco)))])?;
        let uncertainty = uncertainty.filter(|value| *value > 1e-12);
        let record = self.save.sign(Record {
            uncertainty,
            interval: None,
            range: Some(span),
            ..fitted.record
        })?;
        store.set(&format!("shunt.{TEMPCO_RECORD}"), edit::of_record(&record))?;
        store.commit(self.save.dry_run)
    }
}
