//! 32-bit encodings of operations on registers. `h` is the first halfword and `g` the second.

use super::{Bits, UNDEFINED, constant, data, shifted};
use crate::instruction::{
    DISCARD, DataOp, Dsp, Instruction, Integer, Kind, Lanes, Operand, Overflow, PC, Shift, ZERO,
    field_mask,
};

/// Register 15 in an accumulator's place selects the form without one.
fn or_zero(register: u8) -> u8 {
    if register == PC { ZERO } else { register }
}

fn imm5(g: Bits) -> u32 {
    (g.field(14, 12) << 2) | g.field(7, 6)
}

fn imm12(h: Bits, g: Bits) -> u32 {
    (h.field(10, 10) << 11) | (g.field(14, 12) << 8) | g.field(7, 0)
}

/// The operation, destination and first operand, which two groups of encodings share.
fn operation(h: Bits, g: Bits) -> Option<(DataOp, u8, u8)> {
    use DataOp::*;
    let (d, n) = (g.register(8), h.register(0));
    let op = match h.field(8, 5) {
        2 if n == PC => return Some((Mov, d, ZERO)),
        3 if n == PC => return Some((Mvn, d, ZERO)),
        0 => And,
        1 => Bic,
        2 => Orr,
        3 => Orn,
        4 => Eor,
        8 => Add,
        10 => Adc,
        11 => Sbc,
        13 => Sub,
        14 => Rsb,
        _ => return None,
    };
    let compares = d == PC && h.bit(4) && matches!(op, And | Eor | Add | Sub);
    Some((op, if compares { DISCARD } else { d }, n))
}

pub(super) fn shifted_register(h: Bits, g: Bits) -> Instruction {
    let amount = imm5(g);
    if h.field(8, 4) == 0b01100 && !g.bit(4) {
        let (op, amount) = match (g.bit(5), amount) {
            (false, _) => (Dsp::Pkhbt, amount),
            // Shifting right by 32 leaves the sign, as shifting by 31 does.
            (true, 0) => (Dsp::Pkhtb, 31),
            (true, _) => (Dsp::Pkhtb, amount),
        };
        return three_registers(Kind::Dsp(op), h, g).imm(amount);
    }
    operation(h, g).map_or(UNDEFINED, |(op, d, n)| {
        shifted(op, g.field(5, 4), amount, h.bit(4)).d(d).n(n).m(g.register(0))
    })
}

pub(super) fn modified_immediate(h: Bits, g: Bits) -> Instruction {
    let (encoded, byte) = (imm12(h, g), g.field(7, 0));
    let (operand, value) = match encoded >> 8 {
        0 => (Operand::Immediate, byte),
        1 => (Operand::Immediate, byte * 0x0001_0001),
        2 => (Operand::Immediate, byte * 0x0100_0100),
        3 => (Operand::Immediate, byte * 0x0101_0101),
        _ => (Operand::Rotated, (byte | 0x80).rotate_right(encoded >> 7)),
    };
    operation(h, g).map_or(UNDEFINED, |(op, d, n)| data(op, operand, h.bit(4)).d(d).n(n).imm(value))
}

pub(super) fn plain_immediate(h: Bits, g: Bits, pc: u32) -> Instruction {
    let (d, n, imm12) = (g.register(8), h.register(0), imm12(h, g));
    let imm16 = (h.field(3, 0) << 12) | imm12;
    let (lsb, top) = (imm5(g), g.field(4, 0));
    let field = |op, n, msb| Instruction::of(Kind::Integer(op)).d(d).n(n).imm(field_mask(lsb, msb));
    match h.field(8, 4) {
        0 if n == PC => constant(d, (pc & !3).wrapping_add(imm12)),
        0 => data(DataOp::Add, Operand::Immediate, false).d(d).n(n).imm(imm12),
        4 => constant(d, imm16),
        10 if n == PC => constant(d, (pc & !3).wrapping_sub(imm12)),
        10 => data(DataOp::Sub, Operand::Immediate, false).d(d).n(n).imm(imm12),
        12 => Instruction::of(Kind::Integer(Integer::Movt)).d(d).imm(imm16 << 16),
        16 | 18 | 24 | 26 => saturate(h, g).d(d).n(n),
        20 if lsb + top < 32 => field(Integer::Sbfx, n, lsb + top),
        22 if lsb <= top => field(Integer::Bfi, or_zero(n), top),
        28 if lsb + top < 32 => field(Integer::Ubfx, n, lsb + top),
        _ => UNDEFINED,
    }
}

fn saturate(h: Bits, g: Bits) -> Instruction {
    let signed = !h.bit(7);
    let (op, bits, shift) = match (h.bit(5), imm5(g)) {
        (true, 0) => (Dsp::Saturate16 { signed }, g.field(3, 0), 0),
        (true, right) => (Dsp::Saturate { signed }, g.field(4, 0), right.wrapping_neg()),
        (false, left) => (Dsp::Saturate { signed }, g.field(4, 0), left),
    };
    Instruction::of(Kind::Dsp(op)).a(bits as u8 + u8::from(signed)).imm(shift)
}

