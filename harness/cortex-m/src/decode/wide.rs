//! 32-bit encodings of loads, stores, branches and system instructions.
//! `h` is the first halfword and `g` the second.

use super::{Bits, UNDEFINED, hint, multiple, sign_extend, wide_data};
use crate::Width::{Byte, Half, Word};
use crate::instruction::{Condition, Extension, Indexing, Instruction, Kind, Multiple, PC, ZERO};
use crate::registers::special::PRIMASK;

pub(super) fn decode(h: Bits, g: Bits, pc: u32) -> Instruction {
    match h.field(15, 8) {
        0xE8 | 0xE9 if !h.bit(6) => load_store_multiple(h, g),
        0xE8 | 0xE9 if h.bit(8) || h.bit(5) => dual(h, g, pc),
        0xE8 => exclusive_or_table(h, g, pc),
        0xEA | 0xEB => wide_data::shifted_register(h, g),
        0xF0..=0xF7 if g.bit(15) => branch_or_control(h, g, pc),
        0xF0..=0xF7 if h.bit(9) => wide_data::plain_immediate(h, g, pc),
        0xF0..=0xF7 => wide_data::modified_immediate(h, g),
        0xF8 | 0xF9 => load_store_single(h, g, pc),
        0xFA => wide_data::registers(h, g),
        0xFB if h.bit(7) => wide_data::long_multiply(h, g),
        0xFB => wide_data::multiply(h, g),
        _ => Instruction::of(Kind::Coprocessor),
    }
}

fn signed_offset(magnitude: u32, add: bool) -> u32 {
    if add { magnitude } else { magnitude.wrapping_neg() }
}

fn indexing(before: bool, writeback: bool) -> Indexing {
    match (before, writeback) {
        (true, false) => Indexing::Offset,
        (true, true) => Indexing::Pre,
        (false, _) => Indexing::Post,
    }
}

fn load_store_multiple(h: Bits, g: Bits) -> Instruction {
    if h.bit(8) == h.bit(7) {
        return UNDEFINED;
    }
    multiple(h.bit(4), Multiple { decrement: h.bit(8), writeback: h.bit(5) }, h.register(0), g.0)
}

fn dual(h: Bits, g: Bits, pc: u32) -> Instruction {
    let (n, load, mode) = (h.register(0), h.bit(4), indexing(h.bit(8), h.bit(5)));
    let offset = signed_offset(g.field(7, 0) * 4, h.bit(7));
    let kind = if load { Kind::LoadDual(mode) } else { Kind::StoreDual(mode) };
    let transfer = Instruction::of(kind).d(g.register(12)).a(g.register(8));
    if n == PC && load && mode == Indexing::Offset {
        transfer.imm((pc & !3).wrapping_add(offset))
    } else {
        transfer.n(n).imm(offset)
    }
}

fn exclusive_or_table(h: Bits, g: Bits, pc: u32) -> Instruction {
    let (n, t) = (h.register(0), g.register(12));
    let load = |width| Instruction::of(Kind::LoadExclusive(width)).d(t).n(n);
    let store = |width, d| Instruction::of(Kind::StoreExclusive(width)).d(d).n(n).m(t);
    let width = if g.bit(4) { Half } else { Byte };
    match (h.bit(7), h.bit(4), g.field(7, 5)) {
        (false, false, _) => store(Word, g.register(8)).imm(g.field(7, 0) * 4),
        (false, true, _) => load(Word).imm(g.field(7, 0) * 4),
        (true, false, 2) => store(width, g.register(0)),
        (true, true, 2) => load(width),
        (true, true, 0) => {
            let branch = Instruction::of(Kind::TableBranch(width)).m(g.register(0));
            if n == PC { branch.imm(pc) } else { branch.n(n) }
        }
        _ => UNDEFINED,
    }
}

fn load_store_single(h: Bits, g: Bits, pc: u32) -> Instruction {
    let (n, t, load) = (h.register(0), g.register(12), h.bit(4));
    let (width, extension) = match (h.field(6, 5), h.bit(8)) {
        (0, false) => (Byte, Extension::Zero),
        (1, false) => (Half, Extension::Zero),
        (2, false) => (Word, Extension::Zero),
        (0, true) if load => (Byte, Extension::Sign),
        (1, true) if load => (Half, Extension::Sign),
        _ => return UNDEFINED,
    };
    let (mode, n, m, imm) = if n == PC && load {
        let address = (pc & !3).wrapping_add(signed_offset(g.field(11, 0), h.bit(7)));
        (Indexing::Offset, ZERO, ZERO, address)
    } else if h.bit(7) {
        (Indexing::Offset, n, ZERO, g.field(11, 0))
    } else if g.field(11, 6) == 0 {
        (Indexing::Register, n, g.register(0), g.field(5, 4))
    } else if g.bit(11) && (g.bit(10) || g.bit(8)) {
        // LDRT and STRT come out as plain offsets: there is no MPU to tell them apart.
        (indexing(g.bit(10), g.bit(8)), n, ZERO, signed_offset(g.field(7, 0), g.bit(9)))
    } else {
        return UNDEFINED;
    };
    let is_preload = load && t == PC && width != Word && !mode.writes_back();
    if is_preload {
        return Instruction::of(Kind::Nop);
    }
    let kind = if load { Kind::Load(width, extension, mode) } else { Kind::Store(width, mode) };
    Instruction::of(kind).d(t).n(n).m(m).imm(imm)
}

fn branch_or_control(h: Bits, g: Bits, pc: u32) -> Instruction {
    let (s, j1, j2, low) = (h.field(10, 10), g.field(13, 13), g.field(11, 11), g.field(10, 0) << 1);
    if g.bit(12) {
        let (i1, i2) = (j1 ^ s ^ 1, j2 ^ s ^ 1);
        let offset = (s << 24) | (i1 << 23) | (i2 << 22) | (h.field(9, 0) << 12) | low;
        let kind = if g.bit(14) { Kind::Call } else { Kind::Branch(Condition::Always) };
        Instruction::of(kind).imm(pc.wrapping_add(sign_extend(offset, 25)))
    } else if g.bit(14) {
        UNDEFINED
    } else if h.field(9, 7) == 7 {
        control(h, g)
    } else {
        let offset = (s << 20) | (j2 << 19) | (j1 << 18) | (h.field(5, 0) << 12) | low;
        Instruction::of(Kind::Branch(Condition::from_bits(h.field(9, 6))))
            .imm(pc.wrapping_add(sign_extend(offset, 21)))
    }
}

fn control(h: Bits, g: Bits) -> Instruction {
    let imm8 = g.field(7, 0);
    match (h.field(10, 4), g.field(7, 4)) {
        (0x38, _) if imm8 == PRIMASK => Instruction::of(Kind::WritePrimask).n(h.register(0)),
        (0x38, _) => {
            Instruction::of(Kind::WriteSpecial).n(h.register(0)).a(g.field(11, 10) as u8).imm(imm8)
        }
        (0x3A, _) if g.field(10, 8) == 0 => hint(imm8),
        (0x3B, 2) => Instruction::of(Kind::ClearExclusive),
        // Barriers: every access is complete before the next instruction starts.
        (0x3B, 4..=6) => Instruction::of(Kind::Nop),
        (0x3E, _) if imm8 == PRIMASK => Instruction::of(Kind::ReadPrimask).d(g.register(8)),
        (0x3E, _) => Instruction::of(Kind::ReadSpecial).d(g.register(8)).imm(imm8),
        _ => UNDEFINED,
    }
}
