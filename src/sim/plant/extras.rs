//! What the extra sensors see, and what a sensor with a conversion puts on its input.

use std::any::Any;
use std::collections::BTreeMap;
use std::time::Duration;

use super::cell::settled;
use super::{Plant, Probe, thermistor};
use crate::acquire::Battery;
use crate::calibration::Curve;
use crate::channel::ChannelId;
use crate::chips::conversion::{Converted, Law};
use crate::config::{Settings, Simulation};
use crate::sim::scenario::Scenario;

const SEGMENTS: u32 = 64;
const SOUND_INSULATION_OHM: f64 = 5e6;
const BATTERY_START_PERCENT: f64 = 90.0;

#[derive(Default)]
pub struct Extras {
    followers: BTreeMap<ChannelId, Follower>,
    /// Each with its true state of charge, in percent.
    batteries: Vec<(Battery, f64)>,
    /// With the range of the input.
    laws: BTreeMap<Probe, (Law, (f64, f64))>,
}

struct Follower {
    rule: Simulation,
    probe: Option<Probe>,
    /// What it follows, as far as it has got.
    lagging: f64,
}

impl Extras {
    pub fn new(settings: &Settings, scenario: &Scenario) -> Self {
        let sensors = &settings.sensors;
        let given =
            |id| sensors.simulations.iter().find(|(own, _)| *own == id).map(|(_, rule)| rule);
        let follower = |&id: &ChannelId| {
            let rule = given(id).cloned().unwrap_or(Simulation {
                value: quiet_value(settings, scenario, id),
                gain: 0.0,
                follows: None,
                switched: false,
                lag: Duration::ZERO,
            });
            let probe =
                rule.follows.and_then(|id| Probe::of(settings, &settings.channels[id].name));
            (id, Follower { rule, probe, lagging: 0.0 })
        };
        let battery = |battery: &Battery| {
            (battery.clone(), given(battery.soc).map_or(BATTERY_START_PERCENT, |rule| rule.value))
        };
        let mut laws = BTreeMap::new();
        for source in &settings.sources {
            let wiring: &dyn Any = source.device.wiring.as_ref();
            let Some(Converted { chip, conversions }) = wiring.downcast_ref() else { continue };
            for (input, conversion) in chip.inputs.iter().zip(conversions) {
                let law = conversion.law.clone().map(|law| (law, input.range));
                laws.extend(Probe::of(settings, &input.name).zip(law));
            }
        }
        Self {
            followers: sensors
                .channels
                .iter()
                .chain(&settings.rules.layout.insulation_resistance)
                .map(follower)
                .collect(),
            batteries: sensors.batteries.iter().map(battery).collect(),
            laws,
        }
    }
}

/// For a file that does not say: something that the sensor can read, and inside its limits.
fn quiet_value(settings: &Settings, scenario: &Scenario, id: ChannelId) -> f64 {
    if settings.rules.layout.insulation_resistance == Some(id) {
        return SOUND_INSULATION_OHM;
    }
    let channel = &settings.channels[id];
    let limit = settings.rules.sensor_limits.iter().find(|limit| limit.channel == id);
    let (min, max) = limit.map_or((None, None), |limit| (limit.min, limit.max));
    let (low, high) = (min.unwrap_or(channel.range.0), max.unwrap_or(channel.range.1));
    let usual = if channel.unit == "°C" { scenario.ambient.0 } else { 0.0 };
    if (low..high).contains(&usual) { usual } else { low.midpoint(high) }
}

impl Plant {
    pub fn extra(&self, id: ChannelId) -> f64 {
        for (battery, percent) in &self.extras.batteries {
            if id == battery.soc {
                return *percent;
            }
            if id == battery.voltage {
                let fraction = self.truth(Probe::Extra(battery.soc)) / 100.0;
                let sag = self.truth(Probe::Extra(battery.current)) * battery.model.resistance.0;
                return solve(&battery.model.rest_voltage, fraction, (0.0, 2000.0)) - sag;
            }
        }
        self.extras.followers.get(&id).map_or(0.0, |follower| {
            let lags = !follower.rule.lag.is_zero();
            let followed = if lags { follower.lagging } else { self.followed(follower) };
            follower.rule.value + follower.rule.gain * followed
        })
    }

    fn followed(&self, follower: &Follower) -> f64 {
        let probe = follower.probe.filter(|_| self.connected || !follower.rule.switched);
        probe.map_or(0.0, |probe| self.truth(probe))
    }

    pub fn advance_extras(&mut self, time: Duration) {
        for index in 0..self.extras.batteries.len() {
            let (battery, percent) = &self.extras.batteries[index];
            let current = self.truth(Probe::Extra(battery.current));
            let kept = if current < 0.0 { battery.model.efficiency } else { 1.0 };
            let used = current * kept * time.as_secs_f64() / 36.0 / battery.model.capacity.0;
            self.extras.batteries[index].1 = (percent - used).clamp(0.0, 100.0);
        }
        let mut followers = std::mem::take(&mut self.extras.followers);
        for follower in followers.values_mut().filter(|follower| !follower.rule.lag.is_zero()) {
            let share = settled(time, follower.rule.lag.as_secs_f64());
            follower.lagging += (self.followed(follower) - follower.lagging) * share;
        }
        self.extras.followers = followers;
    }

    /// What the input behind a channel sees, such as the volts of a thermistor's divider.
    pub fn at_input(&self, probe: Probe) -> f64 {
        let sensed = self.sensed(probe);
        match self.extras.laws.get(&probe) {
            None => sensed,
            Some((Law::Curve(curve), range)) => solve(curve, sensed, *range),
            Some((Law::Thermistor(sensor), _)) => thermistor::volts(sensor, sensed),
        }
    }
}

/// The input nearest zero at which the curve gives `wanted`, or else the end that comes closest.
fn solve(curve: &Curve, wanted: f64, (low, high): (f64, f64)) -> f64 {
    if let Curve::Polynomial(terms) = curve
        && let [offset, slope] = terms[..]
    {
        return (wanted - offset) / slope;
    }
    let miss = |input: f64| curve.apply(input) - wanted;
    let place = |index: u32| low + (high - low) * f64::from(index) / f64::from(SEGMENTS);
    let segments = (0..SEGMENTS).map(|index| (place(index), place(index + 1)));
    let crossing = segments
        .filter(|(a, b)| miss(*a) * miss(*b) <= 0.0)
        .min_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
    let Some((mut a, mut b)) = crossing else {
        return if miss(low).abs() < miss(high).abs() { low } else { high };
    };
    for _ in 0..32 {
        let middle = a.midpoint(b);
        if miss(a) * miss(middle) <= 0.0 { b = middle } else { a = middle }
    }
    a.midpoint(b)
}
