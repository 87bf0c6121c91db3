//! The loop that every sample passes through.

use multiversion::multiversion;

const LANES: usize = 16;

/// A sample's type: `f32` or `f64`.
pub trait Value: Copy + PartialOrd + Into<f64> {
    fn narrowed(self) -> f32;
}

impl Value for f32 {
    #[inline]
    fn narrowed(self) -> f32 {
        self
    }
}

impl Value for f64 {
    #[inline]
    fn narrowed(self) -> f32 {
        self as f32
    }
}

/// Of a run of samples. If any is not finite, neither is the sum, and the rest means nothing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Summary {
    pub sum: f64,
    pub min: f64,
    pub max: f64,
    pub count: u64,
}

impl Summary {
    pub const EMPTY: Self = Self { sum: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY, count: 0 };

    pub fn of<V: Value>(values: &[V]) -> Self {
        in_lanes(values)
    }

    #[inline]
    pub fn joined(self, other: Self) -> Self {
        Self {
            sum: self.sum + other.sum,
            min: lesser(self.min, other.min),
            max: greater(self.max, other.max),
            count: self.count + other.count,
        }
    }

    /// How many of the summarised values pass a test that holds only on one side of a threshold.
    pub fn count_where<V: Value>(&self, values: &[V], test: impl Fn(f64) -> bool) -> u64 {
        match (test(self.min), test(self.max)) {
            (false, false) => 0,
            (true, true) => self.count,
            _ => values.iter().filter(|&&value| test(value.into())).count() as u64,
        }
    }
}

/// The order of the additions is fixed here, so every instruction set gives the same bits.
#[multiversion(targets("x86_64+avx2"))]
fn in_lanes<V: Value>(values: &[V]) -> Summary {
    let (rows, rest) = values.as_chunks::<LANES>();
    let mut summary = Summary::EMPTY;
    if let Some(first) = rows.first() {
        let (mut sums, mut mins, mut maxes) = ([0.0; LANES], *first, *first);
        for row in rows {
            for lane in 0..LANES {
                sums[lane] += row[lane].into();
                mins[lane] = lesser(mins[lane], row[lane]);
                maxes[lane] = greater(maxes[lane], row[lane]);
            }
        }
        // Folding the lanes in the compiler's sight makes it give up on the vectors above.
        let (sums, mins, maxes) = std::hint::black_box((sums, mins, maxes));
        summary.sum = sums.iter().sum();
        summary.min = mins.into_iter().fold(mins[0], lesser).into();
        summary.max = maxes.into_iter().fold(maxes[0], greater).into();
        summary.count = (rows.len() * LANES) as u64;
    }
    rest.iter().fold(summary, |summary, &value| {
        let value = value.into();
        summary.joined(Summary { sum: value, min: value, max: value, count: 1 })
    })
}

// Unlike `f32::min` and `f32::max`, these are one vector instruction each.
#[inline(always)]
fn lesser<V: PartialOrd>(a: V, b: V) -> V {
    if a < b { a } else { b }
}

#[inline(always)]
fn greater<V: PartialOrd>(a: V, b: V) -> V {
    if a > b { a } else { b }
}
