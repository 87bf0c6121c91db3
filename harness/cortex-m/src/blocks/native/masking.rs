//! Compiles the reads and writes of PRIMASK that open and close every critical section.

use std::mem::offset_of;

use super::compiler::Compiler;
use super::runtime::{field, guest};
use super::x86::Size::{Byte, Long, Word};
use super::x86::{Alu, Label, Place, RAX, RCX, Test};
use crate::datapath::Datapath;
use crate::instruction::Instruction;

const PRIMASK: Place = field(offset_of!(Datapath, nvic.primask));
const UNPRIVILEGED: Place = field(offset_of!(Datapath, unprivileged));
const PENDING: usize = offset_of!(Datapath, nvic.pending);
const ENABLED: usize = offset_of!(Datapath, nvic.enabled);

impl Compiler<'_> {
    pub fn read_primask(&mut self, i: &Instruction) {
        self.require_privilege();
        self.asm.load(Byte, RAX, PRIMASK);
        self.write(i.d, RAX);
    }

    pub fn write_primask(&mut self, i: &Instruction) {
        let unusual = self.require_privilege();
        for (register, half) in [(RAX, 0), (RCX, 8)] {
            self.asm.load(Long, register, field(PENDING + half));
            self.asm.alu(Alu::And, Long, register, field(ENABLED + half));
        }
        self.asm.alu(Alu::Or, Long, RAX, RCX);
        self.asm.jump_if(!Test::ZERO, unusual);
        self.asm.load(Word, RAX, guest(i.n));
        self.asm.alu_constant(Alu::Or, Word, RAX, i.imm);
        self.asm.alu_constant(Alu::And, Word, RAX, 1);
        self.asm.store(Byte, PRIMASK, RAX);
    }

    /// Returns the way out to the interpreter.
    fn require_privilege(&mut self) -> Label {
        let unusual = self.detour(Self::hand_over);
        self.asm.alu_constant(Alu::Cmp, Byte, UNPRIVILEGED, 0);
        self.asm.jump_if(!Test::ZERO, unusual);
        unusual
    }
}
