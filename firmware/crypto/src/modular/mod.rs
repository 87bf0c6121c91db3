//! Arithmetic modulo an odd number, in Montgomery form, for RSA and the ECDSA curves.
//!
//! `crypto_bigint`'s own Montgomery form keeps two more numbers for each modulus, so that 64 RSA
//! keys would take a quarter of the board's RAM. Here a number enters the form by one division.

#[cfg_attr(all(target_arch = "arm", target_os = "none"), path = "cortex_m4.rs")]
#[cfg_attr(not(all(target_arch = "arm", target_os = "none")), path = "portable.rs")]
mod chains;

use crypto_bigint::{Limb, Odd, Uint, Word};

/// Exponents and scalars are taken four bits at a time. Each window indexes a table in RAM, which
/// on the board has no cache to leak the index.
pub const WINDOW_BITS: usize = 4;

/// An odd modulus. R is 2 to the width of the limbs, and x · R is the Montgomery form of x.
pub struct Modulus<const LIMBS: usize> {
    value: Odd<Uint<LIMBS>>,
    /// -1 / `value`, modulo the limb size.
    negated_inverse: Limb,
}

impl<const LIMBS: usize> Modulus<LIMBS> {
    /// `None` for an even number.
    pub fn new(big_endian: &[u8]) -> Option<Self> {
        let value = read(big_endian).to_odd().into_option()?;
        let inverse = value.as_uint_ref().invert_mod_u64() as Word;
        Some(Self { value, negated_inverse: Limb(inverse.wrapping_neg()) })
    }

    pub fn value(&self) -> &Uint<LIMBS> {
        &self.value
    }

    /// The remainder of a number that is given as its low and high halves.
    #[inline(never)]
    pub fn reduce(&self, halves: (Uint<LIMBS>, Uint<LIMBS>)) -> Uint<LIMBS> {
        Uint::rem_wide(halves, self.value.as_nz_ref())
    }

    /// The Montgomery form of any number.
    pub fn enter(&self, number: &Uint<LIMBS>) -> Uint<LIMBS> {
        self.reduce((Uint::ZERO, *number))
    }

    pub fn leave(&self, form: &Uint<LIMBS>) -> Uint<LIMBS> {
        self.multiply(form, &Uint::ONE)
    }

    /// Takes and gives plain numbers. `base` must be public, and less than the modulus.
    pub fn power_65537(&self, base: &Uint<LIMBS>) -> Uint<LIMBS> {
        let mut power = Uint::rem_wide_vartime((Uint::ZERO, *base), self.value.as_nz_ref());
        for _ in 0..16 {
            power = self.multiply(&power, &power);
        }
        self.multiply(&power, base)
    }

    /// Takes and gives Montgomery forms. The exponent is big-endian.
    pub fn power(&self, base: &Uint<LIMBS>, exponent: &[u8]) -> Uint<LIMBS> {
        let mut table = [self.enter(&Uint::ONE); 1 << WINDOW_BITS];
        for index in 1..table.len() {
            table[index] = self.multiply(&table[index - 1], base);
        }
        let mut power = table[0];
        for position in 0..2 * exponent.len() {
            for _ in 0..WINDOW_BITS {
                power = self.multiply(&power, &power);
            }
            power = self.multiply(&power, &table[window(exponent, position)]);
        }
        power
    }

    /// Takes and gives Montgomery forms, and gives 0 for 0. The modulus must be prime.
    pub fn invert(&self, form: &Uint<LIMBS>) -> Uint<LIMBS> {
        self.power(form, &self.value.wrapping_sub(&Uint::from_u8(2)).to_be_bytes())
    }

    /// a · b / R. So two Montgomery forms give a form, and one with a plain number gives a plain
    /// number. One of the two must be less than the modulus.
    #[inline(never)]
    pub fn multiply(&self, a: &Uint<LIMBS>, b: &Uint<LIMBS>) -> Uint<LIMBS> {
        let mut sum = Uint::ZERO;
        let mut top = false;
        for &digit in a.as_limbs() {
            let sum = sum.as_mut_limbs();
            let (product_carry, carry) =
                chains::multiply_row(sum, digit, b, &self.value, self.negated_inverse);
            (sum[LIMBS - 1].0, top) = product_carry.0.carrying_add(carry.0, top);
        }
        self.reduce_once(&sum, Limb(top.into()))
    }

    /// Both must be less than the modulus.
    #[inline(never)]
    pub fn add(&self, a: &Uint<LIMBS>, b: &Uint<LIMBS>) -> Uint<LIMBS> {
        let (sum, top) = chains::add(a, b, Limb::MAX);
        self.reduce_once(&sum, top)
    }

    /// Both must be less than the modulus.
    #[inline(never)]
    pub fn subtract(&self, a: &Uint<LIMBS>, b: &Uint<LIMBS>) -> Uint<LIMBS> {
        let (difference, borrow) = chains::subtract(a, b);
        chains::add(&difference, &self.value, borrow).0
    }

    /// Reduces a number below twice the modulus, whose highest bit is `top`.
    #[inline(always)]
    fn reduce_once(&self, number: &Uint<LIMBS>, top: Limb) -> Uint<LIMBS> {
        let (difference, borrow) = chains::subtract(number, &self.value);
        chains::add(&difference, &self.value, borrow.wrapping_add(top)).0
    }
}

/// The window at `position`, counted from the most significant.
pub fn window(big_endian: &[u8], position: usize) -> usize {
    let byte = usize::from(big_endian[position / 2]);
    if position.is_multiple_of(2) { byte >> WINDOW_BITS } else { byte & 0xf }
}

#[inline(never)]
pub fn read<const LIMBS: usize>(big_endian: &[u8]) -> Uint<LIMBS> {
    Uint::from_be_slice_truncated(big_endian, Uint::<LIMBS>::BITS)
}

/// Writes as many of the low bytes as fit.
pub fn write(limbs: &[Limb], big_endian: &mut [u8]) {
    let bytes = limbs.iter().flat_map(|limb| limb.0.to_le_bytes());
    big_endian.iter_mut().rev().zip(bytes).for_each(|(out, byte)| *out = byte);
}
