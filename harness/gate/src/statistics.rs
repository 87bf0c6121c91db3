//! Variances of logarithms, and what chance can make of them.

use std::ops::Mul;

use eesmr_statistics::student_quantile;

/// The variance of a difference: a stated part, and a part that the data shows.
#[derive(Debug, Clone, Default)]
pub(crate) struct Variance {
    pub stated: f64,
    /// Other ways to estimate the one part, of which a test may take the best.
    pub estimates: Vec<Estimate>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Estimate {
    pub value: f64,
    pub degrees_of_freedom: f64,
}

impl Estimate {
    /// For the mean of the steps within pairs.
    pub fn paired(before: &[f64], after: &[f64]) -> Option<Self> {
        let steps: Vec<f64> = before.iter().zip(after).map(|(old, new)| new - old).collect();
        let count = steps.len() as f64;
        Self::new(squares(&steps) / count, count - 1.0)
    }

    /// For the difference of two means. If nothing has changed both sides scatter alike, so they
    /// are pooled, and one trial can be set against several.
    pub fn pooled(before: &[f64], after: &[f64]) -> Option<Self> {
        let (old, new) = (before.len() as f64, after.len() as f64);
        Self::new((squares(before) + squares(after)) * (1.0 / old + 1.0 / new), old + new - 2.0)
    }

    fn new(squares: f64, degrees_of_freedom: f64) -> Option<Self> {
        let value = squares / degrees_of_freedom;
        (degrees_of_freedom >= 1.0 && value.is_finite())
            .then_some(Self { value, degrees_of_freedom })
    }
}

fn squares(values: &[f64]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter().map(|value| (value - mean).powi(2)).sum()
}

impl Variance {
    pub fn stated(deviation: f64) -> Self {
        Self { stated: deviation * deviation, estimates: vec![] }
    }

    /// What chance exceeds with at most this probability, in one direction.
    ///
    /// Each part keeps its own quantile, as in Banerjee's test. Satterthwaite's shared one would
    /// take a few repeats that agree by chance for certainty.
    pub fn critical(&self, probability: f64) -> f64 {
        // Taking the best of the estimates is one more multiple comparison.
        let confidence = 1.0 - probability / self.estimates.len().max(1) as f64;
        let part = |value: f64, freedom| value * student_quantile(confidence, freedom).powi(2);
        let estimates = self.estimates.iter().map(|it| part(it.value, it.degrees_of_freedom));
        (part(self.stated, f64::INFINITY) + estimates.reduce(f64::min).unwrap_or(0.0)).sqrt()
    }
}

impl Mul<f64> for Variance {
    type Output = Self;

    fn mul(mut self, factor: f64) -> Self {
        self.stated *= factor;
        self.estimates.iter_mut().for_each(|estimate| estimate.value *= factor);
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn critical_values_match_the_tables() {
        let close = |stated, estimates: &[Option<Estimate>], probability, expected: f64| {
            let estimates = estimates.iter().flatten().copied().collect();
            (Variance { stated, estimates }.critical(probability) - expected).abs() < 1e-3
        };
        // Each side's mean has a variance of 0.5, and the steps' mean one of 2.
        let (up, down) = ([1.0, 2.0, 3.0, 4.0, 5.0], [5.0, 4.0, 3.0, 2.0, 1.0]);
        let (paired, pooled) = (Estimate::paired(&up, &down), Estimate::pooled(&up, &down));
        assert!(close(1.0, &[], 0.025, 1.960));
        assert!(close(0.0, &[paired], 0.025, 2.776 * 2f64.sqrt()));
        assert!(close(0.0, &[pooled], 0.025, 2.306));
        assert!(close(0.0, &[paired, pooled], 0.05, 2.306));
        assert!(close(1.0, &[pooled], 0.025, 1.960f64.hypot(2.306)));
        assert!(close(0.0, &[Estimate::pooled(&[1.0], &[2.0])], 0.025, 0.0));
    }
}
