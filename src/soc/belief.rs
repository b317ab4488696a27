//! All the accounts of the pack that are still possible, each with its probability.
//!
//! One Gaussian cannot say "the stored SOC is right, or else it could be anything", nor "on one
//! plateau or the other". A weighted set of them can.

use super::hypothesis::{BIAS, BRANCH, EARLIER_LOAD, GAIN, Hypothesis, Interval, SOC};
use super::model::CellModel;
use super::observation::Observation;
use super::trust::{Likeness, TRUST};

/// Bounds the work of one correction.
const MOST_HYPOTHESES: usize = 120;
const SLIGHT: f64 = 0.02;
const NEGLIGIBLE: f64 = 1e-9;
/// Rivals start this far apart, and a wider hypothesis is split.
const SPACING: f64 = 0.04;
const RIVALS: u32 = 25;
/// Of the ways for a stored SOC to be wrong, the share that is a full charge while switched off.
const CHARGED_CHANCE: f64 = 0.2;
/// The odds that a pack found at rest is not on the discharge branch.
const OFF_BRANCH_ODDS: f64 = 0.2;
/// Rivals begin to move the estimate at this probability, which must exceed any they start with,
/// and count in full this much later.
const HEARD_FROM: f64 = 0.45;
const HEARD_OVER: f64 = 0.1;
const ANCHOR_SIGMA: f64 = 0.003;
/// Steady readings up to this rate may be the current sensor's zero.
pub const IDLE_RATE: f64 = 0.04;
/// Readings this close together are the same.
pub const ZERO_RATE: f64 = 0.002;

#[derive(Clone, Debug)]
pub struct Belief(Vec<Hypothesis>);

#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub soc: f64,
    pub sigma: f64,
    pub bias: f64,
}

/// The two kinds of current sensor, before anything is known about this one.
pub fn with_unknown_sensor(start: &Hypothesis) -> Vec<Hypothesis> {
    let poor = TRUST.poor_sensor_chance;
    [(1.0 - poor, TRUST.good_bias), (poor, TRUST.poor_bias)]
        .map(|(chance, bias)| start.clone().with(BIAS, 0.0, bias).weighted(chance))
        .into()
}

impl Belief {
    /// Holds `carried`, except that with the chance `doubt` SOC could be anything.
    pub fn new(carried: Vec<Hypothesis>, doubt: f64) -> Self {
        let merged = Hypothesis::merge(carried.iter());
        let total = merged.as_ref().map_or(1.0, |merged| merged.weight);
        let (bias, bias_sigma) =
            merged.map_or((0.0, TRUST.poor_bias), |merged| (merged.mean[BIAS], merged.sigma(BIAS)));
        let rival = |soc, sigma, chance| Hypothesis {
            rival: true,
            ..Hypothesis::new(soc, sigma).with(BIAS, bias, bias_sigma).weighted(doubt * chance)
        };
        let each = (1.0 - CHARGED_CHANCE) / f64::from(RIVALS);
        let rivals = (0..RIVALS)
            .map(|index| rival((f64::from(index) + 0.5) * SPACING, SPACING / 2.0, each))
            .chain([rival(1.0, ANCHOR_SIGMA, CHARGED_CHANCE).with(BRANCH, 1.0, 0.3)]);
        let kept = carried.into_iter().map(|part| part.weighted((1.0 - doubt) / total));
        let mut belief = Self(kept.flat_map(split).chain(rivals).collect());
        belief.tidy();
        belief
    }

    /// At a boot the cells may have rested, or may have been under load a moment ago.
    pub fn after_unknown_pause(self, branch_known: bool) -> Self {
        let both = |part: Hypothesis| {
            let rested = part.clone().with(EARLIER_LOAD, 0.0, 0.03);
            let driven = part.with(EARLIER_LOAD, 0.7, 0.5);
            if (branch_known && !driven.rival) || driven.mean[SOC] > 0.99 {
                return vec![rested, driven];
            }
            // Charges mostly run to full, so below that the last move was probably a discharge.
            let discharged = |part: Hypothesis| part.with(BRANCH, -1.0, 0.1);
            vec![discharged(driven), discharged(rested.clone()), rested.weighted(OFF_BRANCH_ODDS)]
        };
        let mut belief = Self(self.0.into_iter().flat_map(both).collect());
        belief.tidy();
        belief
    }

    /// A pack that is first found with no current has most likely been standing.
    pub fn favour_rest(&mut self) {
        let driven = self.0.iter_mut().filter(|part| part.mean[EARLIER_LOAD] > 0.0);
        driven.for_each(|part| part.weight *= 0.1);
    }

    pub fn bias(&self) -> f64 {
        self.0.iter().map(|part| part.weight * part.mean[BIAS]).sum()
    }

    pub fn forget_gain(&mut self) {
        self.0 = self.0.drain(..).map(|part| part.with(GAIN, 0.0, 1.0)).collect();
    }

    pub fn advance(&mut self, model: &CellModel, likeness: &Likeness, interval: &Interval) {
        self.0.iter_mut().for_each(|part| part.advance(model, likeness, interval));
    }

    /// Returns by how many standard deviations the hypothesis that came nearest was off.
    pub fn observe(&mut self, model: &CellModel, likeness: &Likeness, seen: &Observation) -> f64 {
        let odds_before = self.rival_odds();
        let misses = self.0.iter_mut().map(|part| part.observe(model, likeness, seen));
        let nearest = misses.fold(f64::INFINITY, f64::min);
        // Under load, a rival can win just by lying where the model's flaws happen to cancel.
        let load_v = seen.load.fast_v.abs() + seen.load.slow_v.abs() + seen.load.depleted_v.abs();
        let say = 1.0 / (1.0 + (load_v / likeness.telling_load_v).powi(2));
        let restraint = (odds_before / self.rival_odds()).powf(1.0 - say);
        if restraint.is_normal() {
            self.0.iter_mut().filter(|part| part.rival).for_each(|part| part.weight *= restraint);
        }
        self.tidy();
        nearest
    }

