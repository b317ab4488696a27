//! The slow half of the estimator: decides when the belief is tested, anchored and renewed.

use std::cell::OnceCell;
use std::sync::Arc;

use super::anchor::{Anchor, AnchorWatch};
use super::belief::{Belief, Estimate, IDLE_RATE, ZERO_RATE, with_unknown_sensor};
use super::hypothesis::{BIAS, Hypothesis, Interval, OUTLIER, SOC};
use super::idle::IdleWatch;
use super::model::{CellModel, History, ModelError, coldness};
use super::observation::{Block, LastSeen, Second};
use super::spike::SpikeFilter;
use super::state::GaugeState;
use super::trust::{Likeness, TRUST};
use crate::units::AmpHours;

/// Model errors persist, so this much voltage counts as one observation.
const BLOCK_S: f64 = 120.0;
/// After a boot, blocks start short and grow, so that a cell swap is soon noticed.
const FIRST_BLOCK_S: f64 = 1.0;
/// For this long after a boot, only a large and sure correction replaces the stored SOC.
const RESUME_S: f64 = 60.0;
const LARGE_CORRECTION: f64 = 0.05;
const SURE_SIGMAS: f64 = 3.0;
/// A voltage that nothing explains is a bad reading, until it has lasted this long.
const UNEXPLAINED_S: f64 = 200.0;
/// Hypotheses die out and drift together, so they are laid out afresh now and then.
const RENEW_S: f64 = 12.0 * 3600.0;
const RUNNING_DOUBT: f64 = 1e-4;
const BIAS_CHANGED_ODDS: f64 = 0.01;
const BY_HAND_SIGMA: f64 = 0.01;
/// Where the load before a boot is not known, half an hour at this rate is presumed.
const PRESUMED_RATE: f64 = 0.5;

#[derive(Clone, Debug)]
pub struct Corrector {
    model: Arc<CellModel>,
    fitted_cell: bool,
    belief: Belief,
    /// The belief as stored, worked out when first asked for.
    stored: OnceCell<GaugeState>,
    /// As of the start of `interval`.
    estimate: Option<Estimate>,
    interval: Interval,
    block: Block,
    last_seen: LastSeen,
    history: History,
    /// What is left of the load before the boot.
    earlier: History,
    anchors: AnchorWatch,
    anchor: Option<Anchor>,
    one_cell_full_at: Option<f64>,
    idle: IdleWatch,
    spikes: SpikeFilter,
    /// Seconds since the first voltage.
    age_s: Option<f64>,
    resuming: bool,
    unexplained_s: f64,
    since_renewal_s: f64,
    /// A summary forgets which voltage it has already seen. So that seeing it again is not evidence,
    /// the next summary is no surer than the last until SOC has moved on.
    sigma_floor: f64,
}

impl Corrector {
    pub fn new(model: Arc<CellModel>, capacity: AmpHours, stored: Option<&GaugeState>) -> Self {
        let summary = stored.and_then(GaugeState::summary);
        let belief = match (stored, &summary) {
            (Some(stored), Some(summary)) => {
                let doubt = f64::from(stored.doubt).clamp(TRUST.reboot_doubt, TRUST.stored_doubt);
                Belief::new(vec![summary.clone()], doubt)
            }
            (Some(stored), None) => {
                let start = Hypothesis::new(stored.soc, TRUST.stored_soc);
                Belief::new(with_unknown_sensor(&start), TRUST.stored_doubt)
            }
            (None, _) => Belief::new(Vec::new(), 1.0),
        };
        let mut earlier = stored.map(GaugeState::history).unwrap_or_default();
        if earlier.0.iter().all(|rate| rate.abs() < PRESUMED_RATE / 2.0) {
            earlier = History::default();
            earlier.advance(&model, PRESUMED_RATE, 1800.0);
        }
        let mut idle = IdleWatch::default();
        idle.last_level = stored.and_then(|stored| stored.idle_rate).map(f64::from);
        Self {
            // A model scaled to another capacity is evidently being used for another cell.
            fitted_cell: (0.9..=1.1).contains(&(capacity / model.capacity)),
            model,
            estimate: stored.map(|stored| Estimate { soc: stored.soc, ..belief.estimate() }),
            belief: belief.after_unknown_pause(summary.is_some()),
            stored: OnceCell::new(),
            interval: Interval::default(),
            block: Block::default(),
            last_seen: LastSeen::default(),
            history: History::default(),
            earlier,
            anchors: AnchorWatch::default(),
            anchor: None,
            one_cell_full_at: None,
            idle,
            spikes: SpikeFilter::default(),
            age_s: None,
            resuming: stored.is_some(),
            unexplained_s: 0.0,
            since_renewal_s: 0.0,
            sigma_floor: summary.map_or(0.0, |summary| summary.sigma(SOC)),
        }
    }

