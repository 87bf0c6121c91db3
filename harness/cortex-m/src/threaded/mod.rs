//! The fast path: straight runs of code are decoded once into blocks of [`Op`]s.
//!
//! Each op holds a handler specialised for its operation, which ends by tail-calling the next one.
//! Cycles are summed when a block is built, and charged once on the way out. An untaken branch stays
//! in its block, and a taken one jumps straight into the next. Whatever needs more than registers,
//! RAM and flash is *deferred*: handed back, untouched, to [`Cpu::execute`](crate::Cpu).

/// Matches `$value` against the listed constants, and gives `$body` the one it equals as `$name`.
macro_rules! specialise {
    ($name:ident: bool = $value:expr => $body:expr) => {
        if $value {
            const $name: bool = true;
            $body
        } else {
            const $name: bool = false;
            $body
        }
    };
    ($name:ident: $type:ident[$($variant:ident),+] = $value:expr => $body:expr) => {
        match $value {
            $($type::$variant => {
                const $name: $type = $type::$variant;
                $body
            })+
        }
    };
}

mod branch;
mod cache;
mod compute;
mod memory;
mod translate;

use std::ptr::NonNull;

pub(crate) use cache::BlockCache;

use crate::FLASH_BASE;
use crate::datapath::Datapath;
use crate::decode::Decoded;
use crate::instruction::{Instruction, ItState};

/// Bounds the depth of the host's stack in builds that do not turn tail calls into jumps.
const MAX_CHAIN_CYCLES: u64 = if cfg!(debug_assertions) { 256 } else { 2048 };

/// Runs an op and those after it. Returns the op that was deferred, if one was.
type Handler = fn(&mut Datapath, Cursor) -> Option<Cursor>;

#[derive(Clone, Copy)]
struct Op {
    handler: Handler,
    instruction: Instruction,
    pc: u32,
    /// The flash lines from the start of the block to the end of this instruction.
    first_line: u16,
    last_line: u16,
    /// What the block has cost before this instruction.
    cycles_before: u8,
    instructions_before: u8,
    length: u8,
    it: ItState,
}

/// A position in a block.
///
/// Cursors exist only during [`run`], which borrows the block or the flash that owns it, and no
/// handler changes flash. Every block ends in an op that does not step forward, and an op that
/// skips its successor is followed by at least two more.
#[derive(Clone, Copy)]
struct Cursor(NonNull<Op>);

impl Cursor {
    fn at_start(block: &[Op]) -> Self {
        Self(NonNull::from(block).cast())
    }

    #[inline(always)]
    fn next(self) -> Self {
        // SAFETY: the last op of a block never calls this, so the result is in the same block.
        Self(unsafe { self.0.add(1) })
    }

    #[inline(always)]
    fn run(self, core: &mut Datapath) -> Option<Self> {
        (self.handler)(core, self)
    }

    /// Charges for the block so far, and for fetching this instruction.
    #[inline(always)]
    fn settle(self, core: &mut Datapath) {
        let stall = core.accelerator.fetch(self.first_line, self.last_line);
        core.charge(u64::from(self.cycles_before) + stall);
        core.instructions += u64::from(self.instructions_before);
    }
}

impl std::ops::Deref for Cursor {
    type Target = Op;

    #[inline(always)]
    fn deref(&self) -> &Op {
        // SAFETY: a cursor points into a live block that nothing writes to, as its type describes.
        unsafe { self.0.as_ref() }
    }
}

/// Blocks start in flash proper and outside IT blocks. Other code is decoded as it runs.
pub(crate) fn can_run_blocks(core: &Datapath) -> bool {
    !core.it.in_block() && (core.pc.wrapping_sub(FLASH_BASE) as usize) < core.flash.bytes().len()
}

/// Runs at least one block, and stops at the end of one, by `until_cycle` or soon after.
pub(crate) fn run_blocks(core: &mut Datapath, until_cycle: u64) -> Option<Decoded> {
    core.chain_until = until_cycle.min(core.cycles.saturating_add(MAX_CHAIN_CYCLES));
    core.just_loaded = None;
    let pc = core.pc;
    if let Some(block) = core.flash.blocks().get(pc) {
        return run(core, block);
    }
    let block = translate::block(core);
    let deferred = run(core, Cursor::at_start(&block));
    core.flash.blocks().insert(pc, block);
    deferred
}

/// Runs one instruction from anywhere. Without `direct`, every access to memory is deferred.
pub(crate) fn run_one(core: &mut Datapath, direct: bool) -> Option<Decoded> {
    core.chain_until = 0;
    let (block, loaded) = translate::single(core, direct);
    let deferred = run(core, Cursor::at_start(&block));
    core.just_loaded = loaded.filter(|_| deferred.is_none());
    deferred
}

fn run(core: &mut Datapath, block: Cursor) -> Option<Decoded> {
    core.it = ItState::default();
    let op = block.run(core)?;
    op.settle(core);
    (core.pc, core.it) = (op.pc, op.it);
    Some(Decoded { instruction: op.instruction, length: op.length })
}

fn defer(_: &mut Datapath, op: Cursor) -> Option<Cursor> {
    Some(op)
}
