//! Walks a block, and sends each op to the code that compiles its kind.

use super::flags::{self, Flags, HostFlags};
use super::runtime::{CYCLES, guest};
use super::x86::Size::{Long, Word};
use super::x86::{Alu, Assembler, Label, Place, RAX, Reg};
use super::{Code, stack};
use crate::blocks::Op;
use crate::instruction::{Condition, DISCARD, Instruction, Kind, SP};

/// Code for a rare case, which goes after the block so that the common case runs straight through.
type Detour<'a> = Box<dyn FnOnce(&mut Compiler<'a>) + 'a>;

/// What an op needs to know about the rest of its block.
#[derive(Clone, Copy)]
pub(super) struct Ahead {
    /// The flags that something may read after it.
    pub live: Flags,
    pub frame_bytes: u32,
}

pub(super) struct Compiler<'a> {
    pub asm: Assembler,
    pub code: &'a Code,
    pub flash: &'a [u8],
    pub op: &'a Op,
    pub ahead: Ahead,
    pub host_flags: HostFlags,
    pub frame_is_checked: bool,
    /// Whether control can reach the end of what has been emitted.
    pub reachable: bool,
    /// The guest address that each open jump is for, and where its displacement is.
    pub open_jumps: Vec<(u32, usize)>,
    detours: Vec<(Label, Detour<'a>)>,
}

/// The machine code of a block that will be placed at `origin`, and its open jumps.
pub(super) fn compile(
    code: &Code,
    block: &[Op],
    flash: &[u8],
    origin: usize,
) -> (Vec<u8>, Vec<(u32, usize)>) {
    let mut compiler = Compiler {
        asm: Assembler::at(origin),
        code,
        flash,
        op: &block[0],
        ahead: Ahead { live: Flags::ALL, frame_bytes: 0 },
        frame_is_checked: false,
        host_flags: HostFlags::Stale,
        reachable: true,
        open_jumps: Vec::new(),
        detours: Vec::new(),
    };
    let ahead = flags::live_after(block).into_iter().zip(stack::frame_sizes(block));
    let mut ops = block.iter().zip(ahead.map(|(live, frame_bytes)| Ahead { live, frame_bytes }));
    while let Some((op, ahead)) = ops.next().filter(|_| compiler.reachable) {
        match op.instruction.kind {
            Kind::SkipUnless(condition) => {
                compiler.guarded(
                    condition,
                    op.instruction.imm,
                    ops.next().expect("a guard has an op"),
                );
            }
            _ => compiler.emit(op, ahead),
        }
    }
    while let Some((label, detour)) = compiler.detours.pop() {
        compiler.asm.bind(label);
        detour(&mut compiler);
    }
    (compiler.asm.finish(), compiler.open_jumps)
}

impl<'a> Compiler<'a> {
    fn emit(&mut self, op: &'a Op, ahead: Ahead) {
        (self.op, self.ahead) = (op, ahead);
        let i = &op.instruction;
        // Most ops overwrite the host's flags. Those that do not, or that leave them useful, say so.
        let before = std::mem::replace(&mut self.host_flags, HostFlags::Stale);
        match i.kind {
            _ if flags::is_pure(i) => self.compute(i, before),
            _ if stack::reach(i).is_some() => self.stack_transfer(i, before),
            Kind::Load(..) | Kind::Store(..) | Kind::LoadDual(_) | Kind::StoreDual(_) => {
                self.transfer(i)
            }
            Kind::LoadMultiple(mode) => self.load_multiple(i, mode),
            Kind::StoreMultiple(mode) => self.store_multiple(i, mode),
            Kind::Divide { signed: false } => self.divide(i),
            Kind::ReadPrimask => self.read_primask(i),
            Kind::WritePrimask => self.write_primask(i),
            _ => self.branch(i, before),
        }
        self.frame_is_checked &= !stack::may_move(i);
    }

    fn compute(&mut self, i: &Instruction, before: HostFlags) {
        match i.kind {
            Kind::Data(op, operand, sets_flags) => self.data(i, op, operand, sets_flags, before),
            Kind::ShiftByRegister(shift, sets_flags) => {
                self.shift_by_register(i, shift, sets_flags)
            }
            Kind::Integer(op) => self.integer(i, op),
            Kind::AlignStack => self.asm.alu_constant(Alu::And, Word, guest(SP), !3),
            _ => self.host_flags = before,
        }
    }

    fn guarded(&mut self, condition: Condition, refund: u32, (op, ahead): (&'a Op, Ahead)) {
        let Some(test) = self.test(condition, self.host_flags) else { return self.emit(op, ahead) };
        let (before, after) = (self.host_flags, self.asm.label());
        let skip = if refund == 0 {
            after
        } else {
            self.detour(move |this| {
                this.asm.alu_constant(Alu::Sub, Long, CYCLES, refund);
                this.asm.jump(after);
            })
        };
        self.asm.jump_if(!test, skip);
        let frame_was_checked = self.frame_is_checked;
        self.emit(op, ahead);
        self.asm.bind(after);
        self.frame_is_checked &= frame_was_checked;
        self.reachable = true;
        if refund != 0 || self.host_flags != before {
            self.host_flags = HostFlags::Stale;
        }
    }

    pub fn detour(&mut self, emit: impl FnOnce(&mut Self) + 'a) -> Label {
        let (label, op) = (self.asm.label(), self.op);
        let detour = move |this: &mut Self| {
            this.op = op;
            emit(this);
        };
        self.detours.push((label, Box::new(detour)));
        label
    }

    /// Leaves this op and the rest of its block to the interpreter.
    pub fn hand_over(&mut self) {
        self.asm.load_pointer(RAX, self.op);
        let routine = self.asm.label_at(self.code.routines.hand_over);
        self.asm.jump(routine);
        self.reachable = false;
    }

    pub fn call(&mut self, routine: usize) {
        let routine = self.asm.label_at(routine);
        self.asm.call(routine);
    }

    /// The host register that holds a guest register, after loading it into `spare` if none does.
    pub fn read(&mut self, register: u8, spare: Reg) -> Reg {
        let host = host_or(register, spare);
        self.asm.load(Word, host, guest(register));
        host
    }

    pub fn write(&mut self, register: u8, from: Reg) {
        if register != DISCARD {
            self.asm.store(Word, guest(register), from);
        }
    }
}

/// The host register that holds a guest register, or `spare` if none does.
pub(super) fn host_or(register: u8, spare: Reg) -> Reg {
    match guest(register) {
        Place::Reg(host) => host,
        _ => spare,
    }
}
