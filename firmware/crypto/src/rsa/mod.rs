//! RSASSA-PKCS1-v1_5 with SHA-256 and e = 65537 (RFC 8017).
//!
//! A public key is the modulus. A secret key is p, q, dP, dQ and qInv, each as long as a prime.
//! All numbers are big-endian.

#[cfg(feature = "keygen")]
mod keygen;

use crypto_bigint::{U512, U640, U1024, U1280, U2048, Uint};

use crate::modular::{Modulus, read, write};
use crate::scheme::Algorithm;
use crate::{Digest, MAX_SIGNATURE_LEN};

pub const RSA_1024: Algorithm = Rsa::<1024, { U512::LIMBS }, { U1024::LIMBS }>::ALGORITHM;
pub const RSA_1260: Algorithm = Rsa::<1260, { U640::LIMBS }, { U1280::LIMBS }>::ALGORITHM;
pub const RSA_2048: Algorithm = Rsa::<2048, { U1024::LIMBS }, { U2048::LIMBS }>::ALGORITHM;

/// The DER that names SHA-256 and precedes the digest (RFC 8017, section 9.2).
const DIGEST_INFO: &[u8] =
    b"\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20";

/// RSA with a modulus of `BITS` bits in `FULL` limbs, and primes in `HALF` limbs.
struct Rsa<const BITS: u32, const HALF: usize, const FULL: usize>;

impl<const BITS: u32, const HALF: usize, const FULL: usize> Rsa<BITS, HALF, FULL> {
    const MODULUS_LEN: usize = BITS.div_ceil(8) as usize;
    const PRIME_LEN: usize = (BITS / 2).div_ceil(8) as usize;

    const ALGORITHM: Algorithm = Algorithm {
        signature_len: Self::MODULUS_LEN,
        public_key_len: Self::MODULUS_LEN,
        secret_key_len: 5 * Self::PRIME_LEN,
        is_public_key: |public| odd_of_size::<FULL>(public, BITS).is_some(),
        is_secret_key: |secret| Self::primes(secret).is_some(),
        sign: Self::sign,
        verify: Self::verify,
        #[cfg(feature = "keygen")]
        generate: Self::generate,
    };

    fn secret_part(secret: &[u8], index: usize) -> &[u8] {
        &secret[index * Self::PRIME_LEN..][..Self::PRIME_LEN]
    }

    fn primes(secret: &[u8]) -> Option<[Modulus<HALF>; 2]> {
        let prime = |index| odd_of_size(Self::secret_part(secret, index), BITS / 2);
        Some([prime(0)?, prime(1)?])
    }

    /// Exponentiates modulo each prime, and joins the halves by the Chinese remainder theorem.
    fn sign(secret: &[u8], digest: &Digest, signature: &mut [u8]) -> Option<()> {
        let [p, q] = Self::primes(secret)?;
        let message = Self::pad(digest).split_resize::<HALF, HALF>();
        let power = |prime: &Modulus<HALF>, exponent| {
            let base = prime.enter(&prime.reduce(message));
            prime.power(&base, Self::secret_part(secret, exponent))
        };
        let mod_q = q.leave(&power(&q, 3));
        let difference = p.subtract(&power(&p, 2), &p.enter(&mod_q));
        let q_inverse = read(Self::secret_part(secret, 4));
        let (low, high) = p.multiply(&difference, &q_inverse).widening_mul(q.value());
        let joined: Uint<FULL> = low.concat_resize(&high);
        write(joined.wrapping_add(&mod_q.resize()).as_limbs(), signature);
        Some(())
    }

    /// Compares whole padded messages, which leaves no parser to fool.
    fn verify(public: &[u8], digest: &Digest, signature: &[u8]) -> bool {
        signature < public
            && odd_of_size::<FULL>(public, BITS)
                .is_some_and(|modulus| modulus.power_65537(&read(signature)) == Self::pad(digest))
    }

    fn pad(digest: &Digest) -> Uint<FULL> {
        let mut buffer = [0xff; MAX_SIGNATURE_LEN];
        let padded = &mut buffer[..Self::MODULUS_LEN];
        let (padding, tail) = padded.split_at_mut(padded.len() - DIGEST_INFO.len() - digest.len());
        padding[..2].copy_from_slice(&[0, 1]);
        padding[padding.len() - 1] = 0;
        tail[..DIGEST_INFO.len()].copy_from_slice(DIGEST_INFO);
        tail[DIGEST_INFO.len()..].copy_from_slice(digest);
        read(padded)
    }
}

fn odd_of_size<const LIMBS: usize>(bytes: &[u8], bits: u32) -> Option<Modulus<LIMBS>> {
    Modulus::new(bytes).filter(|modulus| modulus.value().bit_width_vartime() == bits)
}
