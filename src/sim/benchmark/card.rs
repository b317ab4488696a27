//! Bytes written in a day of two hours' driving, by the kernel's count for this process.

use std::time::Duration;

use super::stage::{self, Stage};
use super::{Row, child, spoilt};
use crate::cli::Outcome;
use crate::store::{Batch, Found, Store};
use crate::time::WallTime;

/// A 30 s lap as (second, amperes). It brakes so hard that the pack lasts the day without a charger.
const LAP: [(u32, i32); 6] = [(0, 280), (4, 120), (9, -170), (14, 20), (17, -110), (23, -45)];

pub fn measure(stage: &Stage) -> Outcome<Vec<Row>> {
    let settings = stage.reference("state")?;
    let day =
        written(|| stage::simulate(&settings, &race_day(), Duration::from_secs(86_400)).map(drop))?;

    let (mut store, runtime) = (Store::new(&settings, "", WallTime(0)), crate::cli::runtime()?);
    let Ok(Found::State(mut state)) = runtime.block_on(store.inspect()) else {
        return Err(spoilt("no state was stored"));
    };
    let hour = written(|| {
        (0..3600).try_for_each(|_| {
            state.running = !state.running;
            runtime
                .block_on(store.write(&Batch { state: Some((*state).clone()), ..Batch::default() }))
                .map_err(spoilt)
        })
    })?;
    Ok(vec![
        Row::new("Written in a day", day, "MB").within(
            0.25,
            "the state committed every second",
            24.0 * hour,
        ),
        Row::new("The same", day, "MB").under(100.0),
    ])
}

/// Six outings of 20 minutes.
fn race_day() -> String {
    let outing = |start: u32| {
        let laps = (0..40)
            .flat_map(move |lap| LAP.map(|(second, amps)| (start + 30 * lap + second, amps)));
        laps.chain([(start + 1200, 0)])
    };
    let events = (0..6).flat_map(|index| outing(600 + 7200 * index));
    events.fold("start_soc = 0.7\n".into(), |text, (at, amps)| {
        text + &format!("[[event]]\nat_s = {at}\nload_a = {amps}\n")
    })
}

/// In MB.
fn written(work: impl FnOnce() -> Outcome) -> Outcome<f64> {
    let total = || {
        child::figure("/proc/self/io", "write_bytes:")
            .ok_or_else(|| spoilt("this kernel does not count a process's writes"))
    };
    let before = total()?;
    work()?;
    Some((total()? - before) / 1e6)
        .filter(|megabytes| *megabytes > 0.0)
        .ok_or_else(|| spoilt("that folder is not on a disk; name one with --state"))
}
