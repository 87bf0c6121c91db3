//! The analyser's input: noise, 12-bit steps and a range of ±10 V.

use std::f64::consts::{PI, SQRT_2};
use std::sync::LazyLock;

use rand::Rng;
use rand::seq::SliceRandom;

use crate::seed::{Random, Seed};

const STEP_V: f64 = 20.0 / 4096.0;
const TABLE_SAMPLES: usize = 16_384;
/// A small part of a table, so that sums of samples vary as those of independent ones do.
const SLICE_SAMPLES: usize = 256;
/// A level that is left sooner than this does not earn a table.
const STEADY_SAMPLES: usize = 32;
const MAX_TABLES: usize = 32;

/// Standard normal values in random order. They are spread evenly, not drawn, so that a table made
/// from them has the mean and the variance of an endless run of samples.
static NORMAL: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let pairs = TABLE_SAMPLES / 2;
    let mut values: Vec<f64> = (0..pairs)
        .map(|index| half_normal_quantile((index as f64 + 0.5) / pairs as f64))
        .flat_map(|value| [value, -value])
        .collect();
    values.shuffle(&mut Seed(0).random());
    values
});

/// Newton's method, which converges from below because `erf` is concave.
fn half_normal_quantile(probability: f64) -> f64 {
    let mut x = 0.0;
    loop {
        let step = (probability - libm::erf(x)) * PI.sqrt() / 2.0 * libm::exp(x * x);
        x += step;
        if step < 1e-9 {
            return x * SQRT_2;
        }
    }
}

pub(super) struct Converter {
    noise_v: f64,
    random: Random,
    /// Ready-made samples of each steady level. The start of each is repeated at its end, so that
    /// every sample is equally likely to be in a slice.
    tables: Vec<(f64, Vec<f32>)>,
}

impl Converter {
    pub fn new(noise_v: f64, random: Random) -> Self {
        Self { noise_v, random, tables: Vec::new() }
    }

    pub fn sample(&mut self, input_v: f64) -> f32 {
        quantise(input_v + self.noise_v * NORMAL[random_index(&mut self.random)])
    }

    /// Samples a constant input, at the cost of a copy.
    pub fn fill(&mut self, input_v: f64, samples: &mut [f32]) {
        let table = match self.tables.iter().position(|(level_v, _)| *level_v == input_v) {
            Some(known) => known,
            None if samples.len() >= STEADY_SAMPLES => self.add_table(input_v),
            None => return samples.fill_with(|| self.sample(input_v)),
        };
        let table = &self.tables[table].1;
        for slice in samples.chunks_mut(SLICE_SAMPLES) {
            slice.copy_from_slice(&table[random_index(&mut self.random)..][..slice.len()]);
        }
    }

    fn add_table(&mut self, input_v: f64) -> usize {
        if self.tables.len() == MAX_TABLES {
            self.tables.remove(0);
        }
        let noise = NORMAL.iter().chain(&NORMAL[..SLICE_SAMPLES]);
        let table = noise.map(|noise| quantise(input_v + self.noise_v * noise)).collect();
        self.tables.push((input_v, table));
        self.tables.len() - 1
    }
}

fn random_index(random: &mut Random) -> usize {
    random.next_u32() as usize % TABLE_SAMPLES
}

fn quantise(input_v: f64) -> f32 {
    // The cast rounds down and stops at zero.
    let code = ((input_v / STEP_V + 2048.5) as u32).min(4095);
    ((f64::from(code) - 2048.0) * STEP_V) as f32
}
