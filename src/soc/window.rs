//! The range of SOC that the user may really use, which the driver's figure spans.

use serde::{Deserialize, Serialize};

/// How far below the nominal top a charge may end, and how far above the nominal bottom a drive, and
/// still move that end. Further off, the cause is one odd cell or a wrong SOC.
const MAX_SHORT_OF_FULL: f64 = 0.2;
const MAX_SHORT_OF_EMPTY: f64 = 0.1;
/// The SOC that may be drawn before a pack no longer counts as just charged.
const MAX_USED_AT_FULL: f64 = 0.002;
/// Keeps the scale finite when the settings leave next to nothing.
const MIN_SPAN: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// Nothing more may be drawn, for want of charge.
    Empty,
    /// A charge has ended where it was aimed.
    Full,
}

/// Stored with the gauge. Its serde names are the format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct UsableWindow {
    /// The ends that the settings and the model give.
    nominal: (f64, f64),
    /// The SOC at which each end was last met.
    empty: f64,
    full: f64,
    /// The SOC drawn since a charge ended. Until that is some, the top follows corrections of SOC.
    used_since_full: Option<f64>,
    #[serde(skip)]
    is_empty: bool,
}

impl Default for UsableWindow {
    fn default() -> Self {
        Self { nominal: (0.0, 1.0), empty: 0.0, full: 1.0, used_since_full: None, is_empty: false }
    }
}

impl UsableWindow {
    pub fn is_whole(&self) -> bool {
        *self == Self::default()
    }

    /// A change of the settings discards the ends that were met under the old ones.
    pub fn set_nominal(&mut self, nominal: (f64, f64)) {
        if nominal != self.nominal {
            *self = Self { nominal, empty: nominal.0, full: nominal.1, ..Self::default() };
        }
    }

    /// Returns the figure to show at once, if `end` counts.
    pub fn reach(&mut self, end: Option<End>, soc: f64) -> Option<f64> {
        self.is_empty = end == Some(End::Empty);
        match end? {
            End::Empty => Some(0.0),
            End::Full => self.may_be_full(soc).then(|| {
                self.used_since_full = Some(0.0);
                1.0
            }),
        }
    }

    /// Moves on by one sample, and gives the place of `soc` in the window, from 0 to 1.
    pub fn follow(&mut self, soc: f64, soc_used: f64) -> f64 {
        self.used_since_full = self
            .used_since_full
            .map(|used| (used + soc_used).max(0.0))
            .filter(|used| *used < MAX_USED_AT_FULL && self.may_be_full(soc));
        self.full = match self.used_since_full {
            Some(used) => soc + used,
            None => self.full.max(soc.min(self.nominal.1)),
        };
        self.empty = if self.is_empty && soc <= self.nominal.0 + MAX_SHORT_OF_EMPTY {
            soc
        } else {
            self.empty.min(soc.max(self.nominal.0))
        };
        match (self.is_empty, self.used_since_full) {
            (true, _) => 0.0,
            (_, Some(_)) => 1.0,
            _ => ((soc - self.empty) / (self.full - self.empty).max(MIN_SPAN)).clamp(0.0, 1.0),
        }
    }

    /// For an SOC set by hand, which says that the ends were met with a wrong one.
    pub fn forget_ends(&mut self) {
        let nominal = std::mem::take(self).nominal;
        self.set_nominal(nominal);
    }

    fn may_be_full(&self, soc: f64) -> bool {
        soc >= self.nominal.1 - MAX_SHORT_OF_FULL
    }
}
