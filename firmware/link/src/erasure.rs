//! A systematic Reed-Solomon code over GF(256), decoded in place.
//!
//! Byte by byte, symbol `x` is the value at `x` of the polynomial through the fragments, which are
//! symbols `0..m`. Any `m` symbols fix that polynomial. A set of symbols is a `u64` mask, and their
//! bytes lie in rising order of `x`.

use crate::frame::FRAGMENT_BYTES;

/// Fragments and parity in one chunk.
pub(crate) const MAX_SYMBOLS: u8 = 64;

pub(crate) type Symbol = [u8; FRAGMENT_BYTES];

/// Powers of the generator 2 modulo x⁸ + x⁴ + x³ + x² + 1, twice over, and their logarithms.
static TABLES: ([u8; 510], [u8; 256]) = {
    let (mut powers, mut logarithms) = ([0; 510], [0; 256]);
    let (mut exponent, mut value) = (0, 1u8);
    while exponent < 255 {
        (powers[exponent], powers[exponent + 255]) = (value, value);
        logarithms[value as usize] = exponent as u8;
        value = value << 1 ^ if value & 0x80 == 0 { 0 } else { 0x1D };
        exponent += 1;
    }
    (powers, logarithms)
};

/// The set of symbols `0..count`.
pub(crate) fn first(count: u8) -> u64 {
    1u64.checked_shl(count.into()).map_or(u64::MAX, |bit| bit - 1)
}

/// Symbol `x`, from the symbols in `known`. A short last symbol counts as padded with zeros.
pub(crate) fn symbol(x: u8, known: u64, bytes: &[u8]) -> Symbol {
    let (powers, logarithms) = &TABLES;
    let log = |value: u8| usize::from(logarithms[usize::from(value)]);
    let mut sum = [0; FRAGMENT_BYTES];
    for (point, source) in members(known).zip(bytes.chunks(FRAGMENT_BYTES)) {
        let others = members(known).filter(|&other| other != point);
        // Lagrange's weight is 1 at its own point, and 0 at the others.
        if point != x && known >> x & 1 == 1 {
            continue;
        }
        let log_weight =
            others.map(|other| 255 + log(x ^ other) - log(point ^ other)).sum::<usize>() % 255;
        for (total, &byte) in sum.iter_mut().zip(source).filter(|(_, byte)| **byte != 0) {
            *total ^= powers[log_weight + log(byte)];
        }
    }
    sum
}

/// Turns the symbols in `known` into as many fragments.
pub(crate) fn recover(mut known: u64, bytes: &mut [u8]) {
    for x in members(first(known.count_ones() as u8) & !known) {
        // Trade the last parity symbol for fragment `x`. Those before `x` are already in place.
        let fragment = symbol(x, known, bytes);
        let rest = &mut bytes[usize::from(x) * FRAGMENT_BYTES..];
        rest.copy_within(..rest.len() - FRAGMENT_BYTES, FRAGMENT_BYTES);
        rest[..FRAGMENT_BYTES].copy_from_slice(&fragment);
        known ^= 1 << known.ilog2() | 1 << x;
    }
}

fn members(mut set: u64) -> impl Iterator<Item = u8> {
    core::iter::from_fn(move || {
        let member = (set != 0).then(|| set.trailing_zeros() as u8)?;
        set &= set - 1;
        Some(member)
    })
}
