//! Ed25519 (RFC 8032), with the digest as its message.
//!
//! A secret key is the seed followed by the public key, which signing would otherwise derive anew.

use ed25519_dalek::hazmat::{ExpandedSecretKey, raw_sign};
use ed25519_dalek::{Signature, SigningKey, Verifier, VerifyingKey};
use sha2::Sha512;

use crate::Digest;
use crate::scheme::Algorithm;

pub const ED25519: Algorithm = Algorithm {
    signature_len: 64,
    public_key_len: 32,
    secret_key_len: 64,
    // Under a key of small order, one signature holds for almost every message.
    is_public_key: |public| point(public).is_some_and(|key| !key.is_weak()),
    is_secret_key: |secret| {
        secret.try_into().is_ok_and(|pair| SigningKey::from_keypair_bytes(pair).is_ok())
    },
    sign,
    verify: |public, digest, signature| verify(public, digest, signature).is_some(),
    #[cfg(feature = "keygen")]
    generate,
};

fn sign(secret: &[u8], digest: &Digest, out: &mut [u8]) -> Option<()> {
    let (seed, public) = secret.split_first_chunk::<32>()?;
    let signature = raw_sign::<Sha512>(&ExpandedSecretKey::from(seed), digest, &point(public)?);
    out.copy_from_slice(&signature.to_bytes());
    Some(())
}

fn verify(public: &[u8], digest: &Digest, signature: &[u8]) -> Option<()> {
    point(public)?.verify(digest, &Signature::from_bytes(signature.try_into().ok()?)).ok()
}

#[cfg(feature = "keygen")]
fn generate(random: &mut crate::keygen::Random, secret: &mut [u8], public: &mut [u8]) {
    let mut seed = [0; 32];
    rand_chacha::rand_core::Rng::fill_bytes(random, &mut seed);
    let key = SigningKey::from_bytes(&seed);
    secret.copy_from_slice(&key.to_keypair_bytes());
    public.copy_from_slice(key.verifying_key().as_bytes());
}

fn point(bytes: &[u8]) -> Option<VerifyingKey> {
    VerifyingKey::from_bytes(bytes.try_into().ok()?).ok()
}
