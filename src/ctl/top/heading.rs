//! The rows that never scroll: state, load and the extreme cells, each beside its limits.

use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use super::alerts::{FAULT, WARNING};
use super::cells;
use crate::api::Status;
use crate::channel::{PACK_CURRENT, PACK_VOLTAGE, cell_voltage};
use crate::ctl::cell_sensors;
use crate::ctl::status::reading;
use crate::management::ChargeState;
use crate::protection::State;

pub fn relay(status: &Status) -> &'static str {
    if status.relay_closed { "relay closed" } else { "relay OPEN" }
}

pub fn heading(status: &Status) -> Vec<Line<'static>> {
    let style = match status.state {
        State::Ready => Style::new().green().bold(),
        State::Fault => FAULT,
        _ => WARNING.bold(),
    };
    let state = format!(" {} ", status.state.name().to_uppercase());
    let soc = status.soc.zip(status.soc_sigma).map_or("unknown".into(), |(soc, sigma)| {
        format!("{} {:5.1} % ± {:.1}", cells::bar(soc, 20), soc * 100.0, sigma * 100.0)
    });
    let rest = format!(" {:1$}SOC {soc}", relay(status), 31_usize.saturating_sub(state.len()));
    let title = vec![
        format!("Pack {}  ", status.pack).bold(),
        Span::styled(state, style).reversed(),
        rest.into(),
    ];

    let limits = &status.limits;
    let row = |label: &str, figures: String, limits: String| {
        Line::from(vec![
            format!("{label:<9}").bold(),
            format!("{figures:<42} ").into(),
            limits.dim(),
        ])
    };
    let cell_count = cells::count(status);
    let voltage = if status.channels.contains_key(PACK_VOLTAGE) {
        status.value(PACK_VOLTAGE)
    } else {
        (1..=cell_count).map(|cell| status.value(&cell_voltage(cell))).sum()
    };
    let current = status.value(PACK_CURRENT);
    let mut flow = voltage.map_or("? V".into(), |volts| format!("{volts:.2} V"));
    flow += &match current {
        Some(amps) if amps.abs() < 0.05 => "   0.0 A".into(),
        Some(amps) => format!("   {amps:.1} A {}", if amps > 0.0 { "out" } else { "in" }),
        None => format!("   current {}", reading(status, PACK_CURRENT)),
    };
    let power = voltage.zip(current).map(|(volts, amps)| (volts * amps).abs() / 1000.0);
    flow.extend(power.map(|kilowatts| format!("   {kilowatts:.2} kW")));
    let mut rows = vec![
        title.into(),
        row(
            "Load",
            flow,
            format!("limits {} A out, {} A in", limits.discharge_max_a, limits.charge_max_a),
        ),
        allowed(status),
        row(
            "Cells",
            extremes(
                status,
                |cell| [cell_voltage(cell)],
                |[(low, a), (high, b)]| {
                    format!(
                        "{low:.3} (#{a}) to {high:.3} V (#{b}), {:.0} mV",
                        (high - low) * 1000.0
                    )
                },
            ),
            format!("limits {:.3} to {:.3} V", limits.cell_min_v, limits.cell_max_v),
        ),
        row(
            "",
            extremes(
                status,
                |cell| cell_sensors::in_use(status, cell),
                |[(low, a), (high, b)]| format!("{low:.1} (#{a}) to {high:.1} °C (#{b})"),
            ),
            format!("limits {:.1} to {:.1} °C", limits.cell_min_c, limits.cell_max_c),
        ),
    ];
    if let Some(contactors) = &status.contactors {
        rows.insert(1, Line::from(vec!["AIRs     ".bold(), contactors.summary().into()]));
    }
    rows
}

/// What the pack can give and take at this moment, and what the charger is doing.
fn allowed(status: &Status) -> Line<'static> {
    let management = &status.management;
    let mut text = (management.discharge_limit_a.zip(management.charge_limit_a))
        .map_or("unknown".into(), |(out, back)| format!("{out:.1} A out, {back:.1} A in"));
    if let Some(charger) =
        management.charger.as_ref().filter(|it| it.state != ChargeState::Unplugged)
    {
        text += &format!("   charger: {}", charger.state.name().replace('_', " "));
        text.extend(charger.reason.as_ref().map(|reason| format!(", {reason}")));
    }
    Line::from(vec!["Allowed  ".bold(), text.into()])
}

/// `show` gets the lowest and the highest, each with its cell. A cell without a reading could be either.
fn extremes<Names: IntoIterator<Item = String>>(
    status: &Status,
    names: impl Fn(usize) -> Names,
    show: fn([(f64, usize); 2]) -> String,
) -> String {
    let sensed = (1..=cells::count(status))
        .flat_map(|cell| names(cell).into_iter().map(move |name| (status.value(&name), cell)));
    let (known, unknown): (Vec<_>, Vec<_>) = sensed.partition(|(value, _)| value.is_some());
    let known = || known.iter().filter_map(|(value, cell)| value.zip(Some(*cell)));
    let order = |a: &(f64, usize), b: &(f64, usize)| a.0.total_cmp(&b.0);
    match (known().min_by(order).zip(known().max_by(order)), unknown.len()) {
        (Some(both), 0) => show(both.into()),
        (_, count) => format!("{count} without a reading"),
    }
}
