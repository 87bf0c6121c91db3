//! Independent streams of random numbers from one seed.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, RngExt, SeedableRng};

pub(crate) type Random = Xoshiro256PlusPlus;

/// A node in a tree of seeds. Each part of the rack has its own, so that adding a sensor or a
/// board changes nothing about the others.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Seed(pub u64);

impl Seed {
    pub fn child(self, index: usize) -> Self {
        Self(self.random().next_u64().wrapping_add(index as u64))
    }

    pub fn random(self) -> Random {
        Random::seed_from_u64(self.0)
    }
}

/// Uniform from `-bound` to `bound`.
pub(crate) fn within(random: &mut Random, bound: f64) -> f64 {
    bound * (2.0 * random.random::<f64>() - 1.0)
}
