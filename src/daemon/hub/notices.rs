//! Keeps the list of warnings that have no fault to go with them.

use std::time::Duration;

use crate::api::{Notice, NoticeKind, Snapshot};
use crate::channel::{Quality, cell_voltage};
use crate::config::Settings;
use crate::protection::LeftOut;
use crate::time::Uptime;

const SURVEY_EVERY: Duration = Duration::from_secs(1);
const ERROR_WINDOW: Duration = Duration::from_secs(10);
/// One bad transfer in twenty polls is far more than a sound bus has.
const POLLS_PER_ERROR: u64 = 20;

#[derive(Default)]
pub struct Notices {
    given: Vec<Notice>,
    management: Vec<Notice>,
    /// Lost sensors, and bypasses that may be on.
    surveyed: Vec<Notice>,
    noisy_devices: Vec<Notice>,
    /// The sensors that are left out, and a notice for each.
    left_out: (Vec<LeftOut>, Vec<Notice>),
    changed: bool,
    next_survey: Uptime,
    next_window: Uptime,
    /// Polls and bad transfers of each device when the window began.
    counts: Vec<(u64, u64)>,
}

impl Notices {
    pub fn set(&mut self, kind: NoticeKind, message: Option<&str>) {
        if self
            .given
            .iter()
            .find(|notice| notice.kind == kind)
            .map(|notice| notice.message.as_str())
            != message
        {
            self.given.retain(|notice| notice.kind != kind);
            self.given.extend(message.map(|message| Notice::new(kind, message)));
            self.changed = true;
        }
    }

    pub fn set_management(&mut self, notices: Vec<Notice>) {
        self.changed |= notices != self.management;
        self.management = notices;
    }

    pub fn update(&mut self, snapshot: &Snapshot, notices: &mut Vec<Notice>) {
        let started = snapshot.at >= Uptime::ZERO + snapshot.settings.rules.timing.start_wait;
        if started && snapshot.at >= self.next_survey {
            self.next_survey = snapshot.at + SURVEY_EVERY;
            self.surveyed = lost_sensors(snapshot);
            self.surveyed.extend(unconfirmed_bypasses(snapshot));
            self.changed = true;
        }
        if snapshot.at >= self.next_window {
            self.next_window = snapshot.at + ERROR_WINDOW;
            self.find_noisy_devices(snapshot);
            self.changed = true;
        }
        self.follow_left_out(&snapshot.settings);
        if std::mem::take(&mut self.changed) {
            *notices = [
                &self.given[..],
                &self.management,
                &self.surveyed,
                &self.noisy_devices,
                &self.left_out.1,
            ]
            .concat();
        }
    }

    fn follow_left_out(&mut self, settings: &Settings) {
        let sensors = &settings.rules.layout.left_out;
        if *sensors != self.left_out.0 {
            let notice = |(name, message): (&str, String)| Notice {
                channel: Some(name.to_owned()),
                ..Notice::new(NoticeKind::SensorLeftOut, message)
            };
            self.left_out = (sensors.clone(), settings.left_out().map(notice).collect());
            self.changed = true;
        }
    }

    fn find_noisy_devices(&mut self, snapshot: &Snapshot) {
        self.noisy_devices.clear();
        for ((source, health), (polls, bad)) in
            snapshot.settings.sources.iter().zip(&snapshot.devices).zip(&self.counts)
        {
            // A device that is gone altogether has its own fault or warning.
            if health.error.is_none()
                && (health.bad_transfers - bad) * POLLS_PER_ERROR > health.polls - polls
            {
                let message = format!(
                    "{} has many bad transfers; check its cable and the shielding",
                    source.device.label
                );
                self.noisy_devices.push(Notice::new(NoticeKind::BusErrors, message));
            }
        }
        self.counts =
            snapshot.devices.iter().map(|health| (health.polls, health.bad_transfers)).collect();
    }
}

fn lost_sensors(snapshot: &Snapshot) -> Vec<Notice> {
    let settings = &snapshot.settings;
    let mut notices = Vec::new();
    for (source, health) in settings.sources.iter().zip(&snapshot.devices) {
        for &id in source.channels.iter().filter(|id| !settings.channels[**id].protected) {
            let (name, quality) = (&settings.channels[id].name, snapshot.readings[id.0].quality);
            if quality != Quality::Good && !source.device.wiring.informs(name) {
                let mut message =
                    format!("{name} from {} is {}", source.device.label, quality.name());
                message.extend(health.error.map(|error| format!(": {error}; {}", error.remedy())));
                notices.push(Notice {
                    kind: NoticeKind::SensorLost,
                    channel: Some(name.clone()),
                    message,
                });
            }
        }
    }
    notices
}

fn unconfirmed_bypasses(snapshot: &Snapshot) -> impl Iterator<Item = Notice> {
    let devices = snapshot.settings.sources.iter().zip(&snapshot.devices);
    devices.filter(|(_, health)| health.bypass_unconfirmed()).map(|(source, _)| Notice {
        kind: NoticeKind::Balancing,
        channel: Some(cell_voltage(source.device.balances.start + 1)),
        message: format!(
            "{} has not confirmed that balancing is off, and may be draining a cell; feel its bypass resistors, and reset or unplug it if one is warm",
            source.device.label
        ),
    })
}
