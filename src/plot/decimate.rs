//! Thinning a stream of any length to what a plot can show, without losing a peak or a gap.

use super::Point;

/// Between half this and this many are in use; about one for each pixel.
const MAX_BUCKETS: usize = 1024;

#[derive(Clone, Copy, Debug)]
struct Bucket {
    first: Point,
    last: Point,
    /// The lowest and highest finite points.
    extremes: Option<(Point, Point)>,
    gap_at: Option<f64>,
}

impl Bucket {
    fn join(self, later: Self) -> Self {
        let extremes = match (self.extremes, later.extremes) {
            (Some((low, high)), Some((other_low, other_high))) => Some((
                if other_low.1 < low.1 { other_low } else { low },
                if other_high.1 > high.1 { other_high } else { high },
            )),
            (one, other) => one.or(other),
        };
        Self { first: self.first, last: later.last, extremes, gap_at: self.gap_at.or(later.gap_at) }
    }
}

/// Keeps the ends and extremes of each run of samples, and doubles the runs' length when full.
#[derive(Clone, Debug, Default)]
pub struct Decimator {
    buckets: Vec<Bucket>,
    doublings: u32,
    count: u64,
}

impl Decimator {
    /// `x` must not fall. A `y` that is not finite is a gap.
    pub fn push(&mut self, x: f64, y: f64) {
        let point = (x, y);
        let extremes = y.is_finite().then_some((point, point));
        let new =
            Bucket { first: point, last: point, extremes, gap_at: extremes.is_none().then_some(x) };
        match self.buckets.last_mut() {
            Some(open) if !self.count.is_multiple_of(1 << self.doublings) => *open = open.join(new),
            _ => {
                if self.buckets.len() == MAX_BUCKETS {
                    self.buckets =
                        self.buckets.as_chunks().0.iter().map(|[a, b]| a.join(*b)).collect();
                    self.doublings += 1;
                }
                self.buckets.push(new);
            }
        }
        self.count += 1;
    }

    /// For `Panel::line`.
    pub fn points(&self) -> Vec<Point> {
        let mut points = Vec::new();
        for bucket in &self.buckets {
            let mut own = vec![bucket.first];
            own.extend(bucket.extremes.into_iter().flat_map(<[Point; 2]>::from));
            own.extend(bucket.gap_at.map(|x| (x, f64::NAN)));
            own.push(bucket.last);
            own.sort_by(|a, b| a.0.total_cmp(&b.0));
            points.extend(own);
        }
        points.dedup();
        // A level stretch needs only its ends.
        let is_level = |place: usize| {
            let around = points.get(place.wrapping_sub(1)..=place + 1);
            matches!(around, Some([before, this, after]) if before.1 == this.1 && this.1 == after.1)
        };
        (0..points.len()).filter(|place| !is_level(*place)).map(|place| points[place]).collect()
    }

    /// For `Panel::band`: from the lowest of `self` to the highest of `upper`, which must have been
    /// given the same values of x.
    pub fn band_to(&self, upper: &Self) -> Vec<(f64, f64, f64)> {
        let bounds = |(lower, upper): (&Bucket, &Bucket)| {
            let low = lower.extremes.map_or(f64::NAN, |(low, _)| low.1);
            let high = upper.extremes.map_or(f64::NAN, |(_, high)| high.1);
            [(lower.first.0, low, high), (lower.last.0, low, high)]
        };
        self.buckets.iter().zip(&upper.buckets).flat_map(bounds).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_stream_is_kept_whole() {
        let mut stream = Decimator::default();
        let points = [(0.0, 2.0), (1.0, 5.0), (2.0, 3.0)];
        points.iter().for_each(|(x, y)| stream.push(*x, *y));
        assert_eq!(stream.points(), points);
        assert_eq!(stream.band_to(&stream)[2], (1.0, 5.0, 5.0));
    }

    #[test]
    fn a_long_stream_keeps_its_peaks_ends_and_gap() {
        let mut stream = Decimator::default();
        for step in 0..1_000_000 {
            let y = match step {
                123_457 => 9.0,
                123_458 => -9.0,
                700_001 => f64::NAN,
                _ => 0.0,
            };
            stream.push(f64::from(step), y);
        }
        let points = stream.points();
        assert!(points.len() <= 5 * MAX_BUCKETS && points.is_sorted_by_key(|point| point.0));
        for kept in [(0.0, 0.0), (123_457.0, 9.0), (123_458.0, -9.0), (999_999.0, 0.0)] {
            assert!(points.contains(&kept), "{kept:?}");
        }
        assert!(points.iter().any(|(x, y)| *x == 700_001.0 && y.is_nan()));
    }
}
