//! Memory for machine code. It is mapped twice, so that no page is both writable and executable.

use std::sync::atomic::{AtomicI32, Ordering};

use memmap2::{Mmap, MmapOptions, MmapRaw};
use rustix::fs::{MemfdFlags, memfd_create};

/// Only the pages that are used take memory.
const ARENA_BYTES: usize = 64 << 20;

pub(super) struct Arena {
    writable: MmapRaw,
    executable: Mmap,
}

impl Arena {
    pub fn new() -> Option<Self> {
        let file = std::fs::File::from(memfd_create("eesmr-cortex-m", MemfdFlags::CLOEXEC).ok()?);
        file.set_len(ARENA_BYTES as u64).ok()?;
        // SAFETY: the file has no name, and this mapping is only ever executed.
        let executable = unsafe { MmapOptions::new().map_exec(&file) }.ok()?;
        Some(Self { writable: MmapRaw::map_raw(&file).ok()?, executable })
    }

    /// Where the code at `offset` runs.
    pub fn address(&self, offset: usize) -> *const u8 {
        self.executable.as_ptr().wrapping_add(offset)
    }

    /// `None` if the bytes do not fit.
    ///
    /// # Safety
    /// No other thread may be writing or running that range.
    pub unsafe fn write(&self, offset: usize, bytes: &[u8]) -> Option<()> {
        (offset + bytes.len() <= ARENA_BYTES).then(|| {
            // SAFETY: the range is inside the mapping, and the caller has it alone.
            unsafe {
                self.writable.as_mut_ptr().add(offset).copy_from(bytes.as_ptr(), bytes.len())
            };
        })
    }

    /// Points a jump at `target`. Its displacement is at `offset`, and other threads may be running it.
    pub fn redirect(&self, offset: usize, target: *const u8) {
        assert!(offset.is_multiple_of(4) && offset < ARENA_BYTES);
        let displacement = target.addr().wrapping_sub(self.address(offset + 4).addr()) as i32;
        // SAFETY: the word is aligned and inside the mapping. x86 fetches such a word whole, so a
        // thread sees either the old jump or the new one, and both are right.
        let word = unsafe { AtomicI32::from_ptr(self.writable.as_mut_ptr().add(offset).cast()) };
        word.store(displacement, Ordering::Release);
    }
}
