//! An asynchronous serial port with eight data bits and no parity. Times are core cycles.

use crate::error::{Access, require};
use crate::time::NEVER;
use crate::{Reason, SERIAL_BAUD};

const SR: u32 = 0x00;
pub(super) const DR: u32 = 0x04;
const BRR: u32 = 0x08;
const CR1: u32 = 0x0C;
const CR2: u32 = 0x10;
const CR3: u32 = 0x14;

const FE: u32 = 1 << 1;
const ORE: u32 = 1 << 3;
/// These three are enabled as interrupts by the same bits of CR1.
const RXNE: u32 = 1 << 5;
const TC: u32 = 1 << 6;
const TXE: u32 = 1 << 7;

const RE: u32 = 1 << 2;
const TE: u32 = 1 << 3;
const UE: u32 = 1 << 13;
const OVER8: u32 = 1 << 15;
const STOP_2: u32 = 0b10 << 12;
const DMAT: u32 = 1 << 7;
const ONEBIT: u32 = 1 << 11;

/// How far the two ends' rates may differ.
const BAUD_TOLERANCE: u32 = SERIAL_BAUD / 100 * 3;

pub(super) struct Usart {
    sr: u32,
    /// The flags that were set when SR was last read, which an access to DR then clears.
    seen: u32,
    brr: u32,
    cr1: u32,
    cr2: u32,
    cr3: u32,
    received: u8,
    waiting: u8,
    /// When the byte being sent is complete, and that byte.
    shifting: Option<(u64, u8)>,
    hclk_hz: u32,
    divider: u32,
}

impl Default for Usart {
    fn default() -> Self {
        Self {
            sr: TXE | TC,
            seen: 0,
            brr: 0,
            cr1: 0,
            cr2: 0,
            cr3: 0,
            received: 0,
            waiting: 0,
            shifting: None,
            hclk_hz: 0,
            divider: 1,
        }
    }
}

impl Usart {
    pub fn irq(&self) -> bool {
        let overrun = if self.sr & ORE != 0 { RXNE } else { 0 };
        (self.sr | overrun) & self.cr1 & (RXNE | TC | TXE) != 0
    }

    pub fn due(&self) -> u64 {
        self.shifting.map_or(NEVER, |(complete, _)| complete)
    }

    pub fn is_sending(&self) -> bool {
        self.shifting.is_some()
    }

    pub fn requests_dma(&self) -> bool {
        self.cr3 & DMAT != 0 && self.sr & TXE != 0
    }

    pub fn set_clock(&mut self, hclk_hz: u32, divider: u32) -> Access {
        let changed = u64::from(hclk_hz) * u64::from(self.divider)
            != u64::from(self.hclk_hz) * u64::from(divider);
        (self.hclk_hz, self.divider) = (hclk_hz, divider);
        let garbled = changed && self.is_sending();
        require(!garbled, Reason::Misuse("USART2's clock changed in the middle of a byte"))
    }

    pub fn read(&mut self, offset: u32) -> Access<u32> {
        Ok(match offset {
            SR => {
                self.seen = self.sr;
                self.sr
            }
            DR => {
                self.sr &= !(RXNE | self.seen & (ORE | FE));
                self.seen &= !(ORE | FE);
                self.received.into()
            }
            BRR => self.brr,
            CR1 => self.cr1,
            CR2 => self.cr2,
            CR3 => self.cr3,
            _ => return Err(Reason::UnmodelledRegister),
        })
    }

    pub fn write(&mut self, offset: u32, value: u32, cycle: u64) -> Access {
        let value = value & 0xFFFF;
        let only = |bits: u32| {
            let what = "USART modes beyond 8N1 and 8N2, idle detection, or reception by DMA";
            require(value & !bits == 0, Reason::Unmodelled(what)).map(|()| value)
        };
        match offset {
            SR => self.sr &= value | !(RXNE | TC),
            DR => {
                self.sr &= !(self.seen & TC);
                self.seen &= !TC;
                self.send(value as u8, cycle)?;
            }
            BRR => self.brr = value,
            CR1 => self.cr1 = only(RE | TE | RXNE | TC | TXE | UE | OVER8)?,
            CR2 => self.cr2 = only(STOP_2)?,
            CR3 => self.cr3 = only(DMAT | ONEBIT)?,
            _ => return Err(Reason::UnmodelledRegister),
        }
        Ok(())
    }

    /// As on silicon, a byte that was still waiting is overwritten.
    pub fn send(&mut self, byte: u8, cycle: u64) -> Access {
        let enabled = self.cr1 & (UE | TE) == UE | TE;
        require(enabled, Reason::Misuse("USART2 was given a byte with UE or TE clear"))?;
        require(self.matches_host(), Reason::BaudRate(self.baud()))?;
        if self.is_sending() {
            self.waiting = byte;
            self.sr &= !TXE;
        } else {
            self.shift(byte, cycle);
        }
        Ok(())
    }

    /// Completes the byte that is [`due`](Self::due), and returns it.
    pub fn finish_byte(&mut self) -> Option<u8> {
        let (cycle, byte) = self.shifting.take()?;
        if self.sr & TXE == 0 {
            self.shift(self.waiting, cycle);
            self.sr |= TXE;
        } else {
            self.sr |= TC;
        }
        Some(byte)
    }

    pub fn receive(&mut self, byte: u8) {
        if self.cr1 & (UE | RE) != UE | RE {
            return;
        }
        if self.sr & RXNE != 0 {
            self.sr |= ORE;
        } else if self.matches_host() {
            (self.received, self.sr) = (byte, self.sr | RXNE);
        } else {
            (self.received, self.sr) = (0, self.sr | RXNE | FE);
        }
    }

    fn shift(&mut self, byte: u8, cycle: u64) {
        let bits = if self.cr2 & STOP_2 != 0 { 11 } else { 10 };
        self.shifting = Some((cycle + bits * u64::from(self.bit_cycles()), byte));
    }

    fn bit_cycles(&self) -> u32 {
        let clocks =
            if self.cr1 & OVER8 != 0 { self.brr >> 4 << 3 | self.brr & 7 } else { self.brr };
        clocks * self.divider
    }

    fn baud(&self) -> u32 {
        self.hclk_hz.checked_div(self.bit_cycles()).unwrap_or(0)
    }

    fn matches_host(&self) -> bool {
        self.baud().abs_diff(SERIAL_BAUD) <= BAUD_TOLERANCE
    }
}
