//! Variances of logarithms, with their degrees of freedom.

use std::ops::{Add, Mul};

use eesmr_statistics::student_quantile;

/// The variance of an estimate. Sums combine their degrees of freedom as Satterthwaite does.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Variance {
    pub value: f64,
    /// The sum of each term's square over its degrees of freedom.
    doubt: f64,
}

impl Variance {
    /// Stated, not estimated.
    pub fn known(deviation: f64) -> Self {
        Self { value: deviation * deviation, doubt: 0.0 }
    }

    pub fn estimated(value: f64, degrees_of_freedom: f64) -> Self {
        Self { value, doubt: value * value / degrees_of_freedom }
    }

    /// Of the mean of two or more values.
    pub fn of_mean(values: &[f64]) -> Option<Self> {
        let count = Some(values.len() as f64).filter(|&count| count >= 2.0)?;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Some(Self::estimated(squares / (count - 1.0) / count, count - 1.0))
    }

    /// What chance exceeds with this probability, in one direction.
    pub fn critical(self, probability: f64) -> f64 {
        let degrees_of_freedom = self.value * self.value / self.doubt;
        student_quantile(1.0 - probability, degrees_of_freedom) * self.value.sqrt()
    }
}

impl Add for Variance {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { value: self.value + other.value, doubt: self.doubt + other.doubt }
    }
}

impl Mul<f64> for Variance {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { value: self.value * factor, doubt: self.doubt * factor * factor }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn critical_values_match_the_tables() {
        let close =
            |variance: Variance, expected: f64| (variance.critical(0.025) - expected).abs() < 1e-3;
        assert!(close(Variance::known(1.0), 1.960));
        assert!(close(Variance::estimated(1.0, 4.0), 2.776));
        // Two equal terms of 4 degrees of freedom make 8.
        assert!(close(Variance::estimated(0.5, 4.0) + Variance::estimated(1.0, 4.0) * 0.5, 2.306));
        assert!(close(Variance::default(), 0.0));
    }
}
