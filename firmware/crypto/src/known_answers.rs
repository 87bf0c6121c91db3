//! Known-answer tests that need no `std`, so that they also run as ARM code.

use hex_literal::hex;

use crate::{Scheme, hmac_sha256, sha256, zeroed};

/// Runs every test, and gives the name of the first that fails.
pub fn run() -> Result<(), &'static str> {
    hashes().then_some(()).ok_or("sha-256")?;
    Scheme::ALL.iter().try_for_each(|&each| scheme(each).then_some(()).ok_or(each.name()))
}

/// Whether SHA-256 matches FIPS 180's two examples, and HMAC the second case of RFC 4231.
pub fn hashes() -> bool {
    let hash = |message: &[u8]| sha256(core::hint::black_box(message));
    hash(b"abc") == hex!("ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad")
        && hash(b"abcdbcdecdefdefgefghfghighijhijkijkljklmklmnlmnomnopnopq")
            == hex!("248d6a61d20638b8e5c026930c3e6039a33ce45964ff2167f6ecedd419db06c1")
        && hmac_sha256(b"Jefe", b"what do ya want for nothing?")
            == hex!("5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843")
}

/// Whether a scheme gives the known signature, accepts it, and refuses it for another digest.
pub fn scheme(scheme: Scheme) -> bool {
    let Vector { secret, public, signature } = Vector::of(scheme);
    let algorithm = scheme.algorithm();
    let digest = sha256(Vector::MESSAGE);
    let mut signed: crate::Signature = zeroed(algorithm.signature_len);
    (algorithm.sign)(secret, &digest, &mut signed).is_some()
        && signed == signature
        && (algorithm.verify)(public, &digest, signature)
        && !(algorithm.verify)(public, &sha256(b"another"), signature)
}

/// A key pair and its signature of [`Vector::MESSAGE`], which the tests check with OpenSSL.
pub struct Vector {
    pub secret: &'static [u8],
    pub public: &'static [u8],
    pub signature: &'static [u8],
}

impl Vector {
    pub const MESSAGE: &[u8] = b"sample";

    pub const fn of(scheme: Scheme) -> Self {
        macro_rules! file {
            ($name:literal) => {
                include_bytes!(concat!("../vectors/", $name, ".bin"))
            };
        }
        let bytes: &[u8] = match scheme {
            Scheme::Rsa1024 => file!("rsa-1024"),
            Scheme::Rsa1260 => file!("rsa-1260"),
            Scheme::Rsa2048 => file!("rsa-2048"),
        };
        let (secret, rest) = bytes.split_at(scheme.secret_key_len());
        let (public, signature) = rest.split_at(scheme.public_key_len());
        Self { secret, public, signature }
    }
}