    pub fn has_seen_voltage(&self) -> bool {
        self.age_s.is_some()
    }

    pub fn soc(&self) -> Option<f64> {
        self.estimate.map(|estimate| estimate.soc - self.interval.drawn)
    }

    pub fn sigma(&self) -> Option<f64> {
        self.estimate.map(|estimate| estimate.sigma)
    }

    pub fn bias(&self) -> f64 {
        self.estimate.map_or(0.0, |estimate| estimate.bias)
    }

    pub fn forget_gain(&mut self) {
        self.belief.forget_gain();
        self.stored.take();
    }

    pub fn state(&self) -> GaugeState {
        let stored = self.stored.get_or_init(|| {
            let (summary, doubt) = self.summary();
            let mut stored = GaugeState::of(&summary);
            stored.doubt = doubt as f32;
            stored.idle_rate = self.idle.last_level.map(|rate| rate as f32);
            stored
        });
        stored.clone().with_history(&self.history)
    }

    pub fn set(&mut self, soc: f64) {
        (self.interval, self.block, self.last_seen) = Default::default();
        (self.anchors, self.anchor) = Default::default();
        self.renew(self.summary().0.with(SOC, soc, BY_HAND_SIGMA), RUNNING_DOUBT);
        self.estimate = Some(Estimate { soc, ..self.belief.estimate() });
    }

    pub fn step(&mut self, second: &Second) {
        self.history.advance(&self.model, second.rate, second.seconds);
        self.earlier.advance(&self.model, 0.0, second.seconds);
        let load =
            self.model.polarisation(second.rate, &self.history, coldness(second.temperature));
        let second = &self.spikes.filter(second, &load);
        self.block.add(&self.model, second, load, &self.history, &self.earlier);
        self.idle.watch(second);
        self.interval.hours += second.seconds / 3600.0;
        self.interval.blind_hours += second.blind_s / 3600.0;
        self.interval.drawn += second.drawn;

        let first = self.age_s.is_none() && second.cells.is_some();
        if first && self.estimate.is_none() && second.rate.abs() < IDLE_RATE {
            self.belief.favour_rest();
        }
        self.age_s = if first { Some(0.0) } else { self.age_s.map(|age| age + second.seconds) };
        let block_s = (self.age_s.unwrap_or(BLOCK_S) / 2.0).clamp(FIRST_BLOCK_S, BLOCK_S);
        let anchor = self.anchors.watch(&self.model, second, &load);
        let reached = anchor.is_some() && anchor != self.anchor;
        self.anchor = anchor;
        if first || reached || self.interval.hours * 3600.0 >= block_s - 1e-6 {
            self.correct();
        }
    }

    fn summary(&self) -> (Hypothesis, f64) {
        let (summary, doubt) = self.belief.summary();
        (summary.no_surer_than(self.least_sigma()), doubt)
    }

    /// An SOC that came from the voltage is never surer than the model's SOC axis.
    fn least_sigma(&self) -> f64 {
        let heard = self.belief.rivals_heard();
        let depth = ModelError::depth_factor(self.belief.estimate().soc);
        self.sigma_floor * (1.0 - heard) + self.last_seen.error_soc * depth * heard
    }

