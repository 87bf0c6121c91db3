//! The quantiles behind every interval and test.

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// statrs's search slows with the degrees of freedom, and for enough of them never ends.
const MANY: f64 = 1000.0;

/// Student's quantile. With no or infinite degrees of freedom it is the normal one.
pub fn student_quantile(probability: f64, degrees_of_freedom: f64) -> f64 {
    let z = Normal::standard().inverse_cdf(probability);
    match StudentsT::new(0.0, 1.0, degrees_of_freedom) {
        Ok(student) if degrees_of_freedom < MANY => student.inverse_cdf(probability),
        // Fisher's expansion in 1/ν.
        Ok(_) => {
            let first = (z.powi(3) + z) / 4.0;
            let second = (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / 96.0;
            z + (first + second / degrees_of_freedom) / degrees_of_freedom
        }
        Err(_) => z,
    }
}

/// Student's two-sided 95% factor for a mean of `count` values, which needs two.
pub fn t95(count: u64) -> Option<f64> {
    (count >= 2).then(|| student_quantile(0.975, (count - 1) as f64))
}

/// `None` if there are no values.
pub fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / f64::from(count))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn factors_match_the_tables_for_any_count() {
        assert_eq!((t95(0), t95(1)), (None, None));
        for (count, factor) in
            [(2, 12.706205), (5, 2.776445), (1001, 1.962339), (u64::MAX, 1.959964)]
        {
            assert!((t95(count).unwrap() - factor).abs() < 1e-6, "{count}");
        }
    }

    #[test]
    fn quantiles_fall_steadily_as_the_degrees_of_freedom_grow() {
        for probability in [0.975, 0.9999, 1.0 - 1e-7] {
            let quantiles = (0..1000).map(|step| student_quantile(probability, 1.01f64.powi(step)));
            assert!(quantiles.is_sorted_by(|fewer, more| fewer > more), "{probability}");
        }
    }
}
