//! 16-bit encodings.

use super::{Bits, UNDEFINED, constant, data, hint, multiple, shifted, sign_extend};
use crate::Width::{Byte, Half, Word};
use crate::instruction::DataOp::*;
use crate::instruction::Extension::{Sign, Zero};
use crate::instruction::Operand::{Immediate, Register};
use crate::instruction::{
    Condition, Indexing, Instruction, Integer, Kind, Multiple, PC, SP, Shift, ZERO,
};

const ASCENDING: Multiple = Multiple { decrement: false, writeback: true };
const DESCENDING: Multiple = Multiple { decrement: true, writeback: true };

pub(super) fn decode(h: Bits, pc: u32, in_it_block: bool) -> Instruction {
    let flags = !in_it_block;
    let (low, middle, high) = (h.low_register(0), h.low_register(3), h.low_register(8));
    let (imm5, imm8) = (h.field(10, 6), h.field(7, 0));
    let transfer = |width, n, offset| {
        let kind = if h.bit(11) {
            Kind::Load(width, Zero, Indexing::Offset)
        } else {
            Kind::Store(width, Indexing::Offset)
        };
        Instruction::of(kind).n(n).imm(offset)
    };
    match h.field(15, 11) {
        shift @ 0..=2 => shifted(Mov, shift, imm5, flags).d(low).m(middle),
        3 => {
            let op = if h.bit(9) { Sub } else { Add };
            let operation = if h.bit(10) {
                data(op, Immediate, flags).imm(h.field(8, 6))
            } else {
                data(op, Register, flags).m(h.low_register(6))
            };
            operation.d(low).n(middle)
        }
        4 => data(Mov, Immediate, flags).d(high).imm(imm8),
        5 => data(Sub, Immediate, true).n(high).imm(imm8),
        6 => data(Add, Immediate, flags).d(high).n(high).imm(imm8),
        7 => data(Sub, Immediate, flags).d(high).n(high).imm(imm8),
        8 if h.bit(10) => high_registers(h, pc),
        8 => two_registers(h, flags),
        9 => transfer(Word, ZERO, (pc & !3).wrapping_add(imm8 * 4)).d(high),
        10 | 11 => register_offset(h),
        12 | 13 => transfer(Word, middle, imm5 * 4).d(low),
        14 | 15 => transfer(Byte, middle, imm5).d(low),
        16 | 17 => transfer(Half, middle, imm5 * 2).d(low),
        18 | 19 => transfer(Word, SP, imm8 * 4).d(high),
        20 => constant(high, (pc & !3).wrapping_add(imm8 * 4)),
        21 => data(Add, Immediate, false).d(high).n(SP).imm(imm8 * 4),
        22 | 23 => miscellaneous(h, pc, in_it_block),
        24 | 25 => multiple(h.bit(11), ASCENDING, high, imm8),
        26 | 27 => match h.field(11, 8) {
            14 => UNDEFINED,
            15 => Instruction::of(Kind::SupervisorCall),
            condition => Instruction::of(Kind::Branch(Condition::from_bits(condition)))
                .imm(pc.wrapping_add(sign_extend(imm8 * 2, 9))),
        },
        _ => Instruction::of(Kind::Branch(Condition::Always))
            .imm(pc.wrapping_add(sign_extend(h.field(10, 0) * 2, 12))),
    }
}

fn two_registers(h: Bits, flags: bool) -> Instruction {
    let (dn, m) = (h.low_register(0), h.low_register(3));
    let update = |op| data(op, Register, flags).d(dn).n(dn).m(m);
    let compare = |op| data(op, Register, true).n(dn).m(m);
    let other = |kind| Instruction::of(kind).d(dn).n(dn).m(m);
    match h.field(9, 6) {
        0 => update(And),
        1 => update(Eor),
        2 => other(Kind::ShiftByRegister(Shift::Lsl, flags)),
        3 => other(Kind::ShiftByRegister(Shift::Lsr, flags)),
        4 => other(Kind::ShiftByRegister(Shift::Asr, flags)),
        5 => update(Adc),
        6 => update(Sbc),
        7 => other(Kind::ShiftByRegister(Shift::Ror, flags)),
        8 => compare(And),
        9 => data(Rsb, Immediate, flags).d(dn).n(m),
        10 => compare(Sub),
        11 => compare(Add),
        12 => update(Orr),
        13 => other(Kind::Integer(if flags { Integer::Muls } else { Integer::Mul })),
        14 => update(Bic),
        _ => update(Mvn),
    }
}

