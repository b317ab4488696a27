//! The estimator's priors and noise levels. One tuning serves every cell; what differs between cells
//! is in the model's fitted error. Sizes are standard deviations.

pub struct Tuning {
    /// The error of a stored SOC that comes without a covariance.
    pub stored_soc_sigma: f64,
    /// The probability that such an SOC is wrong altogether.
    pub stored_p_wrong: f64,
    /// The probability that the pack was charged or changed while the daemon was off.
    pub reboot_p_wrong: f64,
    /// The bias of a good current sensor and of a poor one, as C-rates.
    pub good_bias: f64,
    pub poor_bias: f64,
    pub p_poor_sensor: f64,
    /// The odds that a small steady reading is a real load, and not the sensor's zero.
    pub idle_load_odds: f64,
    /// The odds that a new steady reading is a change of bias, and not of load.
    pub bias_change_odds: f64,
    /// Multiplies the model's fitted error, which was measured on the very logs it was fitted to.
    pub error_inflation: f64,
    /// The distance outside the fitted temperatures, in °C, at which that error has doubled.
    pub error_doubling_c: f64,
    /// The share of depletion's voltage that is added to that error.
    pub depletion_error: f64,
    /// The correlation length of the model's voltage error, as a change of SOC.
    pub error_correlation_soc: f64,
    /// The terms of the measurement noise R: a floor in volts, then shares of the model's error, of
    /// the load's voltage, and of that left by the load before the boot.
    pub noise_v: f64,
    pub model_noise: f64,
    pub load_noise: f64,
    pub earlier_load_noise: f64,
    /// Replaces `ModelUncertainty::gain` once the voltage has shown that the capacity is wrong.
    pub doubted_gain: f64,
    pub fitted_cell: ModelUncertainty,
    pub other_cell: ModelUncertainty,
}

/// The prior standard deviations of the differences between the pack's cells and the model.
#[derive(Clone, Copy)]
pub struct ModelUncertainty {
    /// Relative error of the current sensor's gain and the capacity together.
    pub gain: f64,
    /// Constant error of the voltage.
    pub offset_v: f64,
    /// Relative error of the fast resistance, and further error of the slow one.
    pub resistance: f64,
    pub slow_resistance: f64,
    /// The hysteresis gap as a share of the model's: its mean and standard deviation.
    pub gap: f64,
    pub gap_sigma: f64,
    /// Added to the model's fitted errors.
    pub curve_v: f64,
    pub curve_soc: f64,
    /// The polarisation at which a voltage's evidence for or against the carried SOC is halved.
    pub tempering_load_v: f64,
}

pub const TUNING: Tuning = Tuning {
    stored_soc_sigma: 0.005,
    stored_p_wrong: 0.4,
    reboot_p_wrong: 0.005,
    good_bias: 0.002,
    poor_bias: 0.015,
    p_poor_sensor: 0.5,
    idle_load_odds: 0.25,
    bias_change_odds: 0.1,
    error_inflation: 1.5,
    error_doubling_c: 20.0,
    depletion_error: 0.4,
    error_correlation_soc: 0.07,
    noise_v: 0.002,
    model_noise: 0.7,
    load_noise: 0.05,
    earlier_load_noise: 0.3,
    doubted_gain: 0.3,
    fitted_cell: ModelUncertainty {
        gain: 0.005,
        offset_v: 0.003,
        resistance: 0.3,
        slow_resistance: 0.15,
        gap: 1.0,
        gap_sigma: 0.07,
        curve_v: 0.0,
        curve_soc: 0.0,
        tempering_load_v: f64::INFINITY,
    },
    other_cell: ModelUncertainty {
        gain: 0.02,
        offset_v: 0.008,
        resistance: 0.5,
        slow_resistance: 0.7,
        gap: 0.6,
        gap_sigma: 0.5,
        curve_v: 0.006,
        curve_soc: 0.025,
        tempering_load_v: 0.015,
    },
};
