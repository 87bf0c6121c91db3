//! Stream 6 of DMA1, moving bytes from memory to USART2.

use eesmr_cortex_m::{FLASH_BASE, Port, RAM_BASE};

use crate::Reason;
use crate::error::{Access, require};

const LISR: u32 = 0x00;
const HISR: u32 = 0x04;
const LIFCR: u32 = 0x08;
const HIFCR: u32 = 0x0C;
const CR: u32 = 0xA0;
const NDTR: u32 = 0xA4;
const PAR: u32 = 0xA8;
const M0AR: u32 = 0xAC;
const FCR: u32 = 0xB4;

const EN: u32 = 1;
const TEIE: u32 = 1 << 2;
const HTIE: u32 = 1 << 3;
const TCIE: u32 = 1 << 4;
const MINC: u32 = 1 << 10;
/// The interrupt enables, MINC and the priority.
const FREE_CHOICES: u32 = 0x1E | MINC | 0b11 << 16;
/// Channel 4, from memory to a peripheral, in bytes.
const TO_USART2: u32 = 4 << 25 | 1 << 6;
const USART2_DR: u32 = 0x4000_4404;
const DMDIS: u32 = 1 << 2;
const FIFO_EMPTY: u32 = 0b100 << 3;

/// Each flag in HISR lies this far above its enable in CR.
const FLAG_SHIFT: u32 = 17;

#[derive(Default)]
pub(super) struct Dma {
    cr: u32,
    remaining: u32,
    peripheral: u32,
    memory: u32,
    fcr: u32,
    moved: u32,
    flags: u32,
}

impl Dma {
    pub fn irq(&self) -> bool {
        self.flags >> FLAG_SHIFT & self.cr != 0
    }

    pub fn is_running(&self) -> bool {
        self.cr & EN != 0
    }

    pub fn read(&self, offset: u32) -> Access<u32> {
        Ok(match offset {
            LISR | LIFCR | HIFCR => 0,
            HISR => self.flags,
            CR => self.cr,
            NDTR => self.remaining,
            PAR => self.peripheral,
            M0AR => self.memory,
            FCR => self.fcr | FIFO_EMPTY,
            _ => return Err(Reason::UnmodelledRegister),
        })
    }

    pub fn write(&mut self, offset: u32, value: u32) -> Access {
        match offset {
            LIFCR => {}
            HIFCR => self.flags &= !value,
            CR if self.is_running() => {
                let interrupts = TEIE | HTIE | TCIE;
                self.cr = self.cr & !interrupts | value & interrupts;
                if value & EN == 0 {
                    self.end(TCIE);
                }
            }
            CR => self.configure(value)?,
            NDTR | PAR | M0AR | FCR if self.is_running() => {
                return Err(Reason::Misuse(
                    "a DMA stream cannot be configured while it is enabled",
                ));
            }
            NDTR => self.remaining = value & 0xFFFF,
            PAR => self.peripheral = value,
            M0AR => self.memory = value,
            FCR => self.fcr = value & 0x87,
            _ => return Err(Reason::UnmodelledRegister),
        }
        Ok(())
    }

    /// Serves one request of a running stream. An address with no memory is a transfer error.
    pub fn next_byte(&mut self, core: &mut Port) -> Option<u8> {
        let address = self.memory.wrapping_add(if self.cr & MINC != 0 { self.moved } else { 0 });
        let byte = match address.checked_sub(RAM_BASE) {
            Some(offset) => core.ram().get(offset as usize).copied(),
            None => core.flash().get(address.wrapping_sub(FLASH_BASE) as usize).copied(),
        };
        if byte.is_none() {
            self.end(TEIE);
            return None;
        }
        self.moved += 1;
        self.remaining -= 1;
        if self.moved >= self.remaining && self.moved - self.remaining < 2 {
            self.flags |= HTIE << FLAG_SHIFT;
        }
        if self.remaining == 0 {
            self.end(TCIE);
        }
        byte
    }

    fn configure(&mut self, value: u32) -> Access {
        if value & EN != 0 {
            let modelled = value & !(EN | FREE_CHOICES) == TO_USART2
                && self.peripheral == USART2_DR
                && self.fcr & DMDIS == 0;
            require(modelled, Reason::Unmodelled("DMA other than direct, of bytes to USART2"))?;
            require(self.remaining > 0, Reason::Misuse("a DMA stream was enabled with NDTR at 0"))?;
            let stale = Reason::Misuse("a DMA stream's flags must be cleared before it is enabled");
            require(self.flags == 0, stale)?;
        }
        (self.cr, self.moved) = (value, 0);
        Ok(())
    }

    fn end(&mut self, event: u32) {
        self.cr &= !EN;
        self.flags |= event << FLAG_SHIFT;
    }
}
