//! Builds blocks.

use super::{Op, threaded};
use crate::Flash;
use crate::accelerator::line_of;
use crate::datapath::Datapath;
use crate::decode::{Decoded, decode};
use crate::instruction::{Condition, DataOp, Instruction, ItState, Kind, Operand, PC, SP};
use crate::timing;

/// A block ends at the first convenient point after this many cycles, which bounds interrupt latency.
const CYCLES_WANTED: u8 = 64;
/// It ends here even between two loads. An IT block more still fits in a `u8`.
const CYCLES_ALLOWED: u8 = 128;

/// The block that starts at the core's PC.
pub(super) fn block(core: &Datapath) -> Vec<Op> {
    let mut builder = Builder::new(core, None, true);
    while builder.push_instruction() && !builder.is_long_enough() {}
    let mut ops = builder.finish();
    ops.shrink_to_fit();
    ops
}

/// A block of one instruction, and the register that it loads.
pub(super) fn single(core: &Datapath, direct: bool) -> (Vec<Op>, Option<u8>) {
    let mut builder = Builder::new(core, core.just_loaded, direct);
    builder.push_instruction();
    let loaded = builder.just_loaded;
    (builder.finish(), loaded)
}

struct Builder<'a> {
    core: &'a Datapath,
    direct: bool,
    in_flash: bool,
    just_loaded: Option<u8>,
    /// The position and the totals that the next op gets.
    next: Op,
    ops: Vec<Op>,
}

impl<'a> Builder<'a> {
    fn new(core: &'a Datapath, just_loaded: Option<u8>, direct: bool) -> Self {
        let offset = Flash::offset_of(core.pc);
        let in_flash = (offset as usize) < core.flash.bytes().len();
        let next = Op {
            handler: threaded::defer,
            instruction: Instruction::of(Kind::Nop),
            pc: core.pc,
            // Outside flash the range of lines is empty.
            first_line: if in_flash { line_of(offset) } else { 1 },
            last_line: 0,
            cycles_before: 0,
            instructions_before: 0,
            length: 0,
            it: core.it,
        };
        Self { core, direct, in_flash, just_loaded, next, ops: Vec::new() }
    }

    fn is_long_enough(&self) -> bool {
        let limit = if self.just_loaded.is_some() { CYCLES_ALLOWED } else { CYCLES_WANTED };
        self.next.cycles_before >= limit && !self.next.it.in_block()
    }

    /// Adds the next instruction. Returns whether control can pass to the one after it.
    fn push_instruction(&mut self) -> bool {
        let Op { pc, it, .. } = self.next;
        let Decoded { instruction, length } = decode(self.core.memory_from(pc), pc, it);
        let cycles = timing::cycles(&instruction, self.just_loaded);
        if self.in_flash {
            self.next.last_line = line_of(pc + u32::from(length) - 1);
        }

        let conditional = it.in_block() && instruction.kind != Kind::Breakpoint;
        if conditional {
            // An instruction that is skipped takes one cycle, so the guard gives back the rest.
            let guard = Instruction::of(Kind::SkipUnless(it.condition()));
            self.push(guard.imm(u32::from(cycles) - 1), 0);
        }
        let has_handler = self.push(instruction, length);
        if may_misalign_stack(&instruction) {
            self.push(Instruction::of(Kind::AlignStack), 0);
        }

        self.just_loaded = timing::loaded_by(&instruction).filter(|_| !conditional);
        self.next.pc = pc.wrapping_add(length.into());
        self.next.it = if instruction.kind == Kind::IfThen {
            ItState(instruction.imm as u8)
        } else {
            it.advanced()
        };
        self.next.cycles_before += cycles;
        self.next.instructions_before += 1;
        conditional || (has_handler && !always_branches(&instruction))
    }

    /// Returns whether the op can run without being deferred.
    fn push(&mut self, instruction: Instruction, length: u8) -> bool {
        let handler = threaded::handler(&instruction, self.direct);
        self.ops.push(Op {
            handler: handler.unwrap_or(threaded::defer),
            instruction,
            length,
            ..self.next
        });
        handler.is_some()
    }

    fn finish(mut self) -> Vec<Op> {
        self.push(Instruction::of(Kind::EndOfBlock), 0);
        self.ops
    }
}

fn always_branches(i: &Instruction) -> bool {
    match i.kind {
        Kind::LoadMultiple(_) => i.imm & (1 << PC) != 0,
        Kind::Branch(condition) => condition == Condition::Always,
        Kind::Call
        | Kind::BranchExchange
        | Kind::CallExchange
        | Kind::Jump
        | Kind::TableBranch(_) => true,
        _ => false,
    }
}

/// The low two bits of SP ignore writes. Clearing them after these few spares every other op a check.
fn may_misalign_stack(i: &Instruction) -> bool {
    let odd_step = i.n == SP && !i.imm.is_multiple_of(4);
    match i.kind {
        Kind::Data(DataOp::Add | DataOp::Sub, Operand::Immediate | Operand::Rotated, _) => {
            i.d == SP && (i.n != SP || odd_step)
        }
        Kind::Load(_, _, mode) => i.d == SP || (mode.writes_back() && odd_step),
        Kind::Store(_, mode) => mode.writes_back() && odd_step,
        Kind::LoadMultiple(_) | Kind::StoreMultiple(_) | Kind::StoreDual(_) => false,
        _ => i.d == SP || i.a == SP,
    }
}
