//! The analysis as one HTML page, to attach to an electrical system form.

use super::mission::Mission;
use super::report::{Analysis, Case, Verdict};
use crate::config::Settings;
use crate::plot::page::{self, escape};

const STYLE: &str = "<style>
.cases td:first-child { white-space: nowrap; }
.number { text-align: right; white-space: nowrap; }
summary { cursor: pointer; }
pre { background: #f3f3f3; padding: 0.6em; margin: 0.3em 0; overflow-x: auto; }
@media print { .cases details, .rest { display: none; } }
</style>";

const METHOD: &str = "The unchanged daemon and its drivers ran on emulated chips, in front of a modelled pack; no hardware was tested. \
    Each verdict comes from the model and the relay's pins. The deadline is 500 ms for voltage and current and 1 s for temperature, \
    less 20 ms for the contact. The limits on current and on temperature while charging stand in for ratings. \
    Save a scenario as case.toml and repeat it with: packsim case.toml --config FILE --fast";

pub fn html(analysis: &Analysis, settings: &Settings) -> String {
    let (rules, counts) = (&settings.rules, &analysis.counts);
    let (ratings, limits) = (&rules.ratings, &rules.limits);
    let mut html = page::head(&format!("Failure analysis of pack {}", settings.pack_id)) + STYLE;
    html += &format!(
        "<p>{} cells of {} in series, rated {} to {} and {} to {}; at most {} in discharge and {} in charge.</p>\n",
        rules.layout.cells(),
        ratings.capacity,
        ratings.min_voltage,
        ratings.max_voltage,
        ratings.min_temperature,
        ratings.max_temperature,
        limits.discharge_max,
        limits.charge_max,
    );
    html += &format!("<h2>{} single failures</h2>\n<table>", counts.cases);
    for verdict in Verdict::ALL {
        let ((name, meaning), count) = (verdict.words(), analysis.with(verdict).len());
        let class = if verdict == Verdict::Dangerous && count > 0 { "fail" } else { "" };
        html += &format!(
            "<tr><th class=\"{class}\">{name}</th><td class=\"number\">{count}</td><td class=\"number\">{:.1} %</td><td>{meaning}</td></tr>\n",
            analysis.percent(verdict)
        );
    }
    let class = if counts.false_trips > 0 { "fail" } else { "pass" };
    html += &format!(
        "</table>\n<p>A healthy pack with noise, offsets, corrupt transfers and odd cells: <span class=\"{class}\">{} false trips</span> in {} runs.</p>\n",
        counts.false_trips, counts.healthy_runs
    );
    for run in analysis.healthy.iter().filter(|run| run.tripped) {
        let what = format!(
            "{} with {}: {}",
            run.mission,
            run.flaws,
            run.fault.as_deref().unwrap_or("not connected")
        );
        html += &scenario(&what, &run.scenario);
    }

    html += &format!("<h2>Dangerous: {}</h2>\n", counts.dangerous);
    for (remedy, cases) in analysis.by_remedy(Verdict::Dangerous) {
        html += &format!("{}<p><b>Remedy:</b> {}.</p>\n", table(cases), with_code(remedy));
    }
    html += &format!("<h2>Latent: {}</h2>\n", counts.latent);
    for (remedy, cases) in analysis.by_remedy(Verdict::Latent) {
        html += &format!("{}<p><b>Remedy:</b> {}.</p>\n", by_part(cases, true), with_code(remedy));
    }
    html += "<div class=\"rest\">";
    for verdict in [Verdict::Warned, Verdict::Tripped, Verdict::Harmless] {
        let (name, cases) = (verdict.words().0, analysis.with(verdict));
        html += &format!(
            "<h2>{}{}: {}</h2>\n<details><summary>By part</summary>{}</details>",
            name[..1].to_uppercase(),
            &name[1..],
            cases.len(),
            by_part(cases, false)
        );
    }
    html + "</div>" + &method(analysis, settings) + "</body></html>\n"
}

fn method(analysis: &Analysis, settings: &Settings) -> String {
    let row = |name: &str, text: &str| {
        format!("<tr><td>{}</td><td>{}</td></tr>\n", escape(name), escape(text))
    };
    let missions =
        Mission::ALL.into_iter().filter(|mission| mission.applies_to(settings)).map(Mission::words);
    let missions: String = missions.map(|(name, meaning)| row(name, meaning)).collect();
    let checks = settings.cross_checks().into_iter();
    let checks: String = checks
        .map(|check| {
            row(check.name, &check.lacking.map_or("yes".into(), |remedy| format!("no: {remedy}")))
        })
        .collect();
    let watchdog = match settings.relay.heartbeat {
        Some(_) => {
            "The heartbeat line is taken to feed an external watchdog relay in series with the safety relay."
        }
        None => "There is no heartbeat line, and so no external watchdog.",
    };
    format!(
        "<h2>Method</h2>\n<p>{METHOD}</p>\n<p>{watchdog} {}</p>\n<table class=\"cases\"><tr><th>Mission</th><th></th></tr>{missions}</table>\n\
         <h2>Cross-checks</h2>\n<table>{checks}</table>\n<p class=\"note\">Made by packsim {}.</p>\n{}",
        escape(&analysis.notes.join(" ")),
        env!("CARGO_PKG_VERSION"),
        scenario("The configuration", &settings.text),
    )
}

/// One line for each part, which opens to its cases.
fn by_part(cases: &[Case], with_failures: bool) -> String {
    let part = |cases: &[Case]| {
        let failures =
            cases.chunk_by(|a, b| a.failure == b.failure).map(|cases| cases[0].failure.as_str());
        let failures = if with_failures {
            format!(": {}", failures.collect::<Vec<_>>().join("; "))
        } else {
            String::new()
        };
        format!(
            "<details><summary><b>{}</b> ({})<span class=\"note\">{}</span></summary>{}</details>\n",
            escape(&cases[0].part),
            cases.len(),
            escape(&failures),
            table(cases)
        )
    };
    cases.chunk_by(|a, b| a.part == b.part).map(part).collect()
}

fn table(cases: &[Case]) -> String {
    let row = |case: &Case| {
        let cells = [&*case.part, &case.failure, case.onset, case.mission, &case.effect()];
        let cells = cells.map(|text| format!("<td>{}</td>", escape(text))).concat();
        format!("<tr>{cells}<td>{}</td></tr>\n", scenario("scenario", &case.scenario))
    };
    let heading = ["Part", "Failure", "Onset", "Mission", "Effect", ""]
        .map(|text| format!("<th>{text}</th>"))
        .concat();
    format!(
        "<table class=\"cases long\"><thead><tr>{heading}</tr></thead><tbody>\n{}</tbody></table>\n",
        cases.iter().map(row).collect::<String>()
    )
}

/// Text in which commands stand between backquotes.
fn with_code(text: &str) -> String {
    let piece = |(index, piece)| {
        if index % 2 == 1 { format!("<code>{}</code>", escape(piece)) } else { escape(piece) }
    };
    text.split('`').enumerate().map(piece).collect()
}

fn scenario(summary: &str, text: &str) -> String {
    format!("<details><summary>{}</summary><pre>{}</pre></details>", escape(summary), escape(text))
}
