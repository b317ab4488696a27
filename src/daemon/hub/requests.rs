//! Answers clients: at once from the hub's view, or after the control loop has executed their command.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;

use crate::api::{NoticeKind, Reply, Request, Setup, Snapshot, Status, describe};
use crate::calibration::check::{self, Check};
use crate::config::Settings;
use crate::daemon::Hub;
use crate::daemon::control::{Command, CommandResult, MAX_COMMANDS};
use crate::input::Problems;
use crate::protection::{Direction, Refusal};

pub type Answer = oneshot::Sender<Reply>;

/// Clients whose commands are with the control loop.
#[derive(Default)]
pub struct Waiting {
    clients: Vec<(u32, Answer)>,
    next_ticket: u32,
}

impl Hub {
    /// `Request::Reload` needs the disk, so the caller reads the files and calls `reloaded` instead.
    /// It answers `Request::Stored` too.
    pub fn ask(&mut self, request: Request, answer: Answer) {
        let reply = match request {
            Request::Status => Reply::Status(Box::new(Status::new(&self.view))),
            Request::Calibration => Reply::Calibration(Box::new(Setup::new(&self.view))),
            Request::KeepCheck { check } => self.keep_check(&check),
            Request::SetSoc { soc } => self.set_soc(soc),
            Request::ForgetCell { cell } => self.forget(Some(cell)),
            Request::ForgetAllCells => self.forget(None),
            Request::Reload => Reply::Refused("this daemon cannot reload".into()),
            Request::Stored(_) => Reply::Refused("this daemon cannot read its database".into()),
            Request::Reset => return self.command(Command::Reset, answer),
            Request::ResetRepaired => return self.command(Command::ResetRepaired, answer),
            Request::Recover => return self.command(Command::Recover, answer),
            Request::EndRecovery => return self.command(Command::EndRecovery, answer),
            Request::Hold { seconds } => {
                return self.command(Command::Hold(Duration::from_secs(seconds.into())), answer);
            }
        };
        // The client may have gone.
        let _ = answer.send(reply);
    }

    pub fn reloaded(&mut self, loaded: Result<Settings, Problems>, answer: Answer) {
        match loaded {
            Ok(settings) => {
                self.set_notice(NoticeKind::ReloadRefused, None);
                self.command(Command::Apply(Arc::new(settings)), answer);
            }
            Err(problems) => {
                let message = format!(
                    "the reload was refused, and the old settings stay in force: {problems}"
                );
                tracing::error!("{message}");
                self.set_notice(NoticeKind::ReloadRefused, Some(&message));
                let _ = answer.send(Reply::Refused(message));
            }
        }
    }

    fn keep_check(&mut self, check: &Check) -> Reply {
        match (serde_json::to_string(check), self.recorder.error(self.view.snapshot.at)) {
            (Ok(detail), None) => {
                self.recorder.event(&self.view, check::EVENT, detail);
                Reply::Done("The result is kept in the pack's database.".into())
            }
            (_, Some(error)) => Reply::Refused(error.into()),
            (Err(error), _) => Reply::Refused(error.to_string()),
        }
    }

    fn set_soc(&mut self, soc: f64) -> Reply {
        if !(0.0..=1.0).contains(&soc) {
            return Reply::Refused("state of charge is a fraction from 0 to 1".into());
        }
        let before =
            self.view.soc.map_or("unknown".into(), |soc| format!("{:.1} %", soc.best * 100.0));
        let message = format!("State of charge set to {:.1} %; it was {before}.", soc * 100.0);
        self.adapter.manager.gauge.set(soc);
        self.show_soc();
        self.save_now();
        self.record("soc_set", &message);
        Reply::Done(message)
    }

    /// `cell` counts from 1, and `None` is all of them.
    fn forget(&mut self, cell: Option<usize>) -> Reply {
        let cells = self.view.settings().rules.layout.cells();
        if let Some(cell) = cell.filter(|cell| !(1..=cells).contains(cell)) {
            return Reply::Refused(format!("there is no cell {cell}; give one from 1 to {cells}"));
        }
        let which = cell.map_or("every cell".into(), |cell| format!("cell {cell}"));
        let message = format!("Forgot the capacity and resistance of {which}.");
        self.adapter.forget(cell.map(|cell| cell - 1));
        self.view.management.clone_from(&self.adapter.manager.view);
        self.save_now();
        self.record("cell_forgotten", &message);
        Reply::Done(message)
    }