fn three_registers(kind: Kind, h: Bits, g: Bits) -> Instruction {
    Instruction::of(kind).d(g.register(8)).n(h.register(0)).m(g.register(0))
}

pub(super) fn registers(h: Bits, g: Bits) -> Instruction {
    use Integer::*;
    if g.field(15, 12) != 15 {
        return UNDEFINED;
    }
    let plain = |kind| three_registers(kind, h, g);
    let extend = |kind| plain(kind).n(or_zero(h.register(0))).imm(g.field(5, 4) * 8);
    match (h.field(7, 4), g.field(7, 4)) {
        (op @ 0..=7, 0) => {
            let shift = [Shift::Lsl, Shift::Lsr, Shift::Asr, Shift::Ror][op as usize >> 1];
            plain(Kind::ShiftByRegister(shift, h.bit(4)))
        }
        (0, 8..=11) => extend(Kind::Integer(Sxtah)),
        (1, 8..=11) => extend(Kind::Integer(Uxtah)),
        (2 | 3, 8..=11) => extend(Kind::Dsp(Dsp::Extend16 { signed: !h.bit(4) })),
        (4, 8..=11) => extend(Kind::Integer(Sxtab)),
        (5, 8..=11) => extend(Kind::Integer(Uxtab)),
        (8..=15, 0..=7) => parallel(h, g).map_or(UNDEFINED, |op| plain(Kind::Dsp(op))),
        (8, 8..=11) => plain(Kind::Dsp(Dsp::Saturating { subtract: g.bit(5), double: g.bit(4) })),
        (9, op @ 8..=11) => plain(Kind::Integer([Rev, Rev16, Rbit, Revsh][op as usize - 8])),
        (10, 8) => plain(Kind::Dsp(Dsp::Sel)),
        (11, 8) => plain(Kind::Integer(Clz)),
        _ => UNDEFINED,
    }
}

fn parallel(h: Bits, g: Bits) -> Option<Dsp> {
    let lanes = match h.field(6, 4) {
        0 => Lanes::Add8,
        1 => Lanes::Add16,
        2 => Lanes::Asx,
        4 => Lanes::Sub8,
        5 => Lanes::Sub16,
        6 => Lanes::Sax,
        _ => return None,
    };
    let overflow = match g.field(6, 4) {
        0 => Overflow::SignedWrap,
        1 => Overflow::SignedSaturate,
        2 => Overflow::SignedHalve,
        4 => Overflow::UnsignedWrap,
        5 => Overflow::UnsignedSaturate,
        6 => Overflow::UnsignedHalve,
        _ => return None,
    };
    Some(Dsp::Parallel(lanes, overflow))
}

pub(super) fn multiply(h: Bits, g: Bits) -> Instruction {
    let a = g.register(12);
    let kind = match (h.field(6, 4), g.field(7, 4)) {
        (0, 0) if a == PC => Kind::Integer(Integer::Mul),
        (0, 0) => Kind::Integer(Integer::Mla),
        (0, 1) if a != PC => Kind::Integer(Integer::Mls),
        (1, 0..=3) => Kind::Dsp(Dsp::Smlaxy),
        (op @ (2 | 4), 0..=1) => Kind::Dsp(Dsp::Dual { subtract: op == 4, long: false }),
        (3, 0..=1) => Kind::Dsp(Dsp::Smlawy),
        (op @ (5 | 6), 0..=1) => Kind::Dsp(Dsp::MostSignificant { subtract: op == 6 }),
        (7, 0) => Kind::Dsp(Dsp::Usada8),
        _ => return UNDEFINED,
    };
    three_registers(kind, h, g).a(or_zero(a)).imm(g.field(5, 4))
}

pub(super) fn long_multiply(h: Bits, g: Bits) -> Instruction {
    let kind = match (h.field(6, 4), g.field(7, 4)) {
        (op @ (1 | 3), 15) => return three_registers(Kind::Divide { signed: op == 1 }, h, g),
        (0, 0) => Kind::Integer(Integer::Smull),
        (2, 0) => Kind::Integer(Integer::Umull),
        (4, 0) => Kind::Integer(Integer::Smlal),
        (4, 8..=11) => Kind::Dsp(Dsp::Smlalxy),
        (op @ (4 | 5), 12..=13) => Kind::Dsp(Dsp::Dual { subtract: op == 5, long: true }),
        (6, 0) => Kind::Integer(Integer::Umlal),
        (6, 6) => Kind::Integer(Integer::Umaal),
        _ => return UNDEFINED,
    };
    three_registers(kind, h, g).d(g.register(12)).a(g.register(8)).imm(g.field(5, 4))
}
