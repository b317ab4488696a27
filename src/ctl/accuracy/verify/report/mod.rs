//! The accuracy report: one HTML page that needs no other file.

mod checks;
mod constants;
mod html;
pub mod verdict;

use std::io;

use self::checks::{drift_figures, results};
use self::constants::{calibrations, fit_figures};
use self::html::{note, plots, plus_minus, table};
use self::verdict::{Quantity, Verdict, quantities};
use super::minute;
use crate::calibration::check::Check;
use crate::ctl::accuracy::format::{amount, figure};
use crate::ctl::accuracy::live::{LivePack, is_cell_voltage};
use crate::time::WallTime;

const METHOD: &str = "A quantity passes when its calibration is in date and its uncertainty is inside the target, or when live checks of all its channels give a 90\u{a0}% interval inside the target. It fails if that uncertainty, or the error of any one check, is outside the target. The uncertainty is that of one reading of its worst channel; for the current, at its limit with the shunt at its hottest. The checks that count are the newest of each kind since the constants last changed. An error is reference minus reported.";

pub fn page(pack: &LivePack, checks: &[Check], now: WallTime) -> io::Result<String> {
    let title = format!("Accuracy report: pack {}", pack.setup.pack);
    let quantities = quantities(pack, checks, now);
    let count =
        |verdict| quantities.iter().filter(|quantity| quantity.verdict() == verdict).count();
    let summary = format!(
        "{} pass, {} fail, {} not tested",
        count(Verdict::Pass),
        count(Verdict::Fail),
        count(Verdict::NotTested)
    );
    let heading =
        ["Quantity", "Target", "Calibration, 90 %", "Live checks, 90 % interval", "Result"];
    let parts = [
        crate::plot::page::head(&title),
        note(&format!(
            "Made on {} UTC by packctl {}, from the constants that the pack had in force, {}.",
            minute(now),
            env!("CARGO_PKG_VERSION"),
            pack.setup.calibration_path.display()
        )),
        format!("<h2>Summary: {summary}</h2>"),
        table("", heading, quantities.iter().map(summary_row)),
        (pack.setup.left_out.values())
            .map(|message| note(&format!("{message}. The results above do not cover it.")))
            .collect(),
        rounding(pack),
        note(METHOD),
        "<div class=\"signed\"><span>Inspected by</span><span>Signature</span><span>Date</span></div>".into(),
        "<h2>Calibration</h2>".into(),
        calibrations(pack, now),
        "<h2>Live checks</h2>".into(),
        results(pack, checks),
        plots("Drift over time", drift_figures(pack, checks, now))?,
        plots("Fits and residuals", fit_figures(pack))?,
        "</body></html>\n".into(),
    ];
    Ok(parts.join("\n"))
}

fn summary_row(quantity: &Quantity<'_>) -> [String; 5] {
    let Quantity { name, unit, target, calibration, results, .. } = quantity;
    let checked = match (quantity.interval(), &results[..]) {
        (Some(found), _) => format!(
            "{} to {}; worst of {}: {}",
            figure(found.interval.0, 2),
            amount(found.interval.1, 2, unit),
            found.n,
            amount(found.worst, 2, unit)
        ),
        (None, [only]) => format!("one error, {}; no interval", amount(only.error(), 2, unit)),
        (None, _) => "none".into(),
    };
    let has_drifted = results.iter().any(|result| result.has_drifted() == Some(true));
    let verdict = match quantity.verdict() {
        Verdict::Pass if has_drifted => "pass, with drift",
        Verdict::Pass => "pass",
        Verdict::Fail => "FAIL",
        Verdict::NotTested => "not tested",
    };
    [
        (*name).into(),
        target.map_or("none".into(), |target| plus_minus(target, unit)),
        calibration
            .uncertainty()
            .map_or(calibration.status.words().into(), |value| plus_minus(value, unit)),
        checked,
        verdict.into(),
    ]
}

fn rounding(pack: &LivePack) -> String {
    let cells = pack
        .channels
        .iter()
        .map(|(_, channel)| channel)
        .filter(|channel| is_cell_voltage(&channel.name));
    let coarsest =
        cells.filter_map(|cell| Some((cell.step, cell.target?))).max_by(|a, b| a.0.total_cmp(&b.0));
    coarsest.filter(|(step, target)| *step > target / 2.0).map_or(String::new(), |(step, target)| {
        let [step, half, spare] = [step, step / 2.0, target - step / 2.0].map(|volts| amount(volts * 1e3, 2, "mV"));
        note(&format!("A cell is read in steps of {step}, so rounding alone takes {half} of its target, and calibration has {spare} to spare."))
    })
}