    fn command(&mut self, command: Command, answer: Answer) {
        let ticket = self.waiting.next_ticket;
        self.waiting.next_ticket = ticket.wrapping_add(1);
        self.waiting.clients.retain(|(_, answer)| !answer.is_closed());
        if self.waiting.clients.len() < MAX_COMMANDS
            && self.control.commands.push((ticket, command)).is_ok()
        {
            self.waiting.clients.push((ticket, answer));
        } else {
            let _ = answer.send(Reply::Refused("packd is busy; try again".into()));
        }
    }

    pub(super) fn conclude(&mut self, executed: CommandResult) {
        let reply = match executed.result {
            Ok(()) => {
                let (event, message) = outcome(&executed, &self.view.snapshot);
                event.into_iter().for_each(|event| self.record(event, &message));
                Reply::Done(message)
            }
            Err(refusal) => {
                let message = explain(refusal, &self.view.snapshot);
                if executed.ticket.is_none() {
                    tracing::warn!("the reset button was pressed, but {message}");
                }
                Reply::Refused(message)
            }
        };
        if let Some(place) =
            self.waiting.clients.iter().position(|(ticket, _)| Some(*ticket) == executed.ticket)
        {
            let _ = self.waiting.clients.swap_remove(place).1.send(reply);
        }
    }

    fn record(&mut self, event: &'static str, message: &str) {
        tracing::info!("{message}");
        self.recorder.event(&self.view, event, message.to_owned());
    }
}

/// The event to store, if any, and what to tell the person.
fn outcome(executed: &CommandResult, now: &Snapshot) -> (Option<&'static str>, String) {
    let relay = if now.state.relay_closed() { "closed" } else { "open" };
    match executed.command {
        Command::Reset => {
            let by = if executed.ticket.is_some() { "command" } else { "the button" };
            (Some("reset"), format!("Reset by {by}. The relay is {relay}."))
        }
        Command::ResetRepaired => (
            Some("reset"),
            format!("Reset by command, with the sensors declared repaired. The relay is {relay}."),
        ),
        Command::Recover => {
            let limits = &now.settings.rules.limits;
            let verb =
                if now.recovery.is_some_and(|recovery| recovery.direction == Direction::Charge) {
                    "Charge"
                } else {
                    "Discharge"
                };
            let (current, seconds) = (limits.recovery_max, limits.recovery_time.as_secs());
            (
                Some("recovery"),
                format!(
                    "Recovery: the relay is {relay} for up to {seconds} s. {verb} at less than {current:.1}, then reset."
                ),
            )
        }
        Command::EndRecovery => {
            (None, format!("No recovery is under way now. The relay is {relay}."))
        }
        Command::Hold(_) | Command::Trip(_) | Command::Resistance(_) => {
            (None, format!("The relay is {relay}."))
        }
        Command::Apply(_) => {
            (Some("reload"), "The new limits and calibration are in force.".into())
        }
    }
}

fn explain(refusal: Refusal, now: &Snapshot) -> String {
    match refusal {
        Refusal::CauseRemains(alert) => format!(
            "a cause is still there. {}. {}",
            describe(&alert, now),
            alert.kind.row().advice
        ),
        Refusal::OutsideRatings(alert) => {
            format!(
                "a cell is outside its ratings, and may be damaged. {}. Take it out of service.",
                describe(&alert, now)
            )
        }
        Refusal::NothingToRecover => {
            "no cell is latched outside its voltage limits; use `packctl reset`".into()
        }
        Refusal::AlreadyRecovering => {
            "a recovery is under way; `packctl recover --stop` ends it".into()
        }
        Refusal::Calibrating => {
            "a calibration holds the relay open; finish or quit it first".into()
        }
        Refusal::UnderLoad => {
            "current is flowing, and opening the relay now would wear it; take the load off first"
                .into()
        }
    }
}