fn high_registers(h: Bits, pc: u32) -> Instruction {
    let (dn, m) = (h.low_register(0) | (u8::from(h.bit(7)) << 3), h.register(3));
    match (h.field(9, 8), dn, m) {
        (0, PC, _) => Instruction::of(Kind::Jump).m(m).imm(pc),
        (0, _, PC) => data(Add, Immediate, false).d(dn).n(dn).imm(pc),
        (0, _, _) => data(Add, Register, false).d(dn).n(dn).m(m),
        (1, _, _) => data(Sub, Register, true).n(dn).m(m),
        (2, PC, PC) => Instruction::of(Kind::Jump).imm(pc),
        (2, PC, _) => Instruction::of(Kind::Jump).m(m),
        (2, _, PC) => constant(dn, pc),
        (2, _, _) => data(Mov, Register, false).d(dn).m(m),
        (_, 0, _) => Instruction::of(Kind::BranchExchange).m(m),
        (_, 8, _) => Instruction::of(Kind::CallExchange).m(m),
        _ => UNDEFINED,
    }
}

fn register_offset(h: Bits) -> Instruction {
    let store = |width| Kind::Store(width, Indexing::Register);
    let load = |width, extension| Kind::Load(width, extension, Indexing::Register);
    let kind = match h.field(11, 9) {
        0 => store(Word),
        1 => store(Half),
        2 => store(Byte),
        3 => load(Byte, Sign),
        4 => load(Word, Zero),
        5 => load(Half, Zero),
        6 => load(Byte, Zero),
        _ => load(Half, Sign),
    };
    Instruction::of(kind).d(h.low_register(0)).n(h.low_register(3)).m(h.low_register(6))
}

fn miscellaneous(h: Bits, pc: u32, in_it_block: bool) -> Instruction {
    use Integer::*;
    let imm8 = h.field(7, 0);
    let unary = |op| Instruction::of(Kind::Integer(op)).d(h.low_register(0)).m(h.low_register(3));
    match (h.field(11, 8), h.field(7, 6)) {
        (0, _) => {
            let op = if h.bit(7) { Sub } else { Add };
            data(op, Immediate, false).d(SP).n(SP).imm(h.field(6, 0) * 4)
        }
        (1 | 3 | 9 | 11, _) => {
            let kind = if h.bit(11) { Kind::BranchIfNotZero } else { Kind::BranchIfZero };
            let offset = (h.field(9, 9) << 6) | (h.field(7, 3) << 1);
            Instruction::of(kind).n(h.low_register(0)).imm(pc.wrapping_add(offset))
        }
        (2, op) => unary([Sxtah, Sxtab, Uxtah, Uxtab][op as usize]),
        (4 | 5, _) => multiple(false, DESCENDING, SP, imm8 | (h.field(8, 8) << 14)),
        (6, 1) if h.bit(5) && h.field(1, 0) == 2 => {
            Instruction::of(Kind::WritePrimask).imm(h.field(4, 4))
        }
        (6, 1) if h.bit(5) => Instruction::of(Kind::ChangeProcessorState).imm(h.field(4, 0)),
        (10, 0) => unary(Rev),
        (10, 1) => unary(Rev16),
        (10, 3) => unary(Revsh),
        (12 | 13, _) => multiple(true, ASCENDING, SP, imm8 | (h.field(8, 8) << 15)),
        (14, _) => Instruction::of(Kind::Breakpoint).imm(imm8),
        (15, _) if h.field(3, 0) == 0 => hint(h.field(7, 4)),
        (15, _) if !in_it_block => Instruction::of(Kind::IfThen).imm(imm8),
        _ => UNDEFINED,
    }
}
