//! The carry chains, for any processor.

use crypto_bigint::{Limb, Uint};

/// Adds `digit` · `b` to `sum`, then the multiple of `modulus` that clears its lowest limb, and
/// shifts that limb out. The new highest limb is the sum of the two carries returned.
pub fn multiply_row<const N: usize>(
    sum: &mut [Limb; N],
    digit: Limb,
    b: &Uint<N>,
    modulus: &Uint<N>,
    negated_inverse: Limb,
) -> (Limb, Limb) {
    let (b, modulus) = (b.as_limbs(), modulus.as_limbs());
    let (low, mut product_carry) = digit.carrying_mul_add(b[0], sum[0], Limb::ZERO);
    let quotient = low.wrapping_mul(negated_inverse);
    let (_, mut carry) = quotient.carrying_mul_add(modulus[0], low, Limb::ZERO);
    for index in 1..N {
        let low;
        (low, product_carry) = digit.carrying_mul_add(b[index], sum[index], product_carry);
        (sum[index - 1], carry) = quotient.carrying_mul_add(modulus[index], low, carry);
    }
    (product_carry, carry)
}

/// a + (b & mask), and the carry.
pub fn add<const N: usize>(a: &Uint<N>, b: &Uint<N>, mask: Limb) -> (Uint<N>, Limb) {
    a.carrying_add(&b.bitand_limb(mask), Limb::ZERO)
}

/// a - b, and a limb of ones if that borrows.
pub fn subtract<const N: usize>(a: &Uint<N>, b: &Uint<N>) -> (Uint<N>, Limb) {
    a.borrowing_sub(b, Limb::ZERO)
}
