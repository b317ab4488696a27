//! The contactors' settings, and the times and energies that follow from them.

use std::time::Duration;

use crate::channel::ChannelId;
use crate::protection::faults::FaultKind;
use crate::units::{Farads, Joules, Ohms, Volts};

/// The share of the pack voltage by which the link may trail the slowest allowed curve.
const CURVE_SLACK: f64 = 0.1;
/// The heat of a precharge along that curve, in units of V²/R times its time constant:
/// the integral of (exp(-x) + `CURVE_SLACK`)² up to x = 4.6, which is 99 %.
const SLOWEST_HEAT: f64 = 0.75;
/// The share of the nominal time below which a precharge is too fast.
const FASTEST_SHARE: f64 = 0.5;
/// The precharge relay stays closed for at least this multiple of the nominal time.
const DWELL_SHARE: f64 = 1.1;
/// The length of a weld test, in time constants. It takes an empty link to 26 %.
const TEST_TIME_CONSTANTS: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contactor {
    Negative,
    Positive,
    Precharge,
}

impl Contactor {
    pub const ALL: [Self; 3] = [Self::Negative, Self::Positive, Self::Precharge];

    pub fn name(self) -> &'static str {
        ["negative", "positive", "precharge"][self as usize]
    }

    pub(super) fn welded(self) -> FaultKind {
        match self {
            Self::Negative => FaultKind::NegativeContactorWelded,
            Self::Positive => FaultKind::PositiveContactorWelded,
            Self::Precharge => FaultKind::PrechargeRelayWelded,
        }
    }

    pub(super) fn stuck_open(self) -> FaultKind {
        match self {
            Self::Negative => FaultKind::NegativeContactorStuck,
            Self::Positive => FaultKind::PositiveContactorStuck,
            Self::Precharge => FaultKind::PrechargeRelayStuck,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ContactorSettings {
    /// The pole that closes last, which the precharge relay and its resistor bridge.
    pub last: Contactor,
    /// Otherwise the shutdown loop alone closes the first pole.
    pub drives_first: bool,
    pub has_loop: bool,
    pub has_button: bool,
    /// A channel that asks for the connection while it is good and not zero.
    pub request: Option<ChannelId>,
    pub link: ChannelId,
    /// From a coil's command until the link's reading must show it.
    pub lag: Duration,
    /// The share of the pack voltage that ends the precharge.
    pub threshold: f64,
    pub resistor: Ohms,
    /// The most heat that the resistor may hold.
    pub max_heat: Joules,
    /// The time constant with which that heat leaves.
    pub cooling: Duration,
    pub capacitance: Farads,
    /// The link's while a charger stands in for the inverter.
    pub charger_capacitance: Option<Farads>,
    pub timeout: Duration,
    /// The longest that any of the three takes to close, with its bounce, or to release.
    pub switch_time: Duration,
    /// How soon the open loop has emptied the link. `None` without a discharge circuit.
    pub discharge_time: Option<Duration>,
}

impl ContactorSettings {
    pub fn first(&self) -> Contactor {
        if self.last == Contactor::Negative { Contactor::Positive } else { Contactor::Negative }
    }

    /// From the share `from` of the pack voltage to the threshold: RC ln((1 - from) / (1 - threshold)).
    fn charge_time(&self, capacitance: Farads, from: f64) -> Duration {
        let time_constants = ((1.0 - from.clamp(0.0, 1.0)) / (1.0 - self.threshold)).ln();
        seconds(self.resistor.0 * capacitance.0 * time_constants)
    }

    /// From an empty link.
    pub fn nominal_time(&self) -> Duration {
        self.charge_time(self.capacitance, 0.0)
    }

    /// However full the link reads. A sensor that reads high then cannot close the last pole early.
    pub fn dwell(&self) -> Duration {
        self.nominal_time().mul_f64(DWELL_SHARE) + self.switch_time
    }

    /// The least time to the threshold. A link that starts nearly full says nothing by its speed.
    pub fn min_time(&self, from: f64, charger: bool) -> Duration {
        let capacitance = self.charger_capacitance.filter(|_| charger).unwrap_or(self.capacitance);
        self.charge_time(capacitance, from + CURVE_SLACK).mul_f64(FASTEST_SHARE)
    }

    /// The time constant, in seconds, of a precharge that just meets the time-out.
    fn slowest_time_constant(&self) -> f64 {
        self.timeout.as_secs_f64() / -(1.0 - self.threshold).ln()
    }

    /// The least share that the link may read after this long. It ends a try into a short early.
    pub fn min_share(&self, elapsed: Duration) -> f64 {
        let charging = elapsed.saturating_sub(self.lag).as_secs_f64();
        1.0 - (-charging / self.slowest_time_constant()).exp() - CURVE_SLACK
    }

    /// The most heat that one try can leave before it ends or is given up.
    pub fn heat_of_try(&self, pack: Volts) -> Joules {
        let seconds = self.lag.as_secs_f64() + SLOWEST_HEAT * self.slowest_time_constant();
        Joules(pack.0 * pack.0 / self.resistor.0 * seconds)
    }

    pub fn test_time(&self) -> Duration {
        self.lag + seconds(TEST_TIME_CONSTANTS * self.resistor.0 * self.capacitance.0)
    }

    /// How long a contact may disagree with its coil.
    pub fn feedback_delay(&self) -> Duration {
        self.switch_time + Duration::from_millis(100)
    }

    /// About how long a healthy pack takes from the closed loop to the connection.
    pub fn sequence_time(&self) -> Duration {
        let first_test = self.test_time() + self.switch_time;
        let first_test = if self.drives_first { first_test } else { Duration::ZERO };
        self.lag + first_test + self.test_time() + self.dwell() + self.feedback_delay()
    }
}

/// Zero for a negative time.
fn seconds(value: f64) -> Duration {
    Duration::try_from_secs_f64(value).unwrap_or_default()
}
