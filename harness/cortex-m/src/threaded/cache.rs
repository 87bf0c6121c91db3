//! The blocks of one flash image, built on first use by whichever core gets there first.

use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Mutex, PoisonError};

use super::{Cursor, Op};
use crate::FLASH_BASE;

/// Bounds the memory that a guest can take by jumping to every address. Further blocks are not kept.
const MAX_OPS: usize = 2 << 20;

pub(crate) struct BlockCache {
    /// For each halfword of flash, the block in `owned` that starts there, or null.
    entries: Box<[AtomicPtr<Op>]>,
    owned: Mutex<Owned>,
}

#[derive(Default)]
struct Owned {
    blocks: Vec<(usize, Vec<Op>)>,
    ops: usize,
}

#[inline(always)]
fn index_of(pc: u32) -> usize {
    (pc.wrapping_sub(FLASH_BASE) / 2) as usize
}

impl BlockCache {
    pub fn new(flash_bytes: usize) -> Self {
        // SAFETY: all zeros is a null `AtomicPtr`. Zeroed pages cost nothing until they are used.
        let entries = unsafe { Box::new_zeroed_slice(flash_bytes.div_ceil(2)).assume_init() };
        Self { entries, owned: Mutex::default() }
    }

    #[inline(always)]
    pub(super) fn get(&self, pc: u32) -> Option<Cursor> {
        NonNull::new(self.entries.get(index_of(pc))?.load(Ordering::Acquire)).map(Cursor)
    }

    pub(super) fn insert(&self, pc: u32, block: Vec<Op>) {
        let mut owned = self.owned.lock().unwrap_or_else(PoisonError::into_inner);
        if owned.ops < MAX_OPS && self.get(pc).is_none() {
            self.entries[index_of(pc)].store(block.as_ptr().cast_mut(), Ordering::Release);
            owned.ops += block.len();
            owned.blocks.push((index_of(pc), block));
        }
    }

    pub fn clear(&mut self) {
        let owned = std::mem::take(self.owned.get_mut().unwrap_or_else(PoisonError::into_inner));
        for (index, _) in owned.blocks {
            *self.entries[index].get_mut() = ptr::null_mut();
        }
    }
}
