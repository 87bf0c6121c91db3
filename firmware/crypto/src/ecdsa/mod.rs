//! Deterministic ECDSA with SHA-256 (RFC 6979).
//!
//! A public key is x and y, a secret key is the scalar, and a signature is r and s.
//! All numbers are big-endian, and as long as the curve's order.
//!
//! One implementation serves every curve, so that their costs compare. RustCrypto's curve crates
//! do not fit the board together; docs/signatures.md has the figures.

mod curves;
mod point;

use crypto_bigint::{Limb, Uint};
use rfc6979::KGenerator;
use sha2::Sha256;

use self::curves::Parameters;
use self::point::{Curve, Point};
use crate::Digest;
use crate::modular::{Modulus, read, write};
use crate::scheme::Algorithm;

macro_rules! algorithms {
    ($($name:ident),*) => {$(
        pub const $name: Algorithm = {
            const LEN: usize = curves::$name.order.len();
            const NEW: fn() -> Option<Ecdsa<{ LEN.div_ceil(Limb::BYTES) }>> =
                || Ecdsa::new(&curves::$name);
            Algorithm {
                signature_len: 2 * LEN,
                public_key_len: 2 * LEN,
                secret_key_len: LEN,
                is_public_key: |public| NEW().is_some_and(|it| it.curve.point(public).is_some()),
                is_secret_key: |secret| NEW().is_some_and(|it| it.scalar(secret).is_some()),
                sign: |secret, digest, signature| NEW()?.sign(secret, digest, signature),
                verify: |public, digest, signature| {
                    NEW().and_then(|it| it.verify(public, digest, signature)).is_some()
                },
                #[cfg(feature = "keygen")]
                generate: |random, secret, public| {
                    NEW().expect("the known answers use every curve").generate(random, secret, public)
                },
            }
        };
    )*};
}

algorithms!(BP160R1, BP256R1, P192, SECP192K1, P224, P256, SECP256K1);

/// Every order here is a whole number of bytes, and at most as long as a digest.
struct Ecdsa<const LIMBS: usize> {
    curve: Curve<LIMBS>,
    generator: Point<LIMBS>,
    order: Modulus<LIMBS>,
    len: usize,
}

impl<const LIMBS: usize> Ecdsa<LIMBS> {
    fn new(parameters: &Parameters) -> Option<Self> {
        let curve = Curve::new(parameters)?;
        let (generator, order) = (curve.point(parameters.generator)?, parameters.order);
        Some(Self { curve, generator, order: Modulus::new(order)?, len: order.len() })
    }

    fn sign(&self, secret: &[u8], digest: &Digest, signature: &mut [u8]) -> Option<()> {
        let order = &self.order;
        let key = order.enter(&self.scalar(secret)?);
        let mut nonces = KGenerator::<Sha256, _>::new(secret, digest, &[], order.value());
        loop {
            let nonce = &mut Digest::default()[..self.len];
            nonces.fill_next_k(nonce);
            let r = self.reduced_x(&self.curve.combine([(nonce, &self.generator)]));
            let sum = order.add(&self.message(digest), &order.multiply(&key, &r));
            let s = order.multiply(&order.invert(&order.enter(&read(nonce))), &sum);
            if r != Uint::ZERO && s != Uint::ZERO {
                self.write_pair([r, s], signature);
                return Some(());
            }
        }
    }

    fn verify(&self, public: &[u8], digest: &Digest, signature: &[u8]) -> Option<()> {
        let order = &self.order;
        let (r, s) = signature.split_at(self.len);
        let (r, s) = (self.scalar(r)?, self.scalar(s)?);
        let s_inverse = order.invert(&order.enter(&s));
        let [u1, u2] =
            [self.message(digest), r].map(|u| order.multiply(&s_inverse, &u).to_be_bytes());
        let sum = self.curve.combine([(&u1, &self.generator), (&u2, &self.curve.point(public)?)]);
        // The identity gives 0, which no r equals.
        (self.reduced_x(&sum) == r).then_some(())
    }

    #[cfg(feature = "keygen")]
    fn generate(&self, random: &mut crate::keygen::Random, secret: &mut [u8], public: &mut [u8]) {
        secret.fill(0);
        while self.scalar(secret).is_none() {
            rand_chacha::rand_core::Rng::fill_bytes(random, secret);
        }
        let point = self.curve.combine([(secret, &self.generator)]);
        self.write_pair(self.curve.coordinates(&point), public);
    }

    /// `None` unless it is above zero and below the order.
    fn scalar(&self, bytes: &[u8]) -> Option<Uint<LIMBS>> {
        Some(read(bytes)).filter(|scalar| *scalar != Uint::ZERO && scalar < self.order.value())
    }

    fn message(&self, digest: &Digest) -> Uint<LIMBS> {
        self.order.reduce((read(&digest[..self.len]), Uint::ZERO))
    }

    fn reduced_x(&self, point: &Point<LIMBS>) -> Uint<LIMBS> {
        self.order.reduce((self.curve.coordinates(point)[0], Uint::ZERO))
    }

    fn write_pair(&self, numbers: [Uint<LIMBS>; 2], out: &mut [u8]) {
        for (number, bytes) in numbers.iter().zip(out.chunks_mut(self.len)) {
            write(number.as_limbs(), bytes);
        }
    }
}
