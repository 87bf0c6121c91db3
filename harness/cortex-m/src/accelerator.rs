//! Flash wait states, and the STM32's ART accelerator that hides most of them.

/// The fields of `FLASH_ACR` that decide what an access to flash costs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlashTiming {
    pub wait_states: u8,
    pub prefetch: bool,
    pub instruction_cache: bool,
    pub data_cache: bool,
}

pub(crate) const LINE_BYTES: u32 = 16;
pub(crate) const INSTRUCTION_LINES: usize = 64;
pub(crate) const DATA_LINES: usize = 8;
const EMPTY: u32 = u32::MAX - 1;
/// Marks the instruction cache's tags while prefetch is off. So one comparison tells compiled code
/// both that a line is cached and that the lines after it are free.
const NO_PREFETCH: u32 = 1 << 16;

/// The 128-bit line that holds a flash offset.
pub(crate) fn line_of(offset: u32) -> u16 {
    (offset / LINE_BYTES) as u16
}

/// Both caches are direct-mapped here, where the silicon evicts the least recently used line.
/// Compiled code reads the fields to settle hits by itself.
pub(crate) struct Accelerator {
    timing: FlashTiming,
    /// The line that the core is executing from.
    pub current: u32,
    pub instructions: [u32; INSTRUCTION_LINES],
    pub data: [u32; DATA_LINES],
}

impl Accelerator {
    pub fn new(timing: FlashTiming) -> Self {
        Self { timing, current: EMPTY, instructions: [EMPTY; _], data: [EMPTY; _] }
    }

    pub fn configure(&mut self, timing: FlashTiming) {
        if timing.prefetch != self.timing.prefetch {
            self.instructions.iter_mut().for_each(|tag| *tag ^= NO_PREFETCH);
        }
        self.timing = timing;
        if !timing.instruction_cache {
            self.instructions.fill(EMPTY);
        }
        if !timing.data_cache {
            self.data.fill(EMPTY);
        }
    }

    /// The stall, in cycles, of running straight through the lines `first..=last`.
    #[inline(always)]
    pub fn fetch(&mut self, first: u16, last: u16) -> u64 {
        let mark = if self.timing.prefetch { 0 } else { NO_PREFETCH };
        let mut stall = 0;
        for line in u32::from(first)..u32::from(last) + 1 {
            let slot = &mut self.instructions[line as usize % INSTRUCTION_LINES];
            if *slot != line | mark {
                if self.timing.instruction_cache {
                    *slot = line | mark;
                }
                if line.wrapping_sub(self.current) > u32::from(self.timing.prefetch) {
                    stall += u64::from(self.timing.wait_states);
                }
            }
            self.current = line;
        }
        stall
    }

    /// The stall, in cycles, of loading from a flash offset.
    #[inline(always)]
    pub fn load(&mut self, offset: u32) -> u64 {
        let line = u32::from(line_of(offset));
        let slot = &mut self.data[line as usize % DATA_LINES];
        if *slot == line {
            return 0;
        }
        if self.timing.data_cache {
            *slot = line;
        }
        u64::from(self.timing.wait_states)
    }
}
