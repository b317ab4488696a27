//! A measured one-cell log, for `--log`.

use std::path::Path;
use std::time::Duration;

use crate::input::Problem;
use crate::input::table::{Column, Table, unit};
use crate::time::Uptime;
use crate::units::{AmpHours, Celsius, Volts};

const MAX_ROWS: usize = 10_000_000;

/// The means over the time up to `until`.
#[derive(Clone, Copy, Debug)]
pub struct LogRow {
    pub until: Uptime,
    /// Current over capacity, per hour.
    pub c_rate: f64,
    pub voltage: Volts,
    pub temperature: Celsius,
    pub soc: Option<f64>,
}

/// Gives at least two rows, in order of time.
pub fn read(path: &Path, capacity: AmpHours) -> Result<Vec<LogRow>, Problem> {
    let columns = [
        Column::named("time_s").or(&["time"]).in_unit("s"),
        Column::named("current_a").or(&["current"]).in_unit("A"),
        Column::named("voltage_v").or(&["voltage"]).in_unit("V"),
        Column::named("temperature_c").or(&["temperature"]).in_unit("°C"),
        Column::named("soc_ref").in_unit(unit::FRACTION).optional(),
    ];
    let mut table = Table::open(path, columns)?;
    let (mut rows, mut start) = (Vec::<LogRow>::new(), None);
    while let Some(row) = table.next_row()? {
        let refuse =
            |what: &str, remedy: &str| Err(Problem::new(path, what, remedy).at_line(row.line));
        let [Some(time), Some(current), Some(voltage), Some(temperature), soc] = row.values else {
            return refuse("a value is missing", "fill it in, or remove the row");
        };
        let until = Duration::try_from_secs_f64(time - *start.get_or_insert(time))
            .map(|time| Uptime::ZERO + time)
            .ok();
        let Some(until) = until.filter(|until| rows.last().is_none_or(|last| last.until <= *until))
        else {
            return refuse("time goes backwards", "sort the rows by time");
        };
        if rows.len() == MAX_ROWS {
            return refuse("the log has more than ten million rows", "split it");
        }
        rows.push(LogRow {
            until,
            c_rate: current / capacity.0,
            voltage: Volts(voltage),
            temperature: Celsius(temperature),
            soc,
        });
    }
    if rows.len() < 2 {
        Err(Problem::new(
            path,
            "the log has fewer than two rows",
            "check that this is the file you meant",
        ))
    } else {
        Ok(rows)
    }
}
