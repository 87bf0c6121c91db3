//! Compiles accesses at fixed offsets from SP. One check of the bounds serves them all until SP moves.

use super::compiler::Compiler;
use super::flags::{self, HostFlags};
use super::runtime::{FRAME, RAM, RAM_BYTES, guest};
use super::x86::Size::{Long, Word};
use super::x86::{Alu, Place, RAX, Test};
use crate::blocks::Op;
use crate::instruction::{Extension, Indexing, Instruction, Kind, PC, SP};
use crate::{RAM_BASE, Width};

/// How many bytes from SP an instruction needs, if it is such an access.
pub(super) fn reach(i: &Instruction) -> Option<u32> {
    let bytes = match i.kind {
        Kind::Load(width, _, Indexing::Offset) | Kind::Store(width, Indexing::Offset) => {
            width.bytes()
        }
        Kind::LoadDual(Indexing::Offset) | Kind::StoreDual(Indexing::Offset) => 8,
        _ => return None,
    };
    (i.n == SP && i.d != PC && i.imm as i32 >= 0).then(|| i.imm + bytes)
}

pub(super) fn may_move(i: &Instruction) -> bool {
    let may_write_back = !flags::is_pure(i) && reach(i).is_none();
    i.d == SP || i.a == SP || i.kind == Kind::AlignStack || (i.n == SP && may_write_back)
}

/// For each op, how many bytes from SP it and those after it need, until SP moves.
pub(super) fn frame_sizes(block: &[Op]) -> Vec<u32> {
    let mut sizes = vec![0; block.len() + 1];
    for (index, Op { instruction, .. }) in block.iter().enumerate().rev() {
        let later = if may_move(instruction) { 0 } else { sizes[index + 1] };
        sizes[index] = reach(instruction).unwrap_or(0).max(later);
    }
    sizes
}

impl Compiler<'_> {
    pub fn stack_transfer(&mut self, i: &Instruction, before: HostFlags) {
        if self.frame_is_checked {
            self.host_flags = before;
        } else {
            self.check_frame();
        }
        let [first, second] = [0, 4].map(|offset| Place::At(FRAME, (i.imm + offset) as i32));
        match i.kind {
            Kind::Load(width, extension, _) => self.load_into(i.d, first, width, extension),
            Kind::Store(width, _) => self.store_from(i.d, first, width),
            Kind::LoadDual(_) => {
                self.load_into(i.d, first, Width::Word, Extension::Zero);
                self.load_into(i.a, second, Width::Word, Extension::Zero);
            }
            _ => {
                self.store_from(i.d, first, Width::Word);
                self.store_from(i.a, second, Width::Word);
            }
        }
    }

    fn check_frame(&mut self) {
        let outside = self.detour(Self::hand_over);
        self.asm.load(Word, FRAME, guest(SP));
        self.asm.alu_constant(Alu::Sub, Word, FRAME, RAM_BASE);
        self.asm.lea(Long, RAX, Place::At(FRAME, self.ahead.frame_bytes as i32));
        self.asm.alu(Alu::Cmp, Long, RAX, RAM_BYTES);
        self.asm.jump_if(Test::ABOVE, outside);
        self.asm.alu(Alu::Add, Long, FRAME, RAM);
        self.frame_is_checked = true;
    }
}
