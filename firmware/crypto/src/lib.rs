//! Hashing, the signature schemes and a board's key ring, without `std` or a heap.
//!
//! A [`KeyRing`] holds one node's secret key and every node's public key, all of one [`Scheme`].
//! It signs and verifies a [`Digest`], so that callers can measure hashing on its own.
//!
//! ```
//! use eesmr_crypto::{KeyPair, KeyRing, Scheme, sha256};
//!
//! let keys = KeyPair::for_testing(Scheme::Rsa1024, 1, 0);
//! let mut ring = KeyRing::new(Scheme::Rsa1024);
//! ring.load_secret(&keys.secret)?;
//! ring.load_public(0, &keys.public)?;
//!
//! let digest = sha256(b"a block");
//! assert!(ring.verify(0, &digest, &ring.sign(&digest)?));
//! # Ok::<(), eesmr_crypto::KeyError>(())
//! ```

#![no_std]

mod ecdsa;
mod ed25519;
mod hash;
#[cfg(feature = "keygen")]
mod keygen;
#[cfg(feature = "known-answers")]
pub mod known_answers;
mod modular;
mod ring;
mod rsa;
mod scheme;

pub use hash::{Digest, Hasher, hmac_sha256, sha256};
#[cfg(feature = "keygen")]
pub use keygen::KeyPair;
pub use ring::{KeyError, KeyRing, MAX_NODES};
pub use scheme::{
    MAX_PUBLIC_KEY_LEN, MAX_SECRET_KEY_LEN, MAX_SIGNATURE_LEN, Scheme, UnknownScheme,
};

/// A signature of any scheme, [`Scheme::signature_len`] bytes long.
pub type Signature = heapless::Vec<u8, MAX_SIGNATURE_LEN>;

/// `len` zero bytes, or as many as fit.
fn zeroed<const N: usize>(len: usize) -> heapless::Vec<u8, N> {
    let mut bytes = heapless::Vec::from_array([0; N]);
    bytes.truncate(len);
    bytes
}
