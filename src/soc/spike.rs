//! Sets aside a voltage that has stepped with no step of the load to explain it.

use super::model::Polarisation;
use super::observation::Second;

/// The most that the voltage moves in a second by itself.
const STEP_V: f64 = 0.06;
/// A step that lasts this long is real.
const BELIEVED_AFTER_S: f64 = 60.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct SpikeFilter {
    /// The last believed voltage with the load's share added back, and that share.
    last: Option<(f64, f64)>,
    since_s: f64,
    /// The first reading has nothing to be checked against, so it cannot rule out the second.
    confirmed: bool,
}

impl SpikeFilter {
    pub fn filter(&mut self, second: &Second, load: &Polarisation) -> Second {
        self.since_s += second.seconds;
        let Some((lowest, _)) = second.cells else { return *second };
        let drop_v = load.fast_v + load.slow_v;
        let unloaded_v = lowest.0 + drop_v;
        let follows = self.last.is_some_and(|(last_v, last_drop_v)| {
            let allowed_v =
                STEP_V * second.seconds.max(1.0) + 2.0 * (drop_v.abs() + last_drop_v.abs());
            (unloaded_v - last_v).abs() <= allowed_v
        });
        if self.confirmed && !follows && self.since_s < BELIEVED_AFTER_S {
            return Second { cells: None, ..*second };
        }
        *self = Self { last: Some((unloaded_v, drop_v)), since_s: 0.0, confirmed: follows };
        *second
    }
}
