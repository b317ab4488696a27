//! Notices a full or an empty pack. Only a small, settled current counts: a sag or a braking pulse
//! reaches the same voltages at any SOC.

use super::model::{CellModel, Polarisation};
use super::observation::Second;

const LOW_RATE: f64 = 0.1;
/// A current away from the end must be no more than a sensor's bias.
const LEAVING_RATE: f64 = 0.02;
/// The most that earlier load may still be adding to the voltage.
const SETTLED_V: f64 = 0.08;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Anchor {
    Full,
    /// The highest cell is full, but not the lowest.
    OneCellFull,
    Empty,
}

impl Anchor {
    /// One bad reading can fake the last two, so they must last longer.
    fn hold_s(self) -> f64 {
        match self {
            Self::Full => 10.0,
            Self::OneCellFull | Self::Empty => 60.0,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct AnchorWatch {
    seen: Option<Anchor>,
    held_s: f64,
}

impl AnchorWatch {
    /// Gives an anchor for as long as the pack is held at it.
    pub fn watch(
        &mut self,
        model: &CellModel,
        second: &Second,
        load: &Polarisation,
    ) -> Option<Anchor> {
        let seen = seen(model, second, load);
        // After a gap in the readings, one sample does not speak for the whole gap.
        self.held_s = if seen == self.seen { self.held_s + second.seconds.min(10.0) } else { 0.0 };
        self.seen = seen;
        seen.filter(|anchor| self.held_s >= anchor.hold_s())
    }
}

fn seen(model: &CellModel, second: &Second, load: &Polarisation) -> Option<Anchor> {
    let (lowest, highest) = second.cells?;
    let drop_v = load.fast_v + load.slow_v;
    if second.rate.abs() > LOW_RATE || drop_v.abs() > SETTLED_V {
        return None;
    }
    let full_v = model.ocv(0.995).0 - drop_v.min(0.0);
    let empty_v = model.ocv(0.005).0 - model.drop_v(0.0, load).max(0.0);
    if second.rate < LEAVING_RATE && lowest.0 >= full_v {
        Some(Anchor::Full)
    } else if second.rate > -LEAVING_RATE && lowest.0 <= empty_v {
        Some(Anchor::Empty)
    } else if second.rate < LEAVING_RATE && highest.0 >= full_v {
        Some(Anchor::OneCellFull)
    } else {
        None
    }
}
