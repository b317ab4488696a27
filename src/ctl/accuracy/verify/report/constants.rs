//! The report's part on the calibration in force: its records and its fits.

use super::html::{note, plus_minus, table};
use crate::calibration::status::CalibrationStatus;
use crate::calibration::{Curve, Record};
use crate::ctl::accuracy::figure::fit_figure;
use crate::ctl::accuracy::format::{amount, figure};
use crate::ctl::accuracy::live::LivePack;
use crate::plot::Figure;
use crate::time::WallTime;

pub fn calibrations(pack: &LivePack, now: WallTime) -> String {
    let entry = |name: String,
                 constants: String,
                 record: &Record,
                 units: [&str; 2],
                 status: CalibrationStatus| {
        let text = |value: Option<String>| value.unwrap_or("–".into());
        let range = record.range.map(|(low, high)| {
            format!("{} to {}", figure((low * 100.0).round() / 100.0, 3), amount(high, 3, units[0]))
        });
        let due = record.due.map(|due| {
            if status == CalibrationStatus::Overdue {
                format!("{due} OVERDUE")
            } else {
                due.to_string()
            }
        });
        [
            name,
            constants,
            text(range),
            text(record.points.map(|count| count.to_string())),
            text(record.uncertainty.map(|value| plus_minus(value, units[1]))),
            // A date must not break at its hyphens.
            text(record.date.map(|date| date.to_string())).replace('-', "\u{2011}"),
            text(due).replace('-', "\u{2011}"),
            text(record.by.clone()),
            text(record.instrument.clone()),
        ]
    };
    let (calibration, accuracy) = (&pack.calibration, pack.accuracy(now));
    let (mut rows, mut bare) = (Vec::new(), Vec::new());
    for ((id, channel), found) in pack.channels.iter().zip(&calibration.channels) {
        let status = accuracy.of(id, None, None).status;
        let Some(found) = found else {
            bare.extend(
                (status == CalibrationStatus::Uncalibrated).then_some(channel.name.as_str()),
            );
            continue;
        };
        let units = [channel.unit.as_str(); 2];
        rows.push(entry(channel.name.clone(), formula(&found.curve), &found.record, units, status));
        rows.extend(found.relation.iter().map(|relation| {
            entry(
                format!("{}, cell from sensor", channel.name),
                formula(&relation.curve),
                &relation.record,
                units,
                status,
            )
        }));
    }
    let (shunt, records) = (&calibration.shunt, &calibration.records);
    let of_pack = [
        ("shunt resistance", shunt.resistance.0, 1e6, "µΩ", &records.resistance),
        ("shunt coefficient", shunt.tempco_per_k, 1e6, "ppm/K", &records.tempco),
        ("parasitic load", calibration.parasitic.0, 1.0, "A", &records.parasitic),
    ];
    for (name, value, scale, unit, record) in
        of_pack.into_iter().filter(|row| *row.4 != Record::default())
    {
        let record =
            Record { uncertainty: record.uncertainty.map(|value| value * scale), ..record.clone() };
        rows.push(entry(
            name.into(),
            amount(value * scale, 5, unit),
            &record,
            ["°C", unit],
            CalibrationStatus::Calibrated,
        ));
    }
    let heading = [
        "Channel",
        "Actual, from x reported",
        "Range",
        "Points",
        "90&nbsp;%",
        "Date",
        "Due",
        "By",
        "Reference",
    ];
    let listed =
        if rows.is_empty() { String::new() } else { table("long", heading, rows.into_iter()) };
    if bare.is_empty() {
        listed
    } else {
        listed + &note(&format!("Uncalibrated: {}.", bare.join(", ")))
    }
}

fn formula(curve: &Curve) -> String {
    match curve {
        Curve::Polynomial(terms) => match terms[..] {
            [offset, slope] => format!(
                "{} x {} {}",
                figure(slope, 6),
                if offset < 0.0 { '−' } else { '+' },
                figure(offset.abs(), 3)
            ),
            _ => format!(
                "A0 up: {}",
                terms.iter().map(|term| figure(*term, 6)).collect::<Vec<_>>().join(", ")
            ),
        },
        Curve::Piecewise(corners) => {
            let corners =
                corners.iter().map(|(x, y)| format!("{} → {}", figure(*x, 5), figure(*y, 5)));
            corners.collect::<Vec<_>>().join(", ")
        }
    }
}

pub fn fit_figures(pack: &LivePack) -> Vec<Figure> {
    let mut figures = Vec::new();
    for ((_, channel), entry) in pack.channels.iter().zip(&pack.calibration.channels) {
        let Some(entry) = entry else { continue };
        let own = (channel.name.clone(), &entry.curve, &entry.record);
        let relation = entry.relation.iter().map(|relation| {
            (format!("{}, cell from sensor", channel.name), &relation.curve, &relation.record)
        });
        let charted =
            [own].into_iter().chain(relation).filter(|(_, _, record)| !record.chart.is_empty());
        figures.extend(charted.map(|(title, curve, record)| {
            (channel.unit.clone(), fit_figure(&title, &channel.unit, curve, record))
        }));
    }
    figures.sort_by_key(|(unit, _)| {
        ["V", "A", "°C"].iter().position(|known| known == unit).unwrap_or(usize::MAX)
    });
    figures.into_iter().map(|(_, figure)| figure).collect()
}
