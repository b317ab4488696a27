//! How much of the bus the broadcasts take.

use std::sync::Arc;
use std::time::Duration;

use super::{Broadcaster, lfev};
use crate::api::View;
use crate::config::{CanFormat, MAX_PACKS, Settings};
use crate::protection::State;

/// Share of the bit rate. Above it, frames with high ids wait long and queries starve.
const MAX_SOUND_LOAD: f64 = 0.7;
const SAMPLE: Duration = Duration::from_secs(60);

/// Of a frame with an 11-bit id and the most stuff bits, with the gap after it.
pub fn frame_time(data_bytes: usize, bitrate: u32) -> Duration {
    let stuffed = 34 + 8 * data_bytes as u32;
    Duration::from_secs(1) * (stuffed + (stuffed - 1) / 4 + 13) / bitrate.max(1)
}

pub struct Load {
    pub frames_per_s: f64,
    /// Of the bus's time, for this one pack.
    pub fraction: f64,
    bitrate: u32,
}

impl Load {
    /// Counts what the broadcaster really sends.
    fn of(settings: &Settings) -> Self {
        let mut view = View::blank(&Arc::new(settings.clone()));
        view.snapshot.state = State::Ready;
        let (mut broadcaster, mut frames) = (Broadcaster::new(settings), Vec::new());
        while view.snapshot.at.as_duration() < SAMPLE {
            broadcaster.due(&view, &mut frames);
            view.snapshot.at = view.snapshot.at.next_multiple(settings.rules.timing.period);
        }
        let bitrate = settings.can.bitrate;
        let busy: Duration =
            frames.iter().map(|frame| frame_time(frame.data().len(), bitrate)).sum();
        Self {
            frames_per_s: frames.len() as f64 / SAMPLE.as_secs_f64(),
            fraction: busy.div_duration_f64(SAMPLE),
            bitrate,
        }
    }

    fn warning(&self) -> Option<String> {
        let room = match (MAX_SOUND_LOAD / self.fraction) as u8 {
            MAX_PACKS.. => return None,
            0 => "even for this pack alone".to_owned(),
            packs => format!("with more than {packs} of these packs on it"),
        };
        Some(format!(
            "the CAN bus load is too high, above {:.0} %, {room}; raise bitrate_bps or period_ms under [can]",
            MAX_SOUND_LOAD * 100.0
        ))
    }
}

/// For `packd check`: the load, and any warnings.
pub fn check(settings: &Settings) -> Option<(Load, Vec<String>)> {
    settings.can.interface.as_ref()?;
    let (load, cells) = (Load::of(settings), settings.rules.layout.cells());
    let left_out = (settings.can.format != CanFormat::Native && cells > lfev::CELLS).then(|| {
        format!(
            "the LFEV frames carry only the first {} of the {cells} cells; use format = \"native\" to send all",
            lfev::CELLS
        )
    });
    let warnings = load.warning().into_iter().chain(left_out).collect();
    Some((load, warnings))
}

impl std::fmt::Display for Load {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            out,
            "CAN bus load: at most {:.1} % of {} kbit/s, in {:.0} frames a second; {:.1} % with {MAX_PACKS} such packs.",
            self.fraction * 100.0,
            f64::from(self.bitrate) / 1000.0,
            self.frames_per_s,
            self.fraction * 100.0 * f64::from(MAX_PACKS),
        )
    }
}
