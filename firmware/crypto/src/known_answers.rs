//! Known-answer tests that need no `std`, so that they also run as ARM code.

use crypto_bigint::{Uint, Word};
use hex_literal::hex;

use crate::modular::Modulus;
use crate::{Scheme, hmac_sha256, sha256, zeroed};

/// Runs every test, and gives the name of the first that fails.
pub fn run() -> Result<(), &'static str> {
    hashes().then_some(()).ok_or("sha-256")?;
    arithmetic().then_some(()).ok_or("arithmetic")?;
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

/// Whether our modular arithmetic matches `crypto_bigint`'s on limbs that make carries run far,
/// which real keys almost never have.
pub fn arithmetic() -> bool {
    const LIMBS: [Word; 4] = [0, 1, Word::MAX - 1, Word::MAX];
    (0..2000u32).all(|case| {
        let choices = sha256(&case.to_le_bytes());
        let [modulus, a, b] = [0, 5, 10].map(|start| {
            let limb = |index| LIMBS[usize::from(choices[start + index]) % LIMBS.len()];
            Uint::<5>::from_words(core::array::from_fn(limb))
        });
        let divisor = (modulus | Uint::ONE).to_nz().into_option();
        let modulus = divisor.and_then(|divisor| Modulus::new(&divisor.to_be_bytes()));
        modulus.zip(divisor).is_some_and(|(modulus, divisor)| {
            let (x, y) = (a.rem(&divisor), b.rem(&divisor));
            modulus.multiply(&modulus.enter(&a), &b) == a.mul_mod(&b, &divisor)
                && modulus.add(&x, &y) == x.add_mod(&y, &divisor)
                && modulus.subtract(&x, &y) == x.sub_mod(&y, &divisor)
        })
    })
}

/// Whether a scheme gives the known signature, accepts it, and refuses it for another digest.
pub fn scheme(scheme: Scheme) -> bool {
    let Vector { public, signature, .. } = Vector::of(scheme);
    signs(scheme)
        && verifies(scheme)
        && !(scheme.algorithm().verify)(public, &sha256(b"another"), signature)
}

/// Signs once, and tells whether that gave the known signature.
pub fn signs(scheme: Scheme) -> bool {
    let Vector { secret, signature, .. } = Vector::of(scheme);
    let mut signed: crate::Signature = zeroed(scheme.signature_len());
    (scheme.algorithm().sign)(secret, &sha256(Vector::MESSAGE), &mut signed).is_some()
        && signed == signature
}

/// Verifies once, and tells whether that accepted the known signature.
pub fn verifies(scheme: Scheme) -> bool {
    let Vector { public, signature, .. } = Vector::of(scheme);
    (scheme.algorithm().verify)(public, &sha256(Vector::MESSAGE), signature)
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
            Scheme::Bp160r1 => file!("bp160r1"),
            Scheme::Bp256r1 => file!("bp256r1"),
            Scheme::P192 => file!("p192"),
            Scheme::Secp192k1 => file!("secp192k1"),
            Scheme::P224 => file!("p224"),
            Scheme::P256 => file!("p256"),
            Scheme::Secp256k1 => file!("secp256k1"),
            Scheme::Ed25519 => file!("ed25519"),
        };
        let (secret, rest) = bytes.split_at(scheme.secret_key_len());
        let (public, signature) = rest.split_at(scheme.public_key_len());
        Self { secret, public, signature }
    }
}
