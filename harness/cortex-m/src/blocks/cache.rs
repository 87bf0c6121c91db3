//! The blocks of one flash image, built on first use by whichever core gets there first.

use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};

use super::native::Code;
use super::{Cursor, Op};
use crate::FLASH_BASE;

/// Bounds the memory that a guest can take by jumping to every address. Further blocks are not kept.
const MAX_OPS: usize = 2 << 20;

/// A pointer for each halfword of flash, null at first.
pub(super) struct Table<T>(pub Box<[AtomicPtr<T>]>);

impl<T> Table<T> {
    pub fn new(flash_bytes: usize) -> Self {
        // SAFETY: all zeros is a null `AtomicPtr`. Zeroed pages cost nothing until they are used.
        Self(unsafe { Box::new_zeroed_slice(flash_bytes.div_ceil(2)).assume_init() })
    }

    #[inline]
    fn slot(&self, pc: u32) -> Option<&AtomicPtr<T>> {
        self.0.get((pc.wrapping_sub(FLASH_BASE) / 2) as usize)
    }

    #[inline]
    pub fn get(&self, pc: u32) -> Option<NonNull<T>> {
        NonNull::new(self.slot(pc)?.load(Ordering::Acquire))
    }

    pub fn set(&self, pc: u32, value: *const T) {
        if let Some(slot) = self.slot(pc) {
            slot.store(value.cast_mut(), Ordering::Release);
        }
    }
}

pub(crate) struct BlockCache {
    /// Points into `owned`.
    starts: Table<Op>,
    owned: Mutex<Owned>,
    /// `None` where the host cannot run compiled code.
    code: OnceLock<Option<Code>>,
}

#[derive(Default)]
struct Owned {
    blocks: Vec<Vec<Op>>,
    ops: usize,
}

impl BlockCache {
    pub fn new(flash_bytes: usize) -> Self {
        Self { starts: Table::new(flash_bytes), owned: Mutex::default(), code: OnceLock::new() }
    }

    #[inline]
    pub(super) fn get(&self, pc: u32) -> Option<Cursor> {
        self.starts.get(pc).map(Cursor)
    }

    #[inline]
    pub(super) fn code(&self) -> Option<&Code> {
        self.code.get()?.as_ref()
    }

    /// Keeps and compiles a block of `flash`, or gives it back if there is no room.
    pub(super) fn insert(&self, block: Vec<Op>, flash: &[u8]) -> Result<(), Vec<Op>> {
        let pc = block[0].pc;
        let mut owned = self.owned.lock().unwrap_or_else(PoisonError::into_inner);
        if self.get(pc).is_some() || owned.ops >= MAX_OPS {
            return self.get(pc).map(drop).ok_or(block);
        }
        if let Some(code) = self.code.get_or_init(|| Code::new(flash.len())) {
            code.compile(&block, flash);
        }
        self.starts.set(pc, block.as_ptr());
        owned.ops += block.len();
        owned.blocks.push(block);
        Ok(())
    }

    pub fn clear(&mut self) {
        self.code.take();
        let owned = std::mem::take(self.owned.get_mut().unwrap_or_else(PoisonError::into_inner));
        for block in owned.blocks {
            self.starts.set(block[0].pc, ptr::null());
        }
    }
}
