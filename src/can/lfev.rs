//! The frames of Lafayette's PacMan, in its layouts of 2016 and 2017. Big-endian.
//!
//! They have no code for "unknown", so an unknown number is sent as the highest that its field holds.

use std::time::Duration;

use crate::api::View;
use crate::config::{CanFormat, Settings};
use crate::hal::{Frame, Id};
use crate::management::ChargeState;
use crate::protection::State;
use crate::time::Uptime;

/// A higher cell index overruns a table in the receiver.
pub const CELLS: usize = 7;
/// Longer than regenerative braking lasts.
const CHARGING_AFTER: Duration = Duration::from_secs(5);

const BOOT: u8 = 0;
const CHARGE: u8 = 1;
const CHARGED: u8 = 2;
const FAULT: u8 = 4;
const READY: u8 = 6;

pub struct Lfev {
    of_2016: bool,
    base_id: u16,
    next: Uptime,
    next_cell: usize,
    /// The last time that no charge was flowing in.
    not_charging_at: Uptime,
}

impl Lfev {
    pub fn new(settings: &Settings) -> Self {
        let of_2016 = settings.can.format == CanFormat::Lfev2016;
        let pack = u16::from(settings.pack_id);
        let base_id = if of_2016 { 0x500 + 0x10 * pack } else { 0x100 * (pack + 1) };
        Self { of_2016, base_id, next: Uptime::ZERO, next_cell: 0, not_charging_at: Uptime::ZERO }
    }

    pub fn ids(&self) -> Vec<Id> {
        (self.base_id..).take(if self.of_2016 { 3 } else { 6 }).map(Id::Standard).collect()
    }

    /// The 2016 receiver drops a frame within 100 ms of the last of its id, and gives up after 1 s.
    fn period(&self) -> Duration {
        Duration::from_millis(if self.of_2016 { 200 } else { 500 })
    }

    pub fn due(&mut self, view: &View, frames: &mut Vec<Frame>) {
        let (snapshot, settings) = (&view.snapshot, view.settings());
        let idle = settings.rules.limits.idle_current.0;
        if snapshot.pack_current().is_none_or(|current| current >= -idle) {
            self.not_charging_at = snapshot.at;
        }
        if snapshot.at < self.next && snapshot.state != State::Stopped {
            return;
        }
        // A late round must not crowd the next.
        self.next = (snapshot.at + self.period() * 3 / 4).next_multiple(self.period());
        let round = if self.of_2016 { self.round_of_2016(view) } else { self.round_of_2017(view) };
        // What has merely not been read yet should raise no alarm.
        let worth_sending = |fields: &Fields| !fields.unknown || snapshot.state != State::Starting;
        for (id, fields) in (self.base_id..).zip(round).filter(|(_, fields)| worth_sending(fields))
        {
            frames.extend(Frame::new(Id::Standard(id), &fields.bytes));
        }
    }

    fn round_of_2016(&mut self, view: &View) -> Vec<Fields> {
        let cell = self.next_cell;
        self.next_cell = (cell + 1) % view.settings().rules.layout.cells().clamp(1, CELLS);
        let centiseconds = (view.snapshot.at.as_millis() / 10) as u32;
        let one = cell..=cell;
        vec![
            self.summary(view),
            Fields::of(&centiseconds.to_be_bytes()).charge(view),
            Fields::of(&[cell as u8])
                .bypass(view, one.clone())
                .voltages(view, one.clone())
                .temperatures(view, one),
        ]
    }

    fn round_of_2017(&self, view: &View) -> Vec<Fields> {
        vec![
            self.summary(view),
            Fields::default().charge(view).bypass(view, 0..=3),
            Fields::default().bypass(view, 4..=6).voltages(view, 0..=1),
            Fields::default().voltages(view, 2..=5),
            Fields::default().voltages(view, 6..=6).temperatures(view, 0..=2),
            Fields::default().temperatures(view, 3..=6),
        ]
    }

    fn summary(&self, view: &View) -> Fields {
        let charger = view.management.charger.map(|charge| charge.state).unwrap_or_default();
        let state = match view.snapshot.state {
            State::Starting => BOOT,
            State::Ready if charger == ChargeState::Complete => CHARGED,
            State::Ready if charger.is_charging() => CHARGE,
            State::Ready if view.snapshot.at - self.not_charging_at >= CHARGING_AFTER => CHARGE,
            State::Ready => READY,
            State::Fault | State::Recovery | State::Calibrating | State::Stopped => FAULT,
        };
        // Casts from a float saturate, so a temperature below zero becomes zero.
        Fields::of(&[state])
            .number(view.snapshot.pack_voltage(), 0.1, |code| (code as u16).to_be_bytes())
            .number(view.snapshot.pack_current(), 0.001, |code| (code as i32).to_be_bytes())
            .number(view.soc.map(|soc| soc.best), 0.01, |code| [code as u8])
    }
}

#[derive(Default)]
struct Fields {
    bytes: Vec<u8>,
    unknown: bool,
}

type Cells = std::ops::RangeInclusive<usize>;

impl Fields {
    fn of(bytes: &[u8]) -> Self {
        Self { bytes: bytes.to_vec(), unknown: false }
    }

    fn number<const N: usize>(
        mut self,
        value: Option<f64>,
        step: f64,
        encode: fn(f64) -> [u8; N],
    ) -> Self {
        self.unknown |= value.is_none();
        self.bytes.extend(encode(value.map_or(f64::INFINITY, |value| (value / step).round())));
        self
    }

    fn charge(self, view: &View) -> Self {
        let coulombs =
            view.soc.map(|soc| soc.best * view.settings().rules.ratings.capacity.0 * 3600.0);
        self.number(coulombs, 0.001, |code| (code as i32).to_be_bytes())
    }

    fn bypass(mut self, view: &View, cells: Cells) -> Self {
        self.bytes.extend(cells.map(|cell| u8::from(view.snapshot.balancing.contains(cell))));
        self
    }

    fn voltages(self, view: &View, cells: Cells) -> Self {
        let channels = &view.settings().rules.layout.cell_voltages;
        cells.fold(self, |fields, cell| {
            let volts = view.snapshot.good(channels.get(cell).copied());
            fields.number(volts, 0.001, |code| (code as u16).to_be_bytes())
        })
    }

    fn temperatures(self, view: &View, cells: Cells) -> Self {
        let layout = &view.settings().rules.layout;
        cells.fold(self, |fields, cell| {
            let celsius = layout.cell_temperature(cell, &view.snapshot.readings);
            fields.number(celsius, 0.1, |code| (code as u16).to_be_bytes())
        })
    }
}
