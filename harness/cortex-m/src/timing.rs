//! Cycles per instruction at zero wait states, after the Cortex-M4 Technical Reference Manual.

use crate::instruction::{Indexing, Instruction, Kind};

/// The pipeline refill after a branch whose target is in its encoding, and so is fetched early.
pub(crate) const DIRECT_REFILL: u64 = 1;
/// The refill after a branch whose target comes from a register or from memory.
pub(crate) const INDIRECT_REFILL: u64 = 2;
pub(crate) const EXCEPTION_ENTRY: u64 = 12;
pub(crate) const EXCEPTION_RETURN: u64 = 10;
pub(crate) const TAIL_CHAIN: u64 = 6;

/// The cycles that are known before the instruction runs: all but refills, stalls and long divisions.
pub(crate) fn cycles(i: &Instruction, just_loaded: Option<u8>) -> u8 {
    match i.kind {
        Kind::Load(..) if just_loaded.is_some_and(|loaded| loaded != i.n && loaded != i.m) => 1,
        Kind::Load(..)
        | Kind::Store(_, Indexing::Register)
        | Kind::LoadExclusive(_)
        | Kind::StoreExclusive(_)
        | Kind::TableBranch(_)
        | Kind::Divide { .. } => 2,
        Kind::LoadDual(_) | Kind::StoreDual(_) => 3,
        Kind::LoadMultiple(_) | Kind::StoreMultiple(_) => 1 + i.a,
        _ => 1,
    }
}

/// The register that a single load fills. The next load overlaps with it unless it needs that value.
pub(crate) fn loaded_by(i: &Instruction) -> Option<u8> {
    matches!(i.kind, Kind::Load(..)).then_some(i.d)
}

/// Division ends early. The manual gives 2 to 12 cycles, spread here over the quotient's length.
pub(crate) fn division_extra(quotient: u32) -> u64 {
    u64::from((32 - quotient.leading_zeros()) * 10).div_ceil(32)
}
