//! Modular powers that need nothing but the modulus.
//!
//! `crypto_bigint`'s Montgomery form keeps two more numbers of the modulus's size for each key,
//! and 64 such keys would take a quarter of the board's RAM. Here a number enters Montgomery form
//! by one division instead.

use crypto_bigint::{CtAssign, CtEq, Limb, Odd, Uint, Word};

const WINDOW_BITS: u32 = 4;

pub struct Modulus<'a, const LIMBS: usize> {
    value: &'a Odd<Uint<LIMBS>>,
    /// -1 / `value`, modulo the limb size.
    negated_inverse: Limb,
}

impl<'a, const LIMBS: usize> Modulus<'a, LIMBS> {
    pub fn new(value: &'a Odd<Uint<LIMBS>>) -> Self {
        let inverse = value.as_uint_ref().invert_mod_u64() as Word;
        Self { value, negated_inverse: Limb(inverse.wrapping_neg()) }
    }

    /// `base` must be public, and less than the modulus.
    pub fn power_65537(&self, base: &Uint<LIMBS>) -> Uint<LIMBS> {
        let mut power = Uint::rem_wide_vartime((Uint::ZERO, *base), self.value.as_nz_ref());
        for _ in 0..16 {
            power = self.multiply(&power, &power);
        }
        // A factor that is not in Montgomery form takes the product out of it.
        self.multiply(&power, base)
    }

    /// Neither branches nor addresses depend on `base` or on the big-endian `exponent`.
    pub fn secret_power(&self, base: &Uint<LIMBS>, exponent: &[u8]) -> Uint<LIMBS> {
        let enter = |number| Uint::rem_wide((Uint::ZERO, number), self.value.as_nz_ref());
        let mut table = [enter(Uint::ONE); 1 << WINDOW_BITS];
        table[1] = enter(*base);
        for index in 2..table.len() {
            table[index] = self.multiply(&table[index - 1], &table[1]);
        }

        let mut power = table[0];
        for window in exponent.iter().flat_map(|byte| [byte >> WINDOW_BITS, byte & 0xf]) {
            for _ in 0..WINDOW_BITS {
                power = self.multiply(&power, &power);
            }
            let mut factor = Uint::ZERO;
            for (index, entry) in (0u8..).zip(&table) {
                factor.ct_assign(entry, index.ct_eq(&window));
            }
            power = self.multiply(&power, &factor);
        }
        self.multiply(&power, &Uint::ONE)
    }

    /// a · b / R, fully reduced, where R is 2 to the width of the limbs.
    fn multiply(&self, a: &Uint<LIMBS>, b: &Uint<LIMBS>) -> Uint<LIMBS> {
        let (b, modulus) = (b.as_limbs(), self.value.as_ref().as_limbs());
        let mut sum = [Limb::ZERO; LIMBS];
        let mut top = Limb::ZERO;
        for &digit in a.as_limbs() {
            let (low, mut product_carry) = digit.carrying_mul_add(b[0], sum[0], Limb::ZERO);
            let quotient = low.wrapping_mul(self.negated_inverse);
            let (_, mut carry) = quotient.carrying_mul_add(modulus[0], low, Limb::ZERO);
            for index in 1..LIMBS {
                let low;
                (low, product_carry) = digit.carrying_mul_add(b[index], sum[index], product_carry);
                (sum[index - 1], carry) = quotient.carrying_mul_add(modulus[index], low, carry);
            }
            (sum[LIMBS - 1], top) = product_carry.carrying_add(carry, top);
        }

        let mut sum = Uint::new(sum);
        let (reduced, borrow) = sum.borrowing_sub(self.value, Limb::ZERO);
        sum.ct_assign(&reduced, top.borrowing_sub(Limb::ZERO, borrow).1.is_zero());
        sum
    }
}
