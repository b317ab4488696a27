//! How far the estimator believes each thing it is told. One setting serves every cell; what differs
//! between cells is in the model's fitted error. Sizes are standard deviations.

pub struct Trust {
    /// A stored SOC that comes with no history.
    pub stored_soc: f64,
    /// The chance that such an SOC is simply wrong.
    pub stored_doubt: f64,
    /// The chance that the pack was charged or changed while the daemon was off.
    pub reboot_doubt: f64,
    /// The bias of a good current sensor and of a poor one, as rates.
    pub good_bias: f64,
    pub poor_bias: f64,
    pub poor_sensor_chance: f64,
    /// The odds that a small steady reading is a real load, and not the sensor's zero.
    pub idle_load_odds: f64,
    /// The odds that a new steady reading is a change of bias, and not of load.
    pub bias_change_odds: f64,
    /// Multiplies the model's fitted error, which was measured on the very logs it was fitted to.
    pub unseen_logs: f64,
    /// That error doubles this many degrees outside the fitted temperatures.
    pub doubling_c: f64,
    /// The share of depletion's voltage that is added to that error.
    pub depletion: f64,
    /// The change of SOC over which a model error persists.
    pub error_span: f64,
    /// The error that is new in each observation: a floor, then shares of the model's error, of
    /// the load's voltage, and of that left by the load before the boot.
    pub noise_v: f64,
    pub noise_share: f64,
    pub load_noise: f64,
    pub earlier_noise: f64,
    pub fitted_cell: Likeness,
    pub other_cell: Likeness,
}

/// How closely the pack's cells can be expected to follow the model.
pub struct Likeness {
    /// Of the current sensor's gain and the capacity together.
    pub gain: f64,
    pub offset_v: f64,
    pub resistance: f64,
    pub slow_resistance: f64,
    /// The gap between the branches as a share of the model's: its mean and its spread.
    pub gap: f64,
    pub gap_spread: f64,
    /// Added to the model's fitted errors.
    pub curve_v: f64,
    pub curve_soc: f64,
    /// When the load drops this much, voltage has half its say on whether the carried SOC is wrong.
    pub telling_load_v: f64,
}

pub const TRUST: Trust = Trust {
    stored_soc: 0.005,
    stored_doubt: 0.4,
    reboot_doubt: 0.005,
    good_bias: 0.002,
    poor_bias: 0.015,
    poor_sensor_chance: 0.5,
    idle_load_odds: 0.25,
    bias_change_odds: 0.1,
    unseen_logs: 1.5,
    doubling_c: 20.0,
    depletion: 0.4,
    error_span: 0.07,
    noise_v: 0.002,
    noise_share: 0.7,
    load_noise: 0.05,
    earlier_noise: 0.3,
    fitted_cell: Likeness {
        gain: 0.005,
        offset_v: 0.003,
        resistance: 0.3,
        slow_resistance: 0.15,
        gap: 1.0,
        gap_spread: 0.07,
        curve_v: 0.0,
        curve_soc: 0.0,
        telling_load_v: f64::INFINITY,
    },
    other_cell: Likeness {
        gain: 0.02,
        offset_v: 0.008,
        resistance: 0.5,
        slow_resistance: 0.7,
        gap: 0.6,
        gap_spread: 0.5,
        curve_v: 0.006,
        curve_soc: 0.025,
        telling_load_v: 0.015,
    },
};
