//! Keys that follow from an experiment's seed.

use rand_chacha::rand_core::SeedableRng;

use crate::{Hasher, MAX_PUBLIC_KEY_LEN, MAX_SECRET_KEY_LEN, Scheme, zeroed};

pub(crate) type Random = rand_chacha::ChaCha20Rng;

/// A node's keys, as [`KeyRing`](crate::KeyRing) loads them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyPair {
    pub secret: heapless::Vec<u8, MAX_SECRET_KEY_LEN>,
    pub public: heapless::Vec<u8, MAX_PUBLIC_KEY_LEN>,
}

impl KeyPair {
    /// Derives a node's keys. Anyone who knows the seed knows them, so they protect nothing.
    pub fn for_testing(scheme: Scheme, seed: u64, node: u8) -> Self {
        let mut hasher = Hasher::new();
        hasher.update(b"eesmr test key");
        hasher.update(&seed.to_le_bytes());
        hasher.update(&[node]);
        hasher.update(scheme.name().as_bytes());

        let mut secret = zeroed(scheme.secret_key_len());
        let mut public = zeroed(scheme.public_key_len());
        let mut random = Random::from_seed(hasher.finish());
        (scheme.algorithm().generate)(&mut random, &mut secret, &mut public);
        Self { secret, public }
    }
}
