//! What is written, table by table.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::api::{FaultEntry, View};
use crate::management::{Health, Totals};
use crate::soc::GaugeState;
use crate::time::{Uptime, WallTime};

/// What the daemon has found out about the pack. New fields need a default, so that old rows still open.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Learned {
    pub gauge: Option<GaugeState>,
    /// The state of charge of each second battery, by its channel.
    pub batteries: BTreeMap<String, f64>,
    pub totals: Totals,
    /// The heat in the precharge resistor, with all that a try under way could add.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resistor_heat_j: Option<f64>,
    /// Has a row of its own.
    #[serde(skip)]
    pub health: Option<Arc<Health>>,
}

impl Learned {
    pub fn soc(&self) -> Option<f64> {
        self.gauge.as_ref().map(|gauge| gauge.soc)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    pub learned: Learned,
    pub latch: Vec<FaultEntry>,
    pub boot_id: String,
    pub running: bool,
    /// Of the three fields above. `None` in a row from a release without the latch file.
    pub revision: Option<Revision>,
}

impl State {
    /// Call after a change to what the latch file holds.
    pub fn revise(&mut self) {
        self.revision = self.revision.map(Revision::next);
    }
}

/// Tells which of the latch's two homes was written later.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Revision {
    /// Random for each latch file, so that another board's numbers are never compared with ours.
    #[serde(rename = "of")]
    pub(super) lineage: u32,
    #[serde(rename = "n")]
    pub(super) number: u64,
}

impl Revision {
    pub(super) fn new_lineage() -> Self {
        // Not the thread's generator: a board without a clock could seed it alike at every boot.
        Self { lineage: RandomState::new().hash_one(()) as u32, number: 0 }
    }

    pub(super) fn next(self) -> Self {
        Self { number: self.number.saturating_add(1), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    pub uptime: Uptime,
    pub wall: WallTime,
}

impl Stamp {
    pub fn of(view: &View) -> Self {
        Self { uptime: view.snapshot.at, wall: view.wall }
    }
}

#[derive(Clone, Debug)]
pub struct FaultRow {
    pub stamp: Stamp,
    pub fault: FaultEntry,
    pub record: u32,
    pub sample: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct EventRow {
    pub stamp: Stamp,
    pub kind: &'static str,
    pub detail: String,
}

#[derive(Clone, Debug)]
pub struct HistoryRow {
    pub stamp: Stamp,
    pub span: std::time::Duration,
    pub state: crate::protection::State,
    pub soc: Option<f64>,
    pub channels: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct RecordRow {
    pub serial: u32,
    pub settings: Arc<str>,
    pub calibration: Arc<str>,
    pub samples: Vec<u8>,
}

/// One transaction.
#[derive(Debug, Default)]
pub struct Batch {
    pub state: Option<State>,
    pub faults: Vec<FaultRow>,
    pub events: Vec<EventRow>,
    pub record: Option<RecordRow>,
    pub history: Vec<HistoryRow>,
}
