//! Each cell temperature against the others. A sensor that stays put while they move, or reads far below
//! them all, gets a warning. Its cell may be the hottest, so it is a fault once the pack is hot.

use std::time::Duration;

use super::{Evidence, MIN_VOTERS};
use crate::channel::ChannelId;
use crate::protection::Layout;
use crate::protection::faults::{Alert, FaultKind};
use crate::protection::monitor::Verdict;
use crate::time::Uptime;

const SURVEY_EVERY: Duration = Duration::from_millis(500);
/// A sensor is stuck if it stays within `STILL_K` while the median moves by `MOVED_K`.
const STILL_K: f64 = 0.3;
const MOVED_K: f64 = 8.0;
/// The pack is hot when its median is within this many kelvin of `cell_max_c`.
const HOT_K: f64 = 10.0;
/// Surveys in a row that must doubt a sensor, so that a late sample is no fault.
const CONFIRMING_SURVEYS: u32 = 3;

struct Sensor {
    channel: ChannelId,
    /// Its reading when it last moved, and the median then.
    moved: Option<(f64, f64)>,
    /// Surveys in a row that have doubted it.
    strikes: u32,
}

pub struct TemperatureCheck {
    sensors: Vec<Sensor>,
    sorted: Vec<f64>,
    next_survey: Uptime,
    /// The coldest sensor in doubt, with the median as its limit.
    doubt: Option<Alert>,
}

impl TemperatureCheck {
    pub fn new(layout: &Layout) -> Self {
        let channels = layout.cell_temperatures.iter().flatten();
        let sensors: Vec<_> =
            channels.map(|&channel| Sensor { channel, moved: None, strikes: 0 }).collect();
        Self {
            sorted: Vec::with_capacity(sensors.len()),
            sensors,
            next_survey: Uptime::ZERO,
            doubt: None,
        }
    }

    pub fn start_afresh(&mut self) {
        self.sensors.iter_mut().for_each(|sensor| (sensor.moved, sensor.strikes) = (None, 0));
        self.doubt = None;
    }

    pub fn check(&mut self, evidence: &Evidence<'_>) -> Verdict {
        if evidence.now >= self.next_survey {
            self.next_survey = evidence.now + SURVEY_EVERY;
            self.doubt = self.survey(evidence);
        }
        match self.doubt {
            Some(alert) if alert.limit >= Some(evidence.rules.limits.cell_hot.0 - HOT_K) => {
                if evidence.relay_closed {
                    Verdict::Trip(alert)
                } else {
                    Verdict::Pending(alert)
                }
            }
            Some(alert) => Verdict::Warning(alert),
            None => Verdict::Fine,
        }
    }

    /// Each cell has one vote, so that a cell with many sensors cannot outvote the pack.
    fn median_of_cells(&mut self, evidence: &Evidence<'_>) -> Option<f64> {
        let layout = &evidence.rules.layout;
        let cells =
            (0..layout.cells()).map(|cell| layout.cell_temperature(cell, evidence.readings));
        self.sorted.clear();
        self.sorted.extend(cells.flatten());
        self.sorted.sort_unstable_by(f64::total_cmp);
        (self.sorted.len() >= MIN_VOTERS).then(|| self.sorted[self.sorted.len() / 2])
    }

    fn survey(&mut self, evidence: &Evidence<'_>) -> Option<Alert> {
        let read = |sensor: &Sensor| evidence.readings[sensor.channel.0].good();
        self.sorted.clear();
        self.sorted.extend(self.sensors.iter().filter_map(read));
        if self.sorted.len() < MIN_VOTERS {
            return None;
        }
        self.sorted.sort_unstable_by(f64::total_cmp);
        let (second_coldest, of_sensors) = (self.sorted[1], self.sorted[self.sorted.len() / 2]);
        let median = self.median_of_cells(evidence).unwrap_or(of_sensors);
        let spread = evidence.rules.limits.temperature_spread.0;

        let mut doubt: Option<Alert> = None;
        for sensor in &mut self.sensors {
            let Some(celsius) = read(sensor) else { continue };
            sensor.moved.take_if(|(then, _)| (celsius - *then).abs() > STILL_K);
            let (_, median_then) = *sensor.moved.get_or_insert((celsius, median));
            // A cell that heats faster than the others closes the distance, and is no better known for that.
            let allowed = if sensor.strikes >= CONFIRMING_SURVEYS { spread / 3.0 } else { spread };
            let doubted =
                (median - median_then).abs() >= MOVED_K || second_coldest - celsius > allowed;
            sensor.strikes = if doubted { sensor.strikes.saturating_add(1) } else { 0 };
            if sensor.strikes >= CONFIRMING_SURVEYS
                && doubt.is_none_or(|other| other.value > Some(celsius))
            {
                let (kind, channel) = (FaultKind::TemperatureMismatch, Some(sensor.channel));
                doubt = Some(Alert { kind, channel, value: Some(celsius), limit: Some(median) });
            }
        }
        doubt
    }
}