    fn likeness(&self) -> &'static Likeness {
        if self.fitted_cell { &TRUST.fitted_cell } else { &TRUST.other_cell }
    }

    fn correct(&mut self) {
        let counted = self.soc();
        let interval = std::mem::take(&mut self.interval);
        let seconds = interval.hours * 3600.0;
        self.last_seen.drawn_since += interval.drawn;
        let moved = interval.drawn - self.belief.bias() * interval.hours;
        let moved = (moved.abs() - ZERO_RATE * interval.hours).max(0.0);
        self.sigma_floor *= (-moved / TRUST.error_span).exp();
        self.belief.advance(&self.model, self.likeness(), &interval);
        self.stored.take();
        self.observe(seconds);
        if let Some(rate) = self.idle.take_new_level() {
            self.belief.observe_idle(rate);
        }
        self.apply_anchor();
        self.since_renewal_s += seconds;
        if self.since_renewal_s >= RENEW_S {
            let (summary, doubt) = self.summary();
            self.renew(summary, doubt.max(RUNNING_DOUBT));
        }
        if counted.is_some() || self.has_seen_voltage() {
            self.publish(counted);
        }
    }

    fn observe(&mut self, seconds: f64) {
        let (likeness, soc) = (self.likeness(), self.belief.estimate().soc);
        let Some(seen) = std::mem::take(&mut self.block).observation(&self.model, likeness, soc)
        else {
            return;
        };
        if self.age_s.is_some_and(|age| age > BLOCK_S) && self.last_seen.is_repeated_by(&seen) {
            return;
        }
        let before = self.belief.clone();
        if self.belief.observe(&self.model, likeness, &seen) < OUTLIER {
            self.last_seen =
                LastSeen { volts: seen.volts, error_soc: seen.error_soc, drawn_since: 0.0 };
            self.unexplained_s = 0.0;
            return;
        }
        self.belief = before;
        self.unexplained_s += seconds.min(BLOCK_S);
        if self.unexplained_s >= UNEXPLAINED_S {
            self.unexplained_s = 0.0;
            self.renew(self.summary().0, TRUST.stored_doubt);
        }
    }

    fn apply_anchor(&mut self) {
        let (soc, branch) = match self.anchor {
            Some(Anchor::Full) => (1.0, 1.0),
            Some(Anchor::Empty) => (0.0, -1.0),
            Some(Anchor::OneCellFull) if self.one_cell_full_at.is_none() => {
                self.belief.observe_one_cell_full();
                self.one_cell_full_at = Some(self.belief.estimate().soc);
                return;
            }
            _ => {
                // It is news again only after a discharge.
                let soc = self.estimate.map_or(0.0, |estimate| estimate.soc);
                self.one_cell_full_at.take_if(|then| soc < *then - LARGE_CORRECTION);
                return;
            }
        };
        self.belief.anchor(soc, branch);
        (self.resuming, self.sigma_floor) = (false, 0.0);
    }

    fn renew(&mut self, carried: Hypothesis, doubt: f64) {
        self.sigma_floor = carried.sigma(SOC);
        let changed = carried.clone().with(BIAS, carried.mean[BIAS], TRUST.poor_bias);
        self.belief = Belief::new(vec![carried, changed.weighted(BIAS_CHANGED_ODDS)], doubt);
        self.since_renewal_s = 0.0;
        self.stored.take();
    }

    fn publish(&mut self, counted: Option<f64>) {
        let mut estimate = self.belief.estimate();
        estimate.sigma = estimate.sigma.max(self.least_sigma());
        if let Some(counted) = counted.filter(|_| self.resuming) {
            self.resuming = self.age_s.is_none_or(|age| age < RESUME_S)
                && (estimate.soc - counted).abs()
                    < LARGE_CORRECTION.max(SURE_SIGMAS * estimate.sigma);
            if self.resuming {
                estimate.sigma = estimate.sigma.hypot(estimate.soc - counted).min(1.0);
                estimate.soc = counted.clamp(0.0, 1.0);
            }
        }
        self.estimate = Some(estimate);
    }
}
