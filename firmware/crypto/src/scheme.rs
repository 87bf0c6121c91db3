//! The list of signature schemes, and what each must provide.

use core::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::ring::{MAX_NODES, PUBLIC_STORE_BYTES};
use crate::{Digest, rsa};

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
}

impl Scheme {
    pub const ALL: &[Self] = &[Self::Rsa1024, Self::Rsa1260, Self::Rsa2048];

    /// The name in experiment files and results.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Rsa1024 => "rsa-1024",
            Self::Rsa1260 => "rsa-1260",
            Self::Rsa2048 => "rsa-2048",
        }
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

    pub(crate) const fn algorithm(self) -> &'static Algorithm {
        match self {
            Self::Rsa1024 => &rsa::RSA_1024,
            Self::Rsa1260 => &rsa::RSA_1260,
            Self::Rsa2048 => &rsa::RSA_2048,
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
        Self::ALL.iter().copied().find(|scheme| scheme.name() == name).ok_or(UnknownScheme)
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
