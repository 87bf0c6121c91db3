//! The loops over every sample, laid out in lanes so that they compile to vector instructions.

use std::ops::Range;

use eesmr_signal::{Samples, Summary, Value};
use multiversion::multiversion;

const LANES: usize = 16;

/// What one sweep over a run of samples finds. A value that is not finite shows in `sum`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Extent {
    pub sum: f64,
    pub min: f64,
    pub max: f64,
    /// By the trapezoid rule, from the first sample to the last.
    pub integral: f64,
    /// The longest step between samples that have their own times.
    pub max_step_s: f64,
}

impl Extent {
    pub fn of(samples: Samples<'_>) -> Self {
        match samples {
            Samples::Uniform { period_s, values, .. } => {
                let Summary { sum, min, max, .. } = Summary::of(values);
                let ends = [values.first(), values.last()].into_iter().flatten();
                let integral = (sum - ends.map(|&v| f64::from(v)).sum::<f64>() / 2.0) * period_s;
                Self { sum, min, max, integral, max_step_s: 0.0 }
            }
            Samples::Timed { times_s, values } => {
                let Summary { sum, min, max, .. } = Summary::of(values);
                let (integral, max_step_s) = trapezoid(times_s, values);
                Self { sum, min, max, integral, max_step_s }
            }
        }
    }
}

// Unlike `f64::max`, this is one instruction.
#[inline(always)]
fn higher(best: f64, value: f64) -> f64 {
    if value > best { value } else { best }
}

/// The integral and the longest step.
#[multiversion(targets("x86_64+avx2"))]
fn trapezoid(times_s: &[f64], values: &[f64]) -> (f64, f64) {
    let (mut twice, mut longest) = ([0.0; LANES], [0.0; LANES]);
    let mut next = 0;
    while next + LANES < times_s.len() {
        let (t, v) = (&times_s[next..=next + LANES], &values[next..=next + LANES]);
        for lane in 0..LANES {
            let step_s = t[lane + 1] - t[lane];
            twice[lane] += step_s * (v[lane] + v[lane + 1]);
            longest[lane] = higher(longest[lane], step_s);
        }
        next += LANES;
    }
    // As in `Summary::of`, this keeps the loop above in vectors.
    let (twice, longest) = std::hint::black_box((twice, longest));
    let rest = || {
        (next + 1..times_s.len()).map(|i| (times_s[i] - times_s[i - 1], values[i - 1] + values[i]))
    };
    (
        twice.into_iter().chain(rest().map(|(step_s, sum)| step_s * sum)).sum::<f64>() / 2.0,
        longest.into_iter().chain(rest().map(|(step_s, _)| step_s)).fold(0.0, higher),
    )
}

/// How often samples sit at a ceiling, and how often they repeat the sample before.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Flatness {
    pub samples: u64,
    pub at_top: u64,
    pub repeats: u64,
    pub repeats_at_top: u64,
}

impl Flatness {
    pub fn add(&mut self, samples: Samples<'_>, top: f64) {
        // A long run is counted only if a glance at every so many samples finds a flat top in it.
        const GLANCE_EVERY: usize = 127;
        let is_flat_at = |index: usize| (index - 3..=index).all(|i| samples.at(i).1 == top);
        if samples.len() > 16 * GLANCE_EVERY
            && !(3..samples.len()).step_by(GLANCE_EVERY).any(is_flat_at)
        {
            return;
        }
        let (at_top, repeats, repeats_at_top) = match samples {
            Samples::Uniform { values, .. } => count_flat(values, top as f32),
            Samples::Timed { values, .. } => count_flat(values, top),
        };
        self.samples += samples.len() as u64;
        self.at_top += u64::from(at_top);
        self.repeats += u64::from(repeats);
        self.repeats_at_top += u64::from(repeats_at_top);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn count_flat<T: Value>(values: &[T], top: T) -> (u32, u32, u32) {
    let Some((&first, later)) = values.split_first() else { return (0, 0, 0) };
    let (mut at_top, mut repeats, mut repeats_at_top) = (u32::from(first == top), 0, 0);
    for (&before, &value) in values.iter().zip(later) {
        at_top += u32::from(value == top);
        repeats += u32::from(value == before);
        repeats_at_top += u32::from((value == before) & (value == top));
    }
    (at_top, repeats, repeats_at_top)
}

/// Access to either form of [`Samples`].
pub(crate) trait Run: Copy {
    fn len(self) -> usize;
    /// The time and value of a sample.
    fn at(self, index: usize) -> (f64, f64);
    fn part(self, range: Range<usize>) -> Self;
}

impl Run for Samples<'_> {
    fn len(self) -> usize {
        match self {
            Self::Uniform { values, .. } => values.len(),
            Self::Timed { values, .. } => values.len(),
        }
    }

    fn at(self, index: usize) -> (f64, f64) {
        match self {
            Self::Uniform { start_s, period_s, values } => {
                (start_s + index as f64 * period_s, values[index].into())
            }
            Self::Timed { times_s, values } => (times_s[index], values[index]),
        }
    }

    fn part(self, range: Range<usize>) -> Self {
        match self {
            Self::Uniform { start_s, period_s, values } => {
                let start_s = start_s + range.start as f64 * period_s;
                Self::Uniform { start_s, period_s, values: &values[range] }
            }
            Self::Timed { times_s, values } => {
                Self::Timed { times_s: &times_s[range.clone()], values: &values[range] }
            }
        }
    }
}
