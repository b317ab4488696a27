//! Everything that follows from a snapshot and may take its time: state of charge, the journal, and
//! what to store. It does no I/O of its own, so the fast simulator runs it as it is.

mod batteries;
mod journal;
mod late_state;
mod manager_adapter;
mod notices;
pub mod requests;
mod warnings;

use std::sync::Arc;

use super::control::ControlLink;
use crate::api::{FaultEntry, NoticeKind, Snapshot, Soc, View, explain_concern};
use crate::config::Settings;
use crate::lcd::Feed;
use crate::management::ChargerReport;
use crate::store::{Recorder, State};
use crate::time::WallTime;
use batteries::Batteries;
use journal::Journal;
use manager_adapter::ManagerAdapter;
use notices::Notices;
use requests::Waiting;

pub struct Hub {
    pub(super) view: View,
    pub(super) adapter: ManagerAdapter,
    pub recorder: Recorder,
    pub(super) control: ControlLink,
    pub(super) waiting: Waiting,
    batteries: Batteries,
    notices: Notices,
    journal: Journal,
    lcd: Option<Feed>,
}

impl Hub {
    pub fn new(
        settings: &Arc<Settings>,
        state: State,
        recorder: Recorder,
        control: ControlLink,
        lcd: Option<Feed>,
    ) -> Self {
        Self {
            view: View { faults: state.latch, ..View::blank(settings) },
            batteries: Batteries::new(state.learned.batteries.clone()),
            adapter: ManagerAdapter::new(settings, state.learned),
            recorder,
            control,
            waiting: Waiting::default(),
            notices: Notices::default(),
            journal: Journal::default(),
            lcd,
        }
    }

    pub fn view(&self) -> &View {
        &self.view
    }

    /// Takes in what the control loop has published. Returns whether there was a snapshot.
    pub fn catch_up(&mut self, wall: WallTime) -> bool {
        // A result is queued after the snapshot that shows it, so these have theirs below.
        let results = self.control.executed.slots();
        let mut any = false;
        while let Ok(mut snapshot) = self.control.snapshots.pop() {
            std::mem::swap(&mut *snapshot, &mut self.view.snapshot);
            self.absorb(&snapshot, wall);
            let _ = self.control.spares.push(snapshot);
            any = true;
        }
        for _ in 0..results {
            if let Ok(executed) = self.control.executed.pop() {
                self.conclude(executed);
            }
        }
        any
    }

    fn absorb(&mut self, previous: &Snapshot, wall: WallTime) {
        self.view.wall = wall;
        self.adapter.follow(&self.view.snapshot, &mut self.control);
        let ignored_before = self.view.management.ignored_limits;
        self.view.management.clone_from(&self.adapter.manager.view);
        warnings::sift(&mut self.view.snapshot, self.view.management.offered);
        for message in manager_adapter::ignored_limits(&self.view.management, ignored_before) {
            self.recorder.event(&self.view, NoticeKind::LimitIgnored.name(), message);
        }
        self.show_soc();
        self.follow_latch();
        if previous.recovery.is_some() && self.view.snapshot.recovery.is_none() {
            self.recorder.event(
                &self.view,
                "recovery_ended",
                format!("The recovery has ended, in state {}.", self.view.snapshot.state.name()),
            );
        }
        let health_is_due = self.adapter.health_is_due(&self.view.snapshot);
        let battery_moved = self.batteries.follow(&self.view.snapshot);
        self.recorder.observe(&self.view, || self.batteries.add_to(self.adapter.learned()));
        // The resistor's heat is stored before each precharge, and corrected after it.
        let is_connecting =
            |it: &Snapshot| it.contactors.is_some_and(|it| it.state.is_connecting());
        let heat_is_due = is_connecting(previous) != is_connecting(&self.view.snapshot);
        if health_is_due || battery_moved || heat_is_due {
            self.save_now();
        }
        if let Some(notices) = self.adapter.survey(&self.view.snapshot) {
            self.notices.set_management(notices);
        }
        self.notices.set(NoticeKind::Storage, self.recorder.error(self.view.snapshot.at));
        let concern = self.view.snapshot.contactors.and_then(|it| it.concern);
        self.notices.set(NoticeKind::Contactors, concern.map(explain_concern));
        self.notices.set(NoticeKind::Lcd, self.lcd.as_mut().and_then(|lcd| lcd.show(&self.view)));
        self.notices.update(&self.view.snapshot, &mut self.view.notices);
        self.journal.follow(&self.view);
    }

    pub(super) fn show_soc(&mut self) {
        let gauge = &self.adapter.manager.gauge;
        self.view.soc = gauge
            .soc()
            .zip(gauge.sigma())
            .zip(gauge.display())
            .map(|((best, sigma), display)| Soc { best, sigma, display });
    }

    /// Gives each new fault its name and its time.
    fn follow_latch(&mut self) {
        let View { snapshot, faults, wall, .. } = &mut self.view;
        if faults
            .iter()
            .map(|fault| fault.serial)
            .eq(snapshot.latch.iter().map(|fault| fault.serial))
        {
            return;
        }
        let known = std::mem::take(faults);
        faults.extend(snapshot.latch.iter().map(|latched| {
            let entry = known.iter().find(|entry| entry.serial == latched.serial).cloned();
            entry.unwrap_or_else(|| FaultEntry::new(latched, &snapshot.settings.channels, *wall))
        }));
    }

    /// Starts or ends a warning that has its source outside the hub.
    pub fn set_notice(&mut self, kind: NoticeKind, message: Option<&str>) {
        self.notices.set(kind, message);
    }

    pub fn hear_charger(&mut self, report: ChargerReport) {
        self.adapter.manager.hear_charger(report);
    }

    pub(super) fn save_now(&mut self) {
        self.recorder.save(&self.view, self.batteries.add_to(self.adapter.learned()));
    }
}
