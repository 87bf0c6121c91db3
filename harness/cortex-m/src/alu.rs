//! Integer operations on registers.
//!
//! These are inlined into handlers whose operation is a constant, so each `match` folds to one arm.

use crate::datapath::Datapath;
use crate::instruction::{DataOp, Instruction, Integer, Operand, Shift};

/// Shifts by fewer than 64 places. Returns the result and the last bit shifted out.
#[inline(always)]
fn shift(kind: Shift, value: u32, amount: u32) -> (u32, bool) {
    match kind {
        Shift::Lsl => {
            let wide = u64::from(value).wrapping_shl(amount);
            (wide as u32, (wide >> 32) & 1 == 1)
        }
        Shift::Lsr => {
            let wide = u64::from(value);
            (wide.wrapping_shr(amount) as u32, (wide << 1).wrapping_shr(amount) & 1 == 1)
        }
        Shift::Asr => {
            let wide = i64::from(value as i32);
            (wide.wrapping_shr(amount) as u32, (wide << 1).wrapping_shr(amount) & 1 == 1)
        }
        Shift::Ror => {
            let result = value.rotate_right(amount);
            (result, result >> 31 == 1)
        }
    }
}

impl Datapath {
    /// The second operand, and the shifter's carry if it makes one.
    #[inline(always)]
    fn operand(&self, i: &Instruction, operand: Operand) -> (u32, Option<bool>) {
        let m = self.r[i.m];
        let (value, carry) = match operand {
            Operand::Immediate => return (i.imm, None),
            Operand::Register => return (m, None),
            Operand::Rotated => (i.imm, i.imm >> 31 == 1),
            Operand::Lsl => shift(Shift::Lsl, m, i.imm),
            Operand::Lsr => shift(Shift::Lsr, m, i.imm),
            Operand::Asr => shift(Shift::Asr, m, i.imm),
            Operand::Ror => shift(Shift::Ror, m, i.imm),
            Operand::Rrx => ((u32::from(self.flags.carry) << 31) | (m >> 1), m & 1 == 1),
        };
        (value, Some(carry))
    }

    #[inline(always)]
    pub fn data(&mut self, i: &Instruction, op: DataOp, operand: Operand, set_flags: bool) {
        let (x, (y, shifter_carry)) = (self.r[i.n], self.operand(i, operand));
        let logical = |result| (result, shifter_carry, None);
        let add = |x: u32, y: u32, carry: bool| {
            let (result, carry_out) = x.carrying_add(y, carry);
            (result, Some(carry_out), Some(((x ^ result) & (y ^ result)) >> 31 == 1))
        };
        let subtract = |x: u32, y: u32| {
            let (result, overflow) = (x as i32).overflowing_sub(y as i32);
            (result as u32, Some(x >= y), Some(overflow))
        };
        let (result, carry, overflow) = match op {
            DataOp::And => logical(x & y),
            DataOp::Bic => logical(x & !y),
            DataOp::Orr => logical(x | y),
            DataOp::Orn => logical(x | !y),
            DataOp::Eor => logical(x ^ y),
            DataOp::Mov => logical(y),
            DataOp::Mvn => logical(!y),
            DataOp::Add => add(x, y, false),
            DataOp::Adc => add(x, y, self.flags.carry),
            DataOp::Sub => subtract(x, y),
            DataOp::Sbc => add(x, !y, self.flags.carry),
            DataOp::Rsb => subtract(y, x),
        };
        self.r[i.d] = result;
        if set_flags {
            self.flags.set_result(result);
            self.flags.carry = carry.unwrap_or(self.flags.carry);
            self.flags.overflow = overflow.unwrap_or(self.flags.overflow);
        }
    }

    #[inline(always)]
    pub fn shift_by_register(&mut self, i: &Instruction, kind: Shift, set_flags: bool) {
        let (value, amount) = (self.r[i.n], self.r[i.m] & 0xFF);
        let (result, carry) =
            shift(kind, value, if kind == Shift::Ror { amount } else { amount.min(63) });
        self.r[i.d] = result;
        if set_flags {
            self.flags.set_result(result);
            self.flags.carry = if amount == 0 { self.flags.carry } else { carry };
        }
    }

    #[inline(always)]
    pub fn integer(&mut self, i: &Instruction, op: Integer) {
        let (d, n, m, a) = (self.r[i.d], self.r[i.n], self.r[i.m], self.r[i.a]);
        let unsigned = u64::from(n) * u64::from(m);
        let signed = (i64::from(n as i32) * i64::from(m as i32)) as u64;
        let rotated = m.rotate_right(i.imm);
        let (below, above) = (i.imm.trailing_zeros(), i.imm.leading_zeros());
        let result = match op {
            Integer::Umull => return self.set_long(i, unsigned),
            Integer::Smull => return self.set_long(i, signed),
            Integer::Umlal => return self.set_long(i, unsigned.wrapping_add(self.long(i))),
            Integer::Smlal => return self.set_long(i, signed.wrapping_add(self.long(i))),
            Integer::Umaal => return self.set_long(i, unsigned + u64::from(d) + u64::from(a)),
            Integer::Mul | Integer::Muls => n.wrapping_mul(m),
            Integer::Mla => a.wrapping_add(n.wrapping_mul(m)),
            Integer::Mls => a.wrapping_sub(n.wrapping_mul(m)),
            Integer::Movt => (d & 0xFFFF) | i.imm,
            Integer::Bfi => (d & !i.imm) | (n.wrapping_shl(below) & i.imm),
            Integer::Ubfx => (n & i.imm).wrapping_shr(below),
            Integer::Sbfx => (n.wrapping_shl(above) as i32).wrapping_shr(above + below) as u32,
            Integer::Uxtab => n.wrapping_add(rotated & 0xFF),
            Integer::Uxtah => n.wrapping_add(rotated & 0xFFFF),
            Integer::Sxtab => n.wrapping_add(rotated as i8 as u32),
            Integer::Sxtah => n.wrapping_add(rotated as i16 as u32),
            Integer::Clz => m.leading_zeros(),
            Integer::Rbit => m.reverse_bits(),
            Integer::Rev => m.swap_bytes(),
            Integer::Rev16 => m.swap_bytes().rotate_right(16),
            Integer::Revsh => (m as i16).swap_bytes() as u32,
        };
        self.r[i.d] = result;
        if op == Integer::Muls {
            self.flags.set_result(result);
        }
    }

    /// Division by zero gives zero. The caller traps it first if CCR asks for that.
    pub fn divide(&mut self, i: &Instruction, signed: bool) {
        let widen = |value: u32| if signed { i64::from(value as i32) } else { i64::from(value) };
        let quotient = widen(self.r[i.n]).checked_div(widen(self.r[i.m])).unwrap_or(0);
        self.r[i.d] = quotient as u32;
        self.charge(crate::timing::division_extra(quotient.unsigned_abs() as u32));
    }

    #[inline(always)]
    pub fn long(&self, i: &Instruction) -> u64 {
        (u64::from(self.r[i.a]) << 32) | u64::from(self.r[i.d])
    }

    #[inline(always)]
    pub fn set_long(&mut self, i: &Instruction, value: u64) {
        self.r[i.d] = value as u32;
        self.r[i.a] = (value >> 32) as u32;
    }
}
