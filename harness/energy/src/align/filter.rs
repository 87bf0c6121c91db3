//! Predicts the meter's time of a boundary from the last one matched: a Kalman filter whose state
//! is that time and the ratio of the two clocks.

/// The standard deviation of the ratio before anything is known. Internal oscillators are within 1%.
const FIRST_RATE_SIGMA: f64 = 0.006;
/// An edge further than this many standard deviations from its prediction is not considered.
const GATE: f64 = 4.5;

/// How well the two clocks can be expected to agree.
#[derive(Debug, Clone, Copy)]
pub struct Tolerance {
    /// The standard deviation of an edge about its timestamp.
    pub jitter_s: f64,
    /// How far the ratio of the clocks wanders in one second.
    pub wander: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Filter {
    from_s: f64,
    to_s: f64,
    rate: f64,
    time_variance: f64,
    covariance: f64,
    rate_variance: f64,
}

/// Where an edge is expected.
#[derive(Debug, Clone, Copy)]
pub struct Prediction {
    prior: Filter,
    variance: f64,
}

impl Filter {
    /// Starts from one time on each clock, taken to be the same moment.
    pub fn new(from_s: f64, to_s: f64, tolerance: Tolerance) -> Self {
        let (time_variance, rate_variance) = (tolerance.jitter_s.powi(2), FIRST_RATE_SIGMA.powi(2));
        Self { from_s, to_s, rate: 1.0, time_variance, covariance: 0.0, rate_variance }
    }

    /// Starts again from another such pair, with what has been learnt of the rate.
    pub fn moved(&self, from_s: f64, to_s: f64, tolerance: Tolerance) -> Self {
        let wandered = (from_s - self.from_s).abs() * tolerance.wander.powi(2);
        let rate_variance = self.rate_variance + wandered;
        Self { rate: self.rate, rate_variance, ..Self::new(from_s, to_s, tolerance) }
    }

    /// The same filter, for times that are all negated.
    pub fn mirrored(&self) -> Self {
        Self { from_s: -self.from_s, to_s: -self.to_s, ..*self }
    }

    /// The same filter with the clocks exchanged. Their ratio is near enough 1 to keep the variances.
    pub fn inverted(&self) -> Self {
        Self { from_s: self.to_s, to_s: self.from_s, rate: self.rate.recip(), ..*self }
    }

    pub fn predict(&self, from_s: f64, tolerance: Tolerance) -> Prediction {
        let (step_s, drive) = (from_s - self.from_s, tolerance.wander.powi(2));
        let carried = 2.0 * self.covariance + step_s * (self.rate_variance + step_s * drive / 3.0);
        let prior = Self {
            from_s,
            to_s: self.to_s + self.rate * step_s,
            rate: self.rate,
            // The last term is the oscillator's short-term noise, taken to scale with its wander.
            time_variance: self.time_variance + step_s * (carried + drive / 100.0),
            covariance: self.covariance + step_s * (self.rate_variance + step_s * drive / 2.0),
            rate_variance: self.rate_variance + step_s * drive,
        };
        Prediction { prior, variance: prior.time_variance + tolerance.jitter_s.powi(2) }
    }
}

impl Prediction {
    pub fn time_s(&self) -> f64 {
        self.prior.to_s
    }

    pub fn admits(&self, edge_s: f64) -> bool {
        (edge_s - self.time_s()).powi(2) <= GATE * GATE * self.variance
    }

    /// The square of an edge's distance, in standard deviations.
    pub fn surprise(&self, edge_s: f64) -> f64 {
        (edge_s - self.time_s()).powi(2) / self.variance
    }

    pub fn log_density(&self, edge_s: f64) -> f64 {
        -0.5 * (self.surprise(edge_s) + (std::f64::consts::TAU * self.variance).ln())
    }

    /// The filter once this edge is taken for the boundary, which the board's clock has at `from_s`.
    pub fn matched(&self, from_s: f64, edge_s: f64) -> Filter {
        let Filter { to_s, rate, time_variance, covariance, rate_variance, .. } = self.prior;
        let (time_gain, rate_gain) = (time_variance / self.variance, covariance / self.variance);
        Filter {
            from_s,
            to_s: to_s + time_gain * (edge_s - to_s),
            rate: rate + rate_gain * (edge_s - to_s),
            time_variance: time_variance * (1.0 - time_gain),
            covariance: covariance * (1.0 - time_gain),
            rate_variance: (rate_variance - rate_gain * covariance).max(0.0),
        }
    }
}

/// The first index from `start` on whose time is at least `time_s`. Quick when that is near.
pub fn seek(times_s: &[f64], start: usize, time_s: f64) -> usize {
    let rest = &times_s[start..];
    let mut reach = 2;
    while reach < rest.len() && rest[reach - 1] < time_s {
        reach *= 4;
    }
    start + rest[..reach.min(rest.len())].partition_point(|&other_s| other_s < time_s)
}
