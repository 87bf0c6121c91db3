//! Compiles multiplies, divides, bit fields, extensions and byte reversals.

use super::compiler::Compiler;
use super::runtime::{CYCLES, guest};
use super::x86::Size::{Byte, Half, Long, Word};
use super::x86::{Alu, RAX, RCX, RDX, Rotate, Test};
use crate::instruction::{Instruction, Integer, ZERO};

impl Compiler<'_> {
    /// Each form leaves its result in EAX.
    pub fn integer(&mut self, i: &Instruction, op: Integer) {
        use Integer::*;
        match op {
            Umull | Smull | Umlal | Smlal | Umaal => return self.long_multiply(i, op),
            Mul | Muls | Mla | Mls => self.multiply(i, op),
            Movt | Bfi | Ubfx | Sbfx => self.bit_field(i, op),
            Uxtab | Uxtah | Sxtab | Sxtah => self.extend(i, op),
            Clz => {
                self.asm.store_constant(Word, RCX, 63);
                self.asm.highest_bit(RAX, guest(i.m));
                self.asm.move_if(Test::ZERO, RAX, RCX);
                self.asm.alu_constant(Alu::Xor, Word, RAX, 31);
            }
            Rev | Rev16 | Revsh => {
                self.asm.load(Word, RAX, guest(i.m));
                self.asm.swap_bytes(RAX);
                let rotate = if op == Revsh { Rotate::Sar } else { Rotate::Ror };
                self.asm.shift(rotate, Word, RAX, if op == Rev { 0 } else { 16 });
            }
            Rbit => return self.hand_over(),
        }
        self.write(i.d, RAX);
    }

    fn multiply(&mut self, i: &Instruction, op: Integer) {
        let product = if op == Integer::Mls { RCX } else { RAX };
        self.asm.load(Word, product, guest(i.n));
        self.asm.multiply(Word, product, guest(i.m));
        match op {
            Integer::Muls => self.store_result(RAX),
            Integer::Mla => self.asm.alu(Alu::Add, Word, RAX, guest(i.a)),
            Integer::Mls => {
                self.asm.load(Word, RAX, guest(i.a));
                self.asm.alu(Alu::Sub, Word, RAX, RCX);
            }
            _ => {}
        }
    }

    fn long_multiply(&mut self, i: &Instruction, op: Integer) {
        let factor = if matches!(op, Integer::Smull | Integer::Smlal) {
            self.asm.load_signed(Word, RAX, guest(i.n));
            self.asm.load_signed(Word, RCX, guest(i.m));
            RCX
        } else {
            self.asm.load(Word, RAX, guest(i.n));
            self.read(i.m, RCX)
        };
        self.asm.multiply(Long, RAX, factor);
        if !matches!(op, Integer::Umull | Integer::Smull) {
            let low = self.read(i.d, RCX);
            self.asm.alu(Alu::Add, Long, RAX, low);
            self.asm.load(Word, RCX, guest(i.a));
            self.asm.shift(Rotate::Shl, Long, RCX, if op == Integer::Umaal { 0 } else { 32 });
            self.asm.alu(Alu::Add, Long, RAX, RCX);
        }
        self.write(i.d, RAX);
        self.asm.shift(Rotate::Shr, Long, RAX, 32);
        self.write(i.a, RAX);
    }

    /// Unsigned, which is what 64-bit division comes down to.
    pub fn divide(&mut self, i: &Instruction) {
        let by_zero = self.detour(Self::hand_over);
        self.asm.load(Word, RCX, guest(i.m));
        self.asm.test(Word, RCX);
        self.asm.jump_if(Test::ZERO, by_zero);
        self.asm.load(Word, RAX, guest(i.n));
        self.asm.push(RDX);
        self.asm.store_constant(Word, RDX, 0);
        self.asm.divide(RCX);
        self.asm.pop(RDX);
        self.write(i.d, RAX);

        // `timing::division_extra`, from the quotient's highest bit, or -1 if it has none.
        self.asm.store_constant(Word, RCX, u32::MAX);
        self.asm.highest_bit(RAX, RAX.into());
        self.asm.move_if(Test::ZERO, RAX, RCX);
        self.asm.store_constant(Word, RCX, 10);
        self.asm.multiply(Word, RAX, RCX);
        self.asm.alu_constant(Alu::Add, Word, RAX, 10 + 31);
        self.asm.shift(Rotate::Shr, Word, RAX, 5);
        self.asm.alu_into(Alu::Add, Long, CYCLES, RAX);
    }

    fn bit_field(&mut self, i: &Instruction, op: Integer) {
        let (below, above) = (i.imm.trailing_zeros(), i.imm.leading_zeros());
        self.asm.load(Word, RAX, guest(if op == Integer::Movt { i.d } else { i.n }));
        match op {
            Integer::Movt => {
                self.asm.load(Half, RAX, RAX);
                self.asm.alu_constant(Alu::Or, Word, RAX, i.imm);
            }
            Integer::Bfi => {
                self.asm.shift(Rotate::Shl, Word, RAX, below);
                self.asm.alu(Alu::Xor, Word, RAX, guest(i.d));
                self.asm.alu_constant(Alu::And, Word, RAX, i.imm);
                self.asm.alu(Alu::Xor, Word, RAX, guest(i.d));
            }
            _ => {
                self.asm.shift(Rotate::Shl, Word, RAX, above);
                let rotate = if op == Integer::Sbfx { Rotate::Sar } else { Rotate::Shr };
                self.asm.shift(rotate, Word, RAX, above + below);
            }
        }
    }

    fn extend(&mut self, i: &Instruction, op: Integer) {
        self.asm.load(Word, RAX, guest(i.m));
        self.asm.shift(Rotate::Ror, Word, RAX, i.imm);
        let size = if matches!(op, Integer::Uxtab | Integer::Sxtab) { Byte } else { Half };
        if matches!(op, Integer::Sxtab | Integer::Sxtah) {
            self.asm.load_signed(size, RAX, RAX);
        } else {
            self.asm.load(size, RAX, RAX);
        }
        if i.n != ZERO {
            self.asm.alu(Alu::Add, Word, RAX, guest(i.n));
        }
    }
}
