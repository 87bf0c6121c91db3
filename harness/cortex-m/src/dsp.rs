//! Saturating, packed and halfword operations.

use crate::datapath::Datapath;
use crate::instruction::{Dsp, Instruction, Lanes, Overflow};

/// Lane `index` of a word that is cut into lanes of `bits`.
fn lane(word: u32, index: u32, bits: u32, signed: bool) -> i64 {
    let top = word << (32 - bits * (index + 1));
    if signed { i64::from(top as i32 >> (32 - bits)) } else { i64::from(top >> (32 - bits)) }
}

fn half(word: u32, index: u32) -> i64 {
    lane(word, index & 1, 16, true)
}

fn whole(word: u32) -> i64 {
    i64::from(word as i32)
}

/// Builds a word from the low `bits` of each lane's value.
fn pack(bits: u32, mut value: impl FnMut(u32) -> i64) -> u32 {
    (0..32 / bits)
        .fold(0, |word, index| word | ((value(index) as u32 & ((1 << bits) - 1)) << (index * bits)))
}

fn clamp(value: i64, bits: u32, signed: bool) -> i64 {
    if signed {
        value.clamp(-1 << (bits - 1), (1 << (bits - 1)) - 1)
    } else {
        value.clamp(0, (1 << bits) - 1)
    }
}

impl Datapath {
    pub fn dsp(&mut self, i: &Instruction, op: Dsp) {
        let (n, m) = (self.r[i.n], self.r[i.m]);
        self.r[i.d] = match op {
            Dsp::Parallel(lanes, overflow) => self.parallel(n, m, lanes, overflow),
            Dsp::Saturating { subtract, double } => {
                let n = if double { self.saturate(2 * whole(n), 32, true) } else { whole(n) };
                self.saturate(if subtract { whole(m) - n } else { whole(m) + n }, 32, true) as u32
            }
            Dsp::Saturate { signed } => {
                let left = i.imm as i32;
                let shifted = if left < 0 { whole(n) >> -left } else { whole(n << left) };
                self.saturate(shifted, i.a.into(), signed) as u32
            }
            Dsp::Saturate16 { signed } => {
                pack(16, |index| self.saturate(half(n, index), i.a.into(), signed))
            }
            Dsp::Extend16 { signed } => {
                pack(16, |index| half(n, index) + lane(m.rotate_right(i.imm), 2 * index, 8, signed))
            }
            Dsp::Pkhbt => (n & 0xFFFF) | ((m << i.imm) & 0xFFFF_0000),
            Dsp::Pkhtb => (n & 0xFFFF_0000) | ((m as i32 >> i.imm) as u32 & 0xFFFF),
            Dsp::Sel => pack(8, |index| {
                lane(
                    if (self.flags.greater_or_equal >> index) & 1 == 1 { n } else { m },
                    index,
                    8,
                    false,
                )
            }),
            Dsp::Usada8 => (0..4).fold(self.r[i.a], |sum, index| {
                sum.wrapping_add(lane(n, index, 8, false).abs_diff(lane(m, index, 8, false)) as u32)
            }),
            Dsp::Smlaxy => self.accumulate(i, half(n, i.imm >> 1) * half(m, i.imm)),
            Dsp::Smlawy => self.accumulate(i, (whole(n) * half(m, i.imm)) >> 16),
            Dsp::Smlalxy => return self.accumulate_long(i, half(n, i.imm >> 1) * half(m, i.imm)),
            Dsp::Dual { subtract, long } => {
                let (low, high) = (half(n, 0) * half(m, i.imm), half(n, 1) * half(m, !i.imm));
                let sum = if subtract { low - high } else { low + high };
                if long {
                    return self.accumulate_long(i, sum);
                }
                self.accumulate(i, sum)
            }
            Dsp::MostSignificant { subtract } => {
                let product = if subtract { -whole(n) } else { whole(n) } * whole(m);
                let rounding = i64::from(i.imm & 1) << 31;
                ((whole(self.r[i.a]) << 32).wrapping_add(product + rounding) >> 32) as u32
            }
        };
    }

    fn saturate(&mut self, value: i64, bits: u32, signed: bool) -> i64 {
        let result = clamp(value, bits, signed);
        self.flags.saturated |= result != value;
        result
    }

    /// Wraps on overflow, but sets Q.
    fn accumulate(&mut self, i: &Instruction, product: i64) -> u32 {
        let sum = product + whole(self.r[i.a]);
        self.flags.saturated |= i32::try_from(sum).is_err();
        sum as u32
    }

    fn accumulate_long(&mut self, i: &Instruction, product: i64) {
        self.set_long(i, self.long(i).wrapping_add_signed(product));
    }

    fn parallel(&mut self, n: u32, m: u32, lanes: Lanes, overflow: Overflow) -> u32 {
        use Overflow::*;
        // One bit for each lane that subtracts.
        let (bits, m, subtracting) = match lanes {
            Lanes::Add8 => (8, m, 0b0000),
            Lanes::Sub8 => (8, m, 0b1111),
            Lanes::Add16 => (16, m, 0b00),
            Lanes::Sub16 => (16, m, 0b11),
            Lanes::Asx => (16, m.rotate_right(16), 0b01),
            Lanes::Sax => (16, m.rotate_right(16), 0b10),
        };
        let signed = matches!(overflow, SignedWrap | SignedSaturate | SignedHalve);
        pack(bits, |index| {
            let (x, y) = (lane(n, index, bits, signed), lane(m, index, bits, signed));
            let subtracts = (subtracting >> index) & 1 == 1;
            let value = if subtracts { x - y } else { x + y };
            match overflow {
                SignedSaturate | UnsignedSaturate => clamp(value, bits, signed),
                SignedHalve | UnsignedHalve => value >> 1,
                SignedWrap | UnsignedWrap => {
                    let set = value >= if signed || subtracts { 0 } else { 1 << bits };
                    let mask = if bits == 8 { 1 << index } else { 3 << (2 * index) };
                    let flags = &mut self.flags.greater_or_equal;
                    *flags = if set { *flags | mask } else { *flags & !mask };
                    value
                }
            }
        })
    }
}
