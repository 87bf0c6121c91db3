//! RSA key generation.

use crypto_bigint::{Limb, NonZero, Odd, Uint};
use crypto_primes::hazmat::{SetBits, SmallFactorsSieveFactory};
use crypto_primes::{Flavor, is_prime, sieve_and_find};

use super::Rsa;
use crate::keygen::Random;
use crate::modular::write;

const EXPONENT: NonZero<Limb> = NonZero::<Limb>::new_unwrap(Limb(65537));

impl<const BITS: u32, const HALF: usize, const FULL: usize> Rsa<BITS, HALF, FULL> {
    pub(super) fn generate(random: &mut Random, secret: &mut [u8], public: &mut [u8]) {
        let (p, q) = (Self::prime(random), Self::prime(random));
        let q_inverse = q.invert_odd_mod(&p).expect("two random primes differ");
        let parts = [*p, *q, secret_exponent(&p), secret_exponent(&q), q_inverse];
        for (part, bytes) in parts.iter().zip(secret.chunks_mut(Self::PRIME_LEN)) {
            write(part.as_limbs(), bytes);
        }
        write(p.resize::<FULL>().wrapping_mul(&q).as_limbs(), public);
    }

    /// A prime whose two top bits are set, so that the product of two has all `BITS` bits.
    fn prime(random: &mut Random) -> Odd<Uint<HALF>> {
        let sieves = SmallFactorsSieveFactory::new(Flavor::Any, BITS / 2, SetBits::TwoMsb)
            .expect("the prime fits its limbs");
        let suits = |_: &mut Random, candidate: &Uint<HALF>| {
            candidate.rem_limb(EXPONENT) != Limb::ONE && is_prime(Flavor::Any, candidate)
        };
        let prime = sieve_and_find(random, sieves, suits).ok().flatten();
        prime.and_then(|prime| prime.to_odd().into_option()).expect("the sieves never run out")
    }
}

fn secret_exponent<const LIMBS: usize>(prime: &Uint<LIMBS>) -> Uint<LIMBS> {
    let order = prime.wrapping_sub(&Uint::ONE).to_nz().expect("a prime exceeds 1");
    Uint::from_word(EXPONENT.0).invert_mod(&order).expect("e does not divide p - 1")
}
