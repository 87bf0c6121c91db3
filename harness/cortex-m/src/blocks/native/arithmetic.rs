//! Compiles the data-processing instructions and shifts.

use super::compiler::{Compiler, host_or};
use super::flags::{CARRY, Flags, HostFlags};
use super::runtime::guest;
use super::x86::Size::{Byte, Long, Word};
use super::x86::{Alu, Place, RAX, RCX, Reg, Rotate, Test};
use crate::instruction::{DataOp, Instruction, Operand, Shift};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Constant(u32),
    Place(Place),
}

impl Compiler<'_> {
    pub fn data(
        &mut self,
        i: &Instruction,
        op: DataOp,
        operand: Operand,
        sets_flags: bool,
        before: HostFlags,
    ) {
        use DataOp::*;
        let logical = !matches!(op, Add | Adc | Sub | Sbc | Rsb);
        let shifts = !matches!(operand, Operand::Immediate | Operand::Rotated | Operand::Register);
        let spare = if matches!(op, Mov | Mvn) { host_or(i.d, RCX) } else { RCX };
        let mut y = self.operand(i, operand, spare, sets_flags && logical, before);
        if matches!(op, Bic | Orn | Mvn) {
            y = self.inverted(y, spare);
        }
        let (x, now) = (Source::Place(guest(i.n)), if shifts { HostFlags::Stale } else { before });
        let result = match (op, guest(i.n), y) {
            (Mov | Mvn, ..) => {
                self.fetch(spare, y);
                self.host_flags = now;
                spare
            }
            // LEA spares both a move and the host's flags.
            (Add | Sub, Place::Reg(base), Source::Constant(value)) if !sets_flags => {
                let offset = if op == Add { value } else { value.wrapping_neg() };
                self.asm.lea(Word, host_or(i.d, RAX), Place::At(base, offset as i32));
                self.host_flags = now;
                host_or(i.d, RAX)
            }
            (And | Bic, ..) => self.binary(Alu::And, i.d, x, y),
            (Orr | Orn, ..) => self.binary(Alu::Or, i.d, x, y),
            (Eor, ..) => self.binary(Alu::Xor, i.d, x, y),
            (Add, ..) => self.binary(Alu::Add, i.d, x, y),
            (Sub, ..) => self.binary(Alu::Sub, i.d, x, y),
            (Rsb, ..) => self.binary(Alu::Sub, i.d, y, x),
            (Adc, ..) => {
                self.load_carry(now, HostFlags::Sum);
                self.binary(Alu::Adc, i.d, x, y)
            }
            (Sbc, ..) => {
                self.load_carry(now, HostFlags::Difference);
                self.binary(Alu::Sbb, i.d, x, y)
            }
        };
        self.write(i.d, result);
        if sets_flags {
            self.store_flags(op, result);
        }
    }

    fn store_flags(&mut self, op: DataOp, result: Reg) {
        use DataOp::*;
        self.host_flags = match op {
            Add | Adc => HostFlags::Sum,
            Sub | Sbc | Rsb => HostFlags::Difference,
            _ => HostFlags::Logical,
        };
        if matches!(op, Mov | Mvn) {
            self.asm.test(Word, result);
        }
        if self.host_flags != HostFlags::Logical {
            self.store_carry(if self.host_flags == HostFlags::Sum {
                Test::BELOW
            } else {
                !Test::BELOW
            });
            self.store_overflow();
        }
        self.store_result(result);
    }

    /// The second operand, shifted in `spare` if need be. x86 shifts give the same carry as the guest's.
    fn operand(
        &mut self,
        i: &Instruction,
        operand: Operand,
        spare: Reg,
        sets_carry: bool,
        now: HostFlags,
    ) -> Source {
        let rotate = match operand {
            Operand::Rotated if sets_carry && self.ahead.live.has(Flags::C) => {
                self.asm.store_constant(Byte, CARRY, i.imm >> 31);
                return Source::Constant(i.imm);
            }
            Operand::Immediate | Operand::Rotated => return Source::Constant(i.imm),
            Operand::Register => return Source::Place(guest(i.m)),
            Operand::Lsl => Rotate::Shl,
            Operand::Lsr => Rotate::Shr,
            Operand::Asr => Rotate::Sar,
            Operand::Ror => Rotate::Ror,
            Operand::Rrx => {
                self.load_carry(now, HostFlags::Sum);
                Rotate::Rcr
            }
        };
        self.asm.load(Word, spare, guest(i.m));
        self.asm.shift(rotate, Word, spare, i.imm);
        if sets_carry {
            self.store_carry(Test::BELOW);
        }
        Source::Place(spare.into())
    }

    fn inverted(&mut self, source: Source, spare: Reg) -> Source {
        if let Source::Constant(value) = source {
            return Source::Constant(!value);
        }
        self.fetch(spare, source);
        self.asm.not(spare);
        Source::Place(spare.into())
    }

    fn fetch(&mut self, to: Reg, source: Source) {
        match source {
            Source::Constant(value) => self.asm.store_constant(Word, to, value),
            Source::Place(place) => self.asm.load(Word, to, place),
        }
    }

    /// Computes `x op y`, in the register of `d` where it can. Returns the register that it used.
    fn binary(&mut self, op: Alu, d: u8, x: Source, y: Source) -> Reg {
        let destination = Source::Place(guest(d));
        let commutes = !matches!(op, Alu::Sub | Alu::Sbb);
        let (x, y) = if y == destination && commutes { (y, x) } else { (x, y) };
        let result = if y == destination && x != y { RAX } else { host_or(d, RAX) };
        self.fetch(result, x);
        match y {
            Source::Constant(value) => self.asm.alu_constant(op, Word, result, value),
            Source::Place(place) => self.asm.alu(op, Word, result, place),
        }
        result
    }

    /// Shifts 64 bits wide, where amounts of 32 and more come out right, and zero keeps the carry.
    pub fn shift_by_register(&mut self, i: &Instruction, shift: Shift, sets_flags: bool) {
        self.asm.load(Byte, RCX, guest(i.m));
        if shift != Shift::Ror {
            self.asm.store_constant(Word, RAX, 63);
            self.asm.alu(Alu::Cmp, Word, RCX, RAX);
            self.asm.move_if(Test::ABOVE, RCX, RAX);
        }
        match shift {
            Shift::Asr => self.asm.load_signed(Word, RAX, guest(i.n)),
            _ => self.asm.load(Word, RAX, guest(i.n)),
        }
        let (rotate, size, raised) = match shift {
            Shift::Lsl => (Rotate::Shl, Long, 32),
            Shift::Lsr => (Rotate::Shr, Long, 0),
            Shift::Asr => (Rotate::Sar, Long, 0),
            Shift::Ror => (Rotate::Ror, Word, 0),
        };
        self.asm.shift(Rotate::Shl, Long, RAX, raised);
        if sets_flags {
            self.load_carry(HostFlags::Stale, HostFlags::Sum);
        }
        self.asm.shift_by_cl(rotate, size, RAX);
        if sets_flags {
            self.store_carry(Test::BELOW);
        }
        self.asm.shift(Rotate::Shr, Long, RAX, raised);
        self.write(i.d, RAX);
        if sets_flags {
            self.store_result(RAX);
        }
    }
}
