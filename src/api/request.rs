//! What a client may ask. On the control socket, each request and each reply is one line of JSON.

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::{Setup, Status};
use crate::calibration::check::Check;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
pub enum Request {
    Status,
    Reset,
    /// Also drops the evidence against a stuck or doubted sensor.
    ResetRepaired,
    Recover,
    EndRecovery,
    /// Holds the relay open for a calibration. Asking again renews it, and zero ends it.
    Hold {
        seconds: u16,
    },
    SetSoc {
        soc: f64,
    },
    /// Forgets what was learned about one cell, counted from 1.
    ForgetCell {
        cell: usize,
    },
    ForgetAllCells,
    Reload,
    /// Reads the channels and the calibration in force.
    Calibration,
    /// Stores the result of `packctl verify`.
    KeepCheck {
        check: Check,
    },
    /// Reads the database.
    Stored(super::stored::Query),
}

impl Request {
    /// Only these may come over CAN, which has no authentication.
    pub fn is_read_only(&self) -> bool {
        match self {
            Self::Status | Self::Stored(_) | Self::Calibration => true,
            Self::Reset
            | Self::ResetRepaired
            | Self::Recover
            | Self::EndRecovery
            | Self::Hold { .. }
            | Self::SetSoc { .. }
            | Self::ForgetCell { .. }
            | Self::ForgetAllCells
            | Self::Reload
            | Self::KeepCheck { .. } => false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    Status(Box<Status>),
    Stored(super::stored::Page),
    Calibration(Box<Setup>),
    Done(String),
    Refused(String),
}

pub type Asked = (Request, oneshot::Sender<Reply>);

/// Lets a task inside the daemon ask what a client can.
#[derive(Clone)]
pub struct Requester(pub mpsc::Sender<Asked>);

impl Requester {
    pub async fn ask(&self, request: Request) -> Reply {
        let (answer, answered) = oneshot::channel();
        // If this fails, `answer` is dropped and the wait below fails too.
        let _ = self.0.send((request, answer)).await;
        answered.await.unwrap_or_else(|_| Reply::Refused("packd is stopping".into()))
    }
}
