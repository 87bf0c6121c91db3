//! The guest's flags: which of them are worth storing, and how to test them.

use std::mem::offset_of;

use super::compiler::Compiler;
use super::runtime::field;
use super::x86::Size::{Byte, Long, Word};
use super::x86::{Alu, Place, RAX, RCX, Reg, Rotate, Test};
use crate::blocks::Op;
use crate::datapath::Datapath;
use crate::instruction::{Condition, DataOp, Instruction, Integer, Kind, Operand, Shift};

const RESULT: Place = field(offset_of!(Datapath, flags.result));
pub(super) const CARRY: Place = field(offset_of!(Datapath, flags.carry));
const OVERFLOW: Place = field(offset_of!(Datapath, flags.overflow));

/// A set of the guest's flags. N and Z are stored as one.
#[derive(Clone, Copy)]
pub(super) struct Flags(u8);

impl Flags {
    const NONE: Self = Self(0);
    const NZ: Self = Self(1);
    pub const C: Self = Self(2);
    const V: Self = Self(4);
    pub const ALL: Self = Self(7);

    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }
}

/// What the host's flags say about the guest's, so that a test need not go to memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum HostFlags {
    Stale,
    /// N and Z.
    Logical,
    /// All four.
    Sum,
    /// All four, with the carry inverted.
    Difference,
}

/// Whether an instruction compiles to code that always carries on to the next op.
pub(super) fn is_pure(i: &Instruction) -> bool {
    match i.kind {
        Kind::Data(_, Operand::Lsr | Operand::Asr, _) => i.imm < 32,
        Kind::ShiftByRegister(Shift::Ror, true) | Kind::Integer(Integer::Rbit) => false,
        Kind::Data(..) | Kind::ShiftByRegister(..) | Kind::Integer(_) => true,
        kind => matches!(kind, Kind::Nop | Kind::IfThen | Kind::AlignStack),
    }
}

/// The flags that an op reads, and those that it overwrites. Leaving the block reads them all.
fn usage(i: &Instruction) -> (Flags, Flags) {
    use DataOp::*;
    match i.kind {
        _ if !is_pure(i) => (Flags::ALL, Flags::NONE),
        Kind::Data(op, operand, sets_flags) => {
            let reads_carry = matches!(op, Adc | Sbc) || operand == Operand::Rrx;
            let written = match (op, operand) {
                _ if !sets_flags => Flags::NONE,
                (Add | Adc | Sub | Sbc | Rsb, _) => Flags::ALL,
                (_, Operand::Immediate | Operand::Register) => Flags::NZ,
                _ => Flags(Flags::NZ.0 | Flags::C.0),
            };
            (if reads_carry { Flags::C } else { Flags::NONE }, written)
        }
        // A shift by zero keeps the carry.
        Kind::ShiftByRegister(_, true) | Kind::Integer(Integer::Muls) => (Flags::NONE, Flags::NZ),
        _ => (Flags::NONE, Flags::NONE),
    }
}

/// For each op, the flags that may be read before they are next overwritten.
/// A guard reads them all, which also covers whatever its op would have overwritten.
pub(super) fn live_after(block: &[Op]) -> Vec<Flags> {
    let mut live = vec![Flags::ALL; block.len()];
    for (index, op) in block.iter().enumerate().skip(1).rev() {
        let (read, written) = usage(&op.instruction);
        live[index - 1] = Flags((live[index].0 & !written.0) | read.0);
    }
    live
}

impl Compiler<'_> {
    /// Stores N and Z. Keeps the host's flags, and uses RCX.
    pub fn store_result(&mut self, result: Reg) {
        if self.ahead.live.has(Flags::NZ) {
            self.asm.load_signed(Word, RCX, result);
            self.asm.store(Long, RESULT, RCX);
        }
    }

    pub fn store_carry(&mut self, test: Test) {
        if self.ahead.live.has(Flags::C) {
            self.asm.set_if(test, CARRY);
        }
    }

    pub fn store_overflow(&mut self) {
        if self.ahead.live.has(Flags::V) {
            self.asm.set_if(Test::OVERFLOW, OVERFLOW);
        }
    }

    /// Puts the guest's carry in the host's, the way round that `wanted` has it.
    pub fn load_carry(&mut self, now: HostFlags, wanted: HostFlags) {
        let in_host = matches!(now, HostFlags::Sum | HostFlags::Difference);
        if !in_host {
            self.asm.alu_constant(Alu::Cmp, Byte, CARRY, 1);
        }
        if wanted != if in_host { now } else { HostFlags::Difference } {
            self.asm.invert_carry();
        }
    }

    /// A host test that passes when `condition` does, or `None` if that is always.
    pub fn test(&mut self, condition: Condition, now: HostFlags) -> Option<Test> {
        use Condition::*;
        use HostFlags::*;
        // Conditions come in pairs, of which the second is the opposite of the first.
        let first = Condition::from_bits(condition as u32 & !1);
        self.host_flags = now;
        let test = match (first, now) {
            (Always, _) => return None,
            (Eq, Logical | Sum | Difference) => Test::ZERO,
            (Mi, Logical | Sum | Difference) => Test::SIGN,
            (Cs, Sum) => Test::BELOW,
            (Cs, Difference) => !Test::BELOW,
            (Hi, Difference) => Test::ABOVE,
            (Vs, Sum | Difference) => Test::OVERFLOW,
            (Ge, Sum | Difference) => !Test::LESS,
            (Gt, Sum | Difference) => Test::GREATER,
            _ => self.test_stored(first),
        };
        Some(if condition == first { test } else { !test })
    }

    fn test_stored(&mut self, condition: Condition) -> Test {
        self.host_flags = HostFlags::Stale;
        let (size, flag, test) = match condition {
            Condition::Eq => (Word, RESULT, Test::ZERO),
            Condition::Mi => (Long, RESULT, Test::SIGN),
            Condition::Cs => (Byte, CARRY, !Test::ZERO),
            Condition::Vs => (Byte, OVERFLOW, !Test::ZERO),
            compound => return self.test_compound(compound),
        };
        self.asm.alu_constant(Alu::Cmp, size, flag, 0);
        test
    }

    /// HI, GE or GT: gathers every reason to fail in AL.
    fn test_compound(&mut self, condition: Condition) -> Test {
        if condition == Condition::Hi {
            self.asm.load(Byte, RAX, CARRY);
            self.asm.alu_constant(Alu::Xor, Word, RAX, 1);
        } else {
            self.asm.load(Long, RAX, RESULT);
            self.asm.shift(Rotate::Shr, Long, RAX, 63);
            self.asm.alu(Alu::Xor, Byte, RAX, OVERFLOW);
        }
        if condition != Condition::Ge {
            self.asm.alu_constant(Alu::Cmp, Word, RESULT, 0);
            self.asm.set_if(Test::ZERO, RCX);
            self.asm.alu(Alu::Or, Byte, RAX, RCX);
        }
        Test::ZERO
    }
}
