//! Decoded instructions. The narrow and wide encodings of an operation decode to the same thing.

use crate::Width;

pub(crate) const SP: u8 = 13;
pub(crate) const LR: u8 = 14;
pub(crate) const PC: u8 = 15;
/// Reads as zero. It stands for an absent operand, and for a PC that is folded into `imm`.
pub(crate) const ZERO: u8 = 16;
/// Takes the result of a comparison.
pub(crate) const DISCARD: u8 = 17;

/// Fields are named as in the ARMv7-M manual. [`Kind`] notes where their use differs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Instruction {
    pub kind: Kind,
    pub d: u8,
    pub n: u8,
    pub m: u8,
    pub a: u8,
    pub imm: u32,
}

impl Instruction {
    pub const fn of(kind: Kind) -> Self {
        Self { kind, d: DISCARD, n: ZERO, m: ZERO, a: ZERO, imm: 0 }
    }

    pub const fn d(self, d: u8) -> Self {
        Self { d, ..self }
    }

    pub const fn n(self, n: u8) -> Self {
        Self { n, ..self }
    }

    pub const fn m(self, m: u8) -> Self {
        Self { m, ..self }
    }

    pub const fn a(self, a: u8) -> Self {
        Self { a, ..self }
    }

    pub const fn imm(self, imm: u32) -> Self {
        Self { imm, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// `d = n op operand`, setting flags if true.
    Data(DataOp, Operand, bool),
    /// `d = n` shifted by the low byte of `m`, setting flags if true.
    ShiftByRegister(Shift, bool),
    Integer(Integer),
    Dsp(Dsp),
    Divide {
        signed: bool,
    },
    /// Transfers `d`.
    Load(Width, Extension, Indexing),
    Store(Width, Indexing),
    /// Transfers `d` and `a`.
    LoadDual(Indexing),
    StoreDual(Indexing),
    /// `imm` is the register list, and `a` its length.
    LoadMultiple(Multiple),
    StoreMultiple(Multiple),
    LoadExclusive(Width),
    /// Stores `m`, and leaves the status in `d`.
    StoreExclusive(Width),
    ClearExclusive,
    /// Direct branches have their target in `imm`.
    Branch(Condition),
    BranchIfZero,
    BranchIfNotZero,
    Call,
    BranchExchange,
    CallExchange,
    /// `pc = m + imm`: a MOV or ADD to the PC.
    Jump,
    /// The table is at `n + imm`.
    TableBranch(Width),
    /// `imm` is the new ITSTATE.
    IfThen,
    /// `imm` is SYSm. A write has its mask in `a`.
    ReadSpecial,
    WriteSpecial,
    /// `imm` is the encoding's low five bits.
    ChangeProcessorState,
    /// The forms of the three above that touch only PRIMASK. The value written is `n | imm`.
    ReadPrimask,
    WritePrimask,
    Nop,
    WaitForInterrupt,
    WaitForEvent,
    SendEvent,
    SupervisorCall,
    Breakpoint,
    Coprocessor,
    Undefined,
    /// There is no memory to fetch from.
    Unfetchable,
    /// Not an instruction, nor are the two below. This guards the next op of a block, which is in
    /// an IT block. `imm` is what skipping that op saves, in cycles.
    SkipUnless(Condition),
    /// Clears the low two bits of SP.
    AlignStack,
    EndOfBlock,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DataOp {
    And,
    Bic,
    Orr,
    Orn,
    Eor,
    Mov,
    Mvn,
    Add,
    Adc,
    Sub,
    Sbc,
    Rsb,
}

/// The second operand. Shifts move `m` by `imm`, which is 1 to 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    Immediate,
    /// An immediate whose top bit is also the shifter's carry.
    Rotated,
    Register,
    Lsl,
    Lsr,
    Asr,
    Ror,
    Rrx,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shift {
    Lsl,
    Lsr,
    Asr,
    Ror,
}

/// Register operations that compilers use often. Long results go to `d` (low) and `a` (high).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Integer {
    Mul,
    Muls,
    Mla,
    Mls,
    Umull,
    Smull,
    Umlal,
    Smlal,
    Umaal,
    Movt,
    /// `imm` is the mask of the field, as are the two below. See [`field_mask`].
    Bfi,
    Ubfx,
    Sbfx,
    /// Extensions rotate `m` by `imm`, and add `n`.
    Uxtab,
    Uxtah,
    Sxtab,
    Sxtah,
    Clz,
    Rbit,
    Rev,
    Rev16,
    Revsh,
}

/// The bits `lsb..=msb`.
pub(crate) fn field_mask(lsb: u32, msb: u32) -> u32 {
    (u32::MAX << lsb) & (u32::MAX >> (31 - msb))
}

/// The rest of the register operations. Multiplies have bits 5:4 of their encoding in `imm`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dsp {
    Parallel(Lanes, Overflow),
    /// QADD, QSUB, QDADD and QDSUB.
    Saturating {
        subtract: bool,
        double: bool,
    },
    /// Shifts `n` left by `imm`, or right if that is negative, and saturates to `a` bits.
    Saturate {
        signed: bool,
    },
    Saturate16 {
        signed: bool,
    },
    Extend16 {
        signed: bool,
    },
    Pkhbt,
    Pkhtb,
    Sel,
    Usada8,
    Smlaxy,
    Smlawy,
    Smlalxy,
    /// SMLAD, SMLSD, SMLALD and SMLSLD.
    Dual {
        subtract: bool,
        long: bool,
    },
    /// SMMLA and SMMLS.
    MostSignificant {
        subtract: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lanes {
    Add8,
    Sub8,
    Add16,
    Sub16,
    Asx,
    Sax,
}

/// The prefix of a parallel addition: S, Q, SH, U, UQ or UH.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overflow {
    SignedWrap,
    SignedSaturate,
    SignedHalve,
    UnsignedWrap,
    UnsignedSaturate,
    UnsignedHalve,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extension {
    Zero,
    Sign,
}

impl Extension {
    #[inline(always)]
    pub fn apply(self, value: u32, width: Width) -> u32 {
        match (self, width) {
            (Self::Sign, Width::Byte) => value as i8 as u32,
            (Self::Sign, Width::Half) => value as i16 as u32,
            _ => value,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Indexing {
    /// `[n, #imm]`
    Offset,
    /// `[n, m, lsl #imm]`
    Register,
    /// `[n, #imm]!`
    Pre,
    /// `[n], #imm`
    Post,
}

impl Indexing {
    #[inline(always)]
    pub fn writes_back(self) -> bool {
        matches!(self, Self::Pre | Self::Post)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Multiple {
    pub decrement: bool,
    pub writeback: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Condition {
    Eq,
    Ne,
    Cs,
    Cc,
    Mi,
    Pl,
    Vs,
    Vc,
    Hi,
    Ls,
    Ge,
    Lt,
    Gt,
    Le,
    Always,
}

impl Condition {
    pub fn from_bits(bits: u32) -> Self {
        use Condition::*;
        [Eq, Ne, Cs, Cc, Mi, Pl, Vs, Vc, Hi, Ls, Ge, Lt, Gt, Le, Always, Always][bits as usize & 15]
    }
}

/// ITSTATE: the condition of the next instruction, and what is left of the block.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ItState(pub u8);

impl ItState {
    pub fn in_block(self) -> bool {
        self.0 & 15 != 0
    }

    pub fn condition(self) -> Condition {
        if self.in_block() {
            Condition::from_bits(u32::from(self.0 >> 4))
        } else {
            Condition::Always
        }
    }

    pub fn advanced(self) -> Self {
        Self(if self.0 & 7 == 0 { 0 } else { (self.0 & 0xE0) | ((self.0 << 1) & 0x1F) })
    }
}

/// The registers in a list, lowest first.
#[inline(always)]
pub(crate) fn listed(mut list: u32) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let register = (list != 0).then(|| list.trailing_zeros() as u8);
        list &= list.wrapping_sub(1);
        register
    })
}
