//! The list of signature schemes, and what each must provide.

use core::{fmt, str::FromStr};

use serde::de::value::{self, StrDeserializer};
use serde::{Deserialize, Serialize};

use crate::ring::{MAX_NODES, PUBLIC_STORE_BYTES};
use crate::{Digest, ecdsa, ed25519, rsa};

pub const MAX_SIGNATURE_LEN: usize = 256;
pub const MAX_PUBLIC_KEY_LEN: usize = 256;
pub const MAX_SECRET_KEY_LEN: usize = 640;

/// A signature scheme.
// The serial protocol sends a variant's position, so new ones go last.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub enum Scheme {
    #[default]
    #[serde(rename = "rsa-1024")]
    Rsa1024,
    #[serde(rename = "rsa-1260")]
    Rsa1260,
    #[serde(rename = "rsa-2048")]
    Rsa2048,
    #[serde(rename = "bp160r1", alias = "brainpoolP160r1")]
    Bp160r1,
    #[serde(rename = "bp256r1", alias = "brainpoolP256r1")]
    Bp256r1,
    #[serde(rename = "p192", alias = "secp192r1")]
    P192,
    #[serde(rename = "secp192k1")]
    Secp192k1,
    #[serde(rename = "p224", alias = "secp224r1")]
    P224,
    #[serde(rename = "p256", alias = "secp256r1")]
    P256,
    #[serde(rename = "secp256k1")]
    Secp256k1,
    #[serde(rename = "ed25519")]
    Ed25519,
}

impl Scheme {
    pub const ALL: &[Self] = &[
        Self::Rsa1024,
        Self::Rsa1260,
        Self::Rsa2048,
        Self::Bp160r1,
        Self::Bp256r1,
        Self::P192,
        Self::Secp192k1,
        Self::P224,
        Self::P256,
        Self::Secp256k1,
        Self::Ed25519,
    ];

    /// The name in experiment files and results.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Rsa1024 => "rsa-1024",
            Self::Rsa1260 => "rsa-1260",
            Self::Rsa2048 => "rsa-2048",
            Self::Bp160r1 => "bp160r1",
            Self::Bp256r1 => "bp256r1",
            Self::P192 => "p192",
            Self::Secp192k1 => "secp192k1",
            Self::P224 => "p224",
            Self::P256 => "p256",
            Self::Secp256k1 => "secp256k1",
            Self::Ed25519 => "ed25519",
        }
    }

    /// Every name that a user may type: our own first, then the curves' standard ones.
    pub fn names() -> impl Iterator<Item = (&'static str, Self)> {
        Self::ALL.iter().map(|&scheme| (scheme.name(), scheme)).chain([
            ("brainpoolP160r1", Self::Bp160r1),
            ("brainpoolP256r1", Self::Bp256r1),
            ("secp192r1", Self::P192),
            ("secp224r1", Self::P224),
            ("secp256r1", Self::P256),
        ])
    }

    pub const fn signature_len(self) -> usize {
        self.algorithm().signature_len
    }

    pub const fn public_key_len(self) -> usize {
        self.algorithm().public_key_len
    }

    pub const fn secret_key_len(self) -> usize {
        self.algorithm().secret_key_len
    }

    /// How many nodes' public keys fit in a [`KeyRing`](crate::KeyRing).
    pub const fn max_keys(self) -> usize {
        let fit = PUBLIC_STORE_BYTES / self.public_key_len();
        if fit < MAX_NODES { fit } else { MAX_NODES }
    }

    /// The longest that signing takes on the Cortex-M4 at 84 MHz.
    pub const fn worst_sign_us(self) -> u32 {
        self.worst_ms().0 * 1000
    }

    /// The longest that verifying takes on the Cortex-M4 at 84 MHz.
    pub const fn worst_verify_us(self) -> u32 {
        self.worst_ms().1 * 1000
    }

    /// To sign and to verify: half as much again as the emulated core takes, to allow for
    /// interrupts, another compiler, and the error of the core's cycle counts.
    const fn worst_ms(self) -> (u32, u32) {
        match self {
            Self::Rsa1024 => (63, 5),
            Self::Rsa1260 => (115, 7),
            Self::Rsa2048 => (412, 16),
            Self::Bp160r1 => (37, 44),
            Self::Bp256r1 => (93, 116),
            Self::P192 => (48, 59),
            Self::Secp192k1 => (46, 56),
            Self::P224 => (64, 80),
            Self::P256 => (85, 106),
            Self::Secp256k1 => (82, 102),
            Self::Ed25519 => (46, 44),
        }
    }

    pub(crate) const fn algorithm(self) -> &'static Algorithm {
        match self {
            Self::Rsa1024 => &rsa::RSA_1024,
            Self::Rsa1260 => &rsa::RSA_1260,
            Self::Rsa2048 => &rsa::RSA_2048,
            Self::Bp160r1 => &ecdsa::BP160R1,
            Self::Bp256r1 => &ecdsa::BP256R1,
            Self::P192 => &ecdsa::P192,
            Self::Secp192k1 => &ecdsa::SECP192K1,
            Self::P224 => &ecdsa::P224,
            Self::P256 => &ecdsa::P256,
            Self::Secp256k1 => &ecdsa::SECP256K1,
            Self::Ed25519 => &ed25519::ED25519,
        }
    }
}

/// One scheme's implementation. Callers pass slices of exactly the lengths given here.
pub(crate) struct Algorithm {
    pub signature_len: usize,
    pub public_key_len: usize,
    pub secret_key_len: usize,
    pub is_public_key: fn(public: &[u8]) -> bool,
    pub is_secret_key: fn(secret: &[u8]) -> bool,
    /// `None` if the key is malformed.
    pub sign: fn(secret: &[u8], digest: &Digest, signature: &mut [u8]) -> Option<()>,
    pub verify: fn(public: &[u8], digest: &Digest, signature: &[u8]) -> bool,
    #[cfg(feature = "keygen")]
    pub generate: fn(random: &mut crate::keygen::Random, secret: &mut [u8], public: &mut [u8]),
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Scheme {
    type Err = UnknownScheme;

    fn from_str(name: &str) -> Result<Self, UnknownScheme> {
        Self::deserialize(StrDeserializer::<value::Error>::new(name)).map_err(|_| UnknownScheme)
    }
}

/// A name that is not a [`Scheme`]'s. Its message lists the names that are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub struct UnknownScheme;

impl fmt::Display for UnknownScheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("unknown signature scheme; use one of:")?;
        Scheme::ALL.iter().try_for_each(|scheme| write!(f, " {scheme}"))
    }
}
