//! Handlers for operations on registers.

use super::{Cursor, Handler};
use crate::datapath::Datapath;
use crate::instruction::{DataOp, Integer, Kind, Operand, SP, Shift};

/// A handler that calls one method of the datapath, then goes on to the next op.
macro_rules! calling {
    ($method:ident($($argument:expr),+)) => {
        |core: &mut Datapath, op: Cursor| {
            core.$method(&op.instruction, $($argument),+);
            op.next().run(core)
        }
    };
}

pub(super) fn handler(kind: Kind) -> Option<Handler> {
    Some(match kind {
        Kind::Data(op, operand, flags) => data(op, operand, flags),
        Kind::ShiftByRegister(shift, flags) => {
            specialise!(SHIFT: Shift[Lsl, Lsr, Asr, Ror] = shift =>
            specialise!(FLAGS: bool = flags => calling!(shift_by_register(SHIFT, FLAGS))))
        }
        Kind::Integer(op) => specialise!(OP: Integer[
            Mul, Muls, Mla, Mls, Umull, Smull, Umlal, Smlal, Umaal, Movt, Bfi, Ubfx, Sbfx,
            Uxtab, Uxtah, Sxtab, Sxtah, Clz, Rbit, Rev, Rev16, Revsh
        ] = op => calling!(integer(OP))),
        Kind::Dsp(_) => dsp,
        Kind::Divide { signed } => specialise!(SIGNED: bool = signed => divide::<SIGNED>),
        Kind::Nop | Kind::IfThen => |core, op| op.next().run(core),
        Kind::ReadPrimask => read_primask,
        Kind::WritePrimask => write_primask,
        Kind::AlignStack => align_stack,
        _ => return None,
    })
}

fn data(op: DataOp, operand: Operand, flags: bool) -> Handler {
    specialise!(OP: DataOp[And, Bic, Orr, Orn, Eor, Mov, Mvn, Add, Adc, Sub, Sbc, Rsb] = op =>
        specialise!(OPERAND: Operand[Immediate, Rotated, Register, Lsl, Lsr, Asr, Ror, Rrx] = operand =>
            specialise!(FLAGS: bool = flags => calling!(data(OP, OPERAND, FLAGS)))))
}

fn dsp(core: &mut Datapath, op: Cursor) -> Option<Cursor> {
    if let Kind::Dsp(operation) = op.instruction.kind {
        core.dsp(&op.instruction, operation);
    }
    op.next().run(core)
}

fn divide<const SIGNED: bool>(core: &mut Datapath, op: Cursor) -> Option<Cursor> {
    if core.r[op.instruction.m] == 0 {
        return Some(op);
    }
    core.divide(&op.instruction, SIGNED);
    op.next().run(core)
}

fn read_primask(core: &mut Datapath, op: Cursor) -> Option<Cursor> {
    if core.unprivileged {
        return Some(op);
    }
    core.r[op.instruction.d] = core.nvic.primask.into();
    op.next().run(core)
}

fn write_primask(core: &mut Datapath, op: Cursor) -> Option<Cursor> {
    if core.unprivileged || !core.nvic.is_quiet() {
        return Some(op);
    }
    core.nvic.primask = (core.r[op.instruction.n] | op.instruction.imm) & 1 == 1;
    op.next().run(core)
}

fn align_stack(core: &mut Datapath, op: Cursor) -> Option<Cursor> {
    core.r[SP] &= !3;
    op.next().run(core)
}
