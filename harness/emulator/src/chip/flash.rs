//! The flash interface: wait states, and erasing and programming.

use std::ops::Range;

use eesmr_cortex_m::{FlashTiming, Port, RAM_BASE, Width};

use super::FLASH_BYTES;
use crate::Reason;
use crate::error::{Access, require};
use crate::time::{MICROSECOND, MILLISECOND, Picos, SECOND};

pub(super) const ACR: u32 = 0x00;
const KEYR: u32 = 0x04;
pub(super) const SR: u32 = 0x0C;
const CR: u32 = 0x10;
const OPTCR: u32 = 0x14;

const KEYS: [u32; 2] = [0x4567_0123, 0xCDEF_89AB];
/// No read or write protection, and a software watchdog.
const FACTORY_OPTIONS: u32 = 0x0FFF_AAED;

const PGPERR: u32 = 1 << 6;
const PGSERR: u32 = 1 << 7;
const BSY: u32 = 1 << 16;
const PG: u32 = 1;
const SER: u32 = 1 << 1;
const MER: u32 = 1 << 2;
const STRT: u32 = 1 << 16;
const INTERRUPTS: u32 = 0b11 << 24;
const LOCK: u32 = 1 << 31;

const PROGRAM_TIME: Picos = 16 * MICROSECOND;

pub(super) struct FlashInterface {
    acr: u32,
    cr: u32,
    errors: u32,
    keys_seen: usize,
    busy_until: Picos,
}

impl Default for FlashInterface {
    fn default() -> Self {
        Self { acr: 0, cr: LOCK, errors: 0, keys_seen: 0, busy_until: 0 }
    }
}

impl FlashInterface {
    pub fn timing(&self) -> FlashTiming {
        FlashTiming {
            wait_states: (self.acr & 0xF) as u8,
            prefetch: self.acr & 1 << 8 != 0,
            instruction_cache: self.acr & 1 << 9 != 0,
            data_cache: self.acr & 1 << 10 != 0,
        }
    }

    pub fn busy_until(&self) -> Picos {
        self.busy_until
    }

    pub fn read(&self, offset: u32, now: Picos) -> Access<u32> {
        match offset {
            ACR => Ok(self.acr),
            KEYR => Ok(0),
            SR => Ok(self.errors | if now < self.busy_until { BSY } else { 0 }),
            CR => Ok(self.cr),
            OPTCR => Ok(FACTORY_OPTIONS),
            _ => Err(Reason::UnmodelledRegister),
        }
    }

    pub fn write(&mut self, offset: u32, value: u32, now: Picos, core: &mut Port) -> Access {
        match offset {
            ACR => self.acr = value & 0x1F0F,
            KEYR => self.write_key(value)?,
            SR => self.errors &= !value,
            CR if self.cr & LOCK != 0 => {}
            CR => {
                require(value & INTERRUPTS == 0, Reason::Unmodelled("flash interrupts"))?;
                self.cr = value & !STRT;
                if value & STRT != 0 {
                    self.erase(now, core)?;
                }
            }
            _ => return Err(Reason::UnmodelledRegister),
        }
        Ok(())
    }

    /// A write to flash itself, which can only clear bits.
    pub fn program(
        &mut self,
        offset: u32,
        width: Width,
        value: u32,
        now: Picos,
        core: &mut Port,
    ) -> Access {
        if self.cr & PG == 0 {
            self.errors |= PGSERR;
        } else if 1 << (self.cr >> 8 & 3) != width.bytes() {
            self.errors |= PGPERR;
        } else {
            let old = &core.flash()[offset as usize..][..width.bytes() as usize];
            let new: Vec<u8> = old.iter().zip(value.to_le_bytes()).map(|(a, b)| a & b).collect();
            core.write_flash(offset, &new).map_err(|_| Reason::UnmodelledRegister)?;
            self.busy_until = self.busy_until.max(now) + PROGRAM_TIME;
        }
        Ok(())
    }

    fn write_key(&mut self, key: u32) -> Access {
        if self.cr & LOCK == 0 {
            return Ok(());
        }
        let wrong = Reason::Misuse("a wrong key locks the flash interface until the next reset");
        require(key == KEYS[self.keys_seen], wrong)?;
        self.keys_seen = (self.keys_seen + 1) % KEYS.len();
        if self.keys_seen == 0 {
            self.cr &= !LOCK;
        }
        Ok(())
    }

    fn erase(&mut self, now: Picos, core: &mut Port) -> Access {
        let (bytes, time) = match self.cr & (SER | MER) {
            0 => return Err(Reason::Misuse("FLASH_CR.STRT needs SER or MER")),
            SER => sector(self.cr >> 3 & 0xF)?,
            _ => (0..FLASH_BYTES, 8 * SECOND),
        };
        // On silicon, fetching from flash would stall the core for all of that time.
        require(core.pc() >= RAM_BASE, Reason::Unmodelled("erasing flash while running from it"))?;
        let erased = core.write_flash(bytes.start, &vec![0xFF; bytes.len()]);
        self.busy_until = self.busy_until.max(now) + time;
        erased.map_err(|_| Reason::UnmodelledRegister)
    }
}

/// Where a sector lies, and how long it takes to erase.
fn sector(number: u32) -> Access<(Range<u32>, Picos)> {
    let (start_kb, size_kb, time_ms) = match number {
        0..4 => (16 * number, 16, 250),
        4 => (64, 64, 550),
        5..8 => (128 * (number - 4), 128, 1000),
        _ => return Err(Reason::Misuse("the STM32F401RE has flash sectors 0 to 7")),
    };
    Ok((start_kb * 1024..(start_kb + size_kb) * 1024, time_ms * MILLISECOND))
}