    /// The current has stood at a small `rate`. That is the bias, or a small real load, or a bias
    /// that has just changed.
    pub fn observe_idle(&mut self, rate: f64) {
        // A load that just cancels the bias would be a coincidence.
        let coincidence = if rate.abs() <= ZERO_RATE { 0.1 } else { 1.0 };
        let load = coincidence * TRUST.idle_load_odds / IDLE_RATE;
        self.branch_out(|part| {
            let changed = part.clone().with(BIAS, rate, ZERO_RATE / 2.0);
            vec![
                taught(&part, BIAS, rate, ZERO_RATE / 2.0),
                changed.weighted(load * TRUST.bias_change_odds),
                part.weighted(load),
            ]
        });
    }

    /// The highest cell is full. Unless the pack is far out of balance, the lowest is nearly so.
    pub fn observe_one_cell_full(&mut self) {
        self.branch_out(|part| vec![taught(&part, SOC, 0.97, 0.03), part.weighted(0.2)]);
    }

    /// SOC is known. What the count had drifted by has already taught the bias, through the voltage.
    pub fn anchor(&mut self, soc: f64, branch: f64) {
        let settle = |part: Hypothesis| Hypothesis {
            rival: false,
            ..part.with(SOC, soc, ANCHOR_SIGMA).with(BRANCH, branch, 0.3)
        };
        self.0 = self.0.drain(..).map(settle).collect();
    }

    /// Replaces each hypothesis by its explanations of some news. A slight one keeps them as one.
    fn branch_out(&mut self, explain: impl Fn(Hypothesis) -> Vec<Hypothesis>) {
        let each = |part: Hypothesis| {
            let (slight, rival) = (part.weight < SLIGHT, part.rival);
            let parts = explain(part);
            match Hypothesis::merge(parts.iter()).filter(|_| slight) {
                Some(merged) => vec![Hypothesis { rival, ..merged }],
                None => parts,
            }
        };
        self.0 = self.0.drain(..).flat_map(each).collect();
        self.tidy();
    }

    fn rival_odds(&self) -> f64 {
        self.doubt() / self.0.iter().filter(|part| !part.rival).map(|part| part.weight).sum::<f64>()
    }

    /// The chance that the SOC carried so far is wrong.
    fn doubt(&self) -> f64 {
        self.0.iter().filter(|part| part.rival).map(|part| part.weight).sum()
    }

    /// Follows the carried SOC until the rivals are about as likely, so that it does not creep
    /// towards the middle of a plateau. Sigma counts the rivals all along.
    pub fn estimate(&self) -> Estimate {
        let heard = self.rivals_heard();
        let say = |part: &Hypothesis| part.weight * if part.rival { heard } else { 1.0 };
        let total: f64 = self.0.iter().map(say).sum();
        let soc = self.0.iter().map(|part| say(part) * part.mean[SOC]).sum::<f64>() / total;
        let square = |part: &Hypothesis| (part.mean[SOC] - soc).powi(2) + part.covariance[SOC][SOC];
        let variance: f64 = self.0.iter().map(|part| part.weight * square(part)).sum();
        Estimate { soc, sigma: variance.sqrt(), bias: self.bias() }
    }

    /// The belief as one Gaussian, and the chance that it is wrong altogether.
    pub fn summary(&self) -> (Hypothesis, f64) {
        let unheard = self.rivals_heard() <= 0.0;
        let merged = Hypothesis::merge(self.0.iter().filter(|part| !(unheard && part.rival)));
        let doubt = if unheard { self.doubt() } else { 0.0 };
        (merged.unwrap_or_else(|| Hypothesis::new(0.5, 0.3)), doubt)
    }

    pub fn rivals_heard(&self) -> f64 {
        ((self.doubt() - HEARD_FROM) / HEARD_OVER).clamp(0.0, 1.0)
    }

    fn tidy(&mut self) {
        self.0.retain(|part| part.weight > 0.0 && part.weight.is_finite());
        if self.0.is_empty() {
            *self = Self::new(Vec::new(), 1.0);
        }
        if self.0.len() > MOST_HYPOTHESES {
            self.0.sort_by(|a, b| b.weight.total_cmp(&a.weight));
            self.0.truncate(MOST_HYPOTHESES);
        }
        let total: f64 = self.0.iter().map(|part| part.weight).sum();
        self.0.iter_mut().for_each(|part| part.weight /= total);
        self.0.retain(|part| part.weight > NEGLIGIBLE);
    }
}

/// `part` if it is right that `state` has been read, weighted by how well that fits.
fn taught(part: &Hypothesis, state: usize, reading: f64, sigma: f64) -> Hypothesis {
    let mut taught = part.clone();
    let density = taught.learn(state, reading, sigma);
    taught.weighted(density)
}

/// Cuts a hypothesis into slices of SOC, each narrow enough for the voltage curve to be straight.
fn split(whole: Hypothesis) -> Vec<Hypothesis> {
    let sigma = whole.sigma(SOC);
    if sigma < 0.75 * SPACING {
        return vec![whole];
    }
    let slice = |step: i32| {
        let centre = whole.mean[SOC] + f64::from(step) * SPACING;
        let inside = (-SPACING..=1.0 + SPACING).contains(&centre);
        (inside && (centre - whole.mean[SOC]).abs() < 4.0 * sigma)
            .then(|| taught(&whole, SOC, centre, SPACING / 2.0).weighted(SPACING))
    };
    (-25..=25).filter_map(slice).collect()
}
