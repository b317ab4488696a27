//! Works out the last run's latch from its two homes. Doubt means latched.

use super::latch_file::{FoundLatch, LatchRecord};
use super::rows::Revision;
use super::{Found, State};

pub struct LastRun {
    /// With every fault that either home may rightly hold, and a revision later than both of theirs.
    pub state: State,
    /// Whether it ended without a clean stop, in this same boot.
    pub crashed: bool,
    /// Reasons why a fault may be missing, or why what was learned may be wrong.
    pub doubts: Vec<String>,
}

pub fn reconcile(database: &Found, file: FoundLatch, boot_id: &str) -> LastRun {
    let (mut state, mut doubts) = match database {
        Found::Nothing => (State::default(), Vec::new()),
        Found::State(state) => ((**state).clone(), Vec::new()),
        Found::Salvaged(state, why) => ((**state).clone(), vec![why.clone()]),
        Found::Lost(error) => (State::default(), vec![error.to_string()]),
    };
    let mut crashed = state.running && state.boot_id == boot_id;
    // A new lineage can never overrule a latch that some database holds.
    let mut revision = Revision::new_lineage();
    let record = match file {
        FoundLatch::Absent => {
            // Without a revision, this is a first boot or the last run was of a release without the file.
            doubts.extend(state.revision.map(|_| "packd.latch is missing".to_owned()));
            None
        }
        FoundLatch::Damaged(why, second_copy) => {
            doubts.push(format!("packd.latch cannot be read ({why})"));
            second_copy
        }
        FoundLatch::Sound(record) => {
            let stored = state.revision.filter(|it| it.lineage == record.revision.lineage);
            let number = record.revision.number.max(stored.map_or(0, |stored| stored.number));
            revision = Revision { number, ..record.revision }.next();
            if stored.is_some_and(|stored| stored.number < record.revision.number) {
                // The database missed what came later, which may have been a reset or a clean stop.
                (state.latch, crashed) = (Vec::new(), false);
            }
            Some(record)
        }
    };
    if let Some(LatchRecord { revision, boot_id: last_boot, running, faults, overflow }) = record {
        crashed |= running && last_boot == boot_id;
        if overflow && state.revision != Some(revision) {
            doubts.push("more faults were latched than packd.latch holds".into());
        }
        for fault in faults {
            if !state.latch.iter().any(|it| (it.kind, &it.channel) == (fault.kind, &fault.channel))
            {
                state.latch.push(fault);
            }
        }
    }
    state.revision = Some(revision);
    LastRun { state, crashed, doubts }
}
