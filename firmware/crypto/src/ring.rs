//! The keys that one board holds.

use crate::{Digest, MAX_SECRET_KEY_LEN, Scheme, Signature, zeroed};

/// The most nodes that a ring holds keys for. [`Scheme::max_keys`] may be lower.
pub const MAX_NODES: usize = 64;
pub(crate) const PUBLIC_STORE_BYTES: usize = 8192;

/// One node's secret key and every node's public key.
///
/// It takes 9 kB, so on a board keep it in a static and [`reset`](Self::reset) it in place.
#[derive(Clone)]
pub struct KeyRing {
    scheme: Scheme,
    has_secret: bool,
    /// Bit `n` is set once node `n`'s public key is loaded.
    loaded: u64,
    secret: [u8; MAX_SECRET_KEY_LEN],
    public: [u8; PUBLIC_STORE_BYTES],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("the key has {found} bytes, but this scheme's have {expected}")]
    Length { expected: usize, found: usize },
    #[error("the bytes are not a key of this scheme")]
    Malformed,
    #[error("no room for node {node}: only {capacity} public keys of this scheme fit")]
    NoRoom { node: u8, capacity: usize },
    #[error("no secret key is loaded")]
    NoSecret,
}

impl KeyRing {
    pub const fn new(scheme: Scheme) -> Self {
        Self {
            scheme,
            has_secret: false,
            loaded: 0,
            secret: [0; MAX_SECRET_KEY_LEN],
            public: [0; PUBLIC_STORE_BYTES],
        }
    }

    /// Forgets every key and changes the scheme.
    pub fn reset(&mut self, scheme: Scheme) {
        self.scheme = scheme;
        self.has_secret = false;
        self.loaded = 0;
        self.secret.fill(0);
    }

    pub const fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// Sets the key that [`sign`](Self::sign) uses. An error leaves the ring as it was.
    pub fn load_secret(&mut self, key: &[u8]) -> Result<(), KeyError> {
        let algorithm = self.scheme.algorithm();
        check_key(key, algorithm.secret_key_len, algorithm.is_secret_key)?;
        self.secret[..key.len()].copy_from_slice(key);
        self.has_secret = true;
        Ok(())
    }

    /// Sets a node's public key. An error leaves the ring as it was.
    pub fn load_public(&mut self, node: u8, key: &[u8]) -> Result<(), KeyError> {
        let (algorithm, capacity) = (self.scheme.algorithm(), self.scheme.max_keys());
        if usize::from(node) >= capacity {
            return Err(KeyError::NoRoom { node, capacity });
        }
        check_key(key, algorithm.public_key_len, algorithm.is_public_key)?;
        self.public[usize::from(node) * key.len()..][..key.len()].copy_from_slice(key);
        self.loaded |= 1 << node;
        Ok(())
    }

    pub const fn has_secret(&self) -> bool {
        self.has_secret
    }

    pub const fn has_public(&self, node: u8) -> bool {
        (node as usize) < MAX_NODES && self.loaded >> node & 1 == 1
    }

    /// Signs deterministically: the same key and digest always give the same bytes.
    pub fn sign(&self, digest: &Digest) -> Result<Signature, KeyError> {
        if !self.has_secret {
            return Err(KeyError::NoSecret);
        }
        let algorithm = self.scheme.algorithm();
        let mut signature = zeroed(algorithm.signature_len);
        (algorithm.sign)(&self.secret[..algorithm.secret_key_len], digest, &mut signature)
            .ok_or(KeyError::Malformed)?;
        Ok(signature)
    }

    /// Whether `node` signed `digest`. False for a node whose key is not loaded.
    #[must_use]
    pub fn verify(&self, node: u8, digest: &Digest, signature: &[u8]) -> bool {
        let algorithm = self.scheme.algorithm();
        let len = algorithm.public_key_len;
        self.has_public(node)
            && signature.len() == algorithm.signature_len
            && (algorithm.verify)(&self.public[usize::from(node) * len..][..len], digest, signature)
    }
}

fn check_key(key: &[u8], expected: usize, is_key: fn(&[u8]) -> bool) -> Result<(), KeyError> {
    if key.len() != expected {
        return Err(KeyError::Length { expected, found: key.len() });
    }
    is_key(key).then_some(()).ok_or(KeyError::Malformed)
}
