//! A function given by points, with straight lines between them and level beyond the ends.

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Curve(Vec<(f64, f64)>);

impl Curve {
    /// The first numbers of `points` must rise.
    pub fn new(points: Vec<(f64, f64)>) -> Self {
        Self(points)
    }

    pub fn points(&self) -> &[(f64, f64)] {
        &self.0
    }

    pub fn at(&self, x: f64) -> f64 {
        let after = self.0.partition_point(|point| point.0 <= x);
        match (after.checked_sub(1).and_then(|before| self.0.get(before)), self.0.get(after)) {
            (Some(&(x0, y0)), Some(&(x1, y1))) => y0 + (y1 - y0) * (x - x0) / (x1 - x0),
            (Some(&(_, y)), None) | (None, Some(&(_, y))) => y,
            (None, None) => 0.0,
        }
    }

    /// The SOC at which a rising voltage curve reaches `volts`; 0 or 1 beyond its ends.
    pub fn inverse(&self, volts: f64) -> f64 {
        let after = self.0.partition_point(|point| point.1 <= volts);
        match (after.checked_sub(1).and_then(|before| self.0.get(before)), self.0.get(after)) {
            (Some(&(x0, y0)), Some(&(x1, y1))) => {
                x0 + (x1 - x0) * (volts - y0) / (y1 - y0).max(1e-9)
            }
            (Some(_), None) => 1.0,
            (None, _) => 0.0,
        }
    }
}
