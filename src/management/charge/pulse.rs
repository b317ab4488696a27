//! A charger that can only be switched: on until the highest cell is full, then off for a while.

/// Spares the charger's contactor, and gives the balancer undisturbed readings.
const REST_S: f64 = 30.0;
/// A pack that is full again this soon has no more to take.
const SHORT_S: f64 = 15.0;

#[derive(Debug, Default)]
pub struct Pulser {
    on_s: Option<f64>,
    rest_left_s: f64,
    last_was_short: bool,
    /// After a rest, there was no use in another pulse.
    pub topped: bool,
}

impl Pulser {
    /// `fits` says that the charger's whole current would leave every cell short of full.
    pub fn step(&mut self, full: bool, fits: bool, balancing: bool, seconds: f64) -> bool {
        match self.on_s {
            Some(on_s) if full => {
                self.last_was_short = on_s < SHORT_S;
                self.switch_off();
            }
            Some(on_s) => self.on_s = Some(on_s + seconds),
            None => {
                self.rest_left_s -= seconds;
                let rested = self.rest_left_s <= 0.0;
                self.topped = rested && (!fits || (self.last_was_short && !balancing));
                self.on_s = (rested && !self.topped).then_some(0.0);
            }
        }
        self.on_s.is_some()
    }

    pub fn switch_off(&mut self) {
        if self.on_s.take().is_some() {
            self.rest_left_s = REST_S;
        }
    }
}
