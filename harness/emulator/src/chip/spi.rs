//! A polled SPI master with eight-bit frames. Times are core cycles.

use crate::Reason;
use crate::error::{Access, require};

const CR1: u32 = 0x00;
const CR2: u32 = 0x04;
pub(super) const SR: u32 = 0x08;
pub(super) const DR: u32 = 0x0C;

const PHASE_AND_POLARITY: u32 = 0b11;
const MSTR: u32 = 1 << 2;
const SPE: u32 = 1 << 6;
const LSBFIRST: u32 = 1 << 7;
const SSI: u32 = 1 << 8;
const SSM: u32 = 1 << 9;
const OTHER_FORMATS: u32 = 0xBC00;

const RXNE: u32 = 1;
const TXE: u32 = 1 << 1;
const OVR: u32 = 1 << 6;
const BSY: u32 = 1 << 7;

#[derive(Default)]
pub(super) struct Spi {
    cr1: u32,
    /// When the byte on the wire, and the one behind it, are complete, and the slave's replies.
    shifting: Option<(u64, u8)>,
    queued: Option<(u64, u8)>,
    received: u8,
    unread: bool,
    overrun: bool,
    /// Reading DR and then SR clears an overrun.
    read_since_overrun: bool,
    /// Whether the last access was a read of SR.
    polled: bool,
}

impl Spi {
    pub fn is_busy(&mut self, cycle: u64) -> bool {
        self.advance(cycle);
        self.shifting.is_some()
    }

    /// Cycles of its bus in each bit.
    pub fn prescaler(&self) -> u32 {
        2 << (self.cr1 >> 3 & 7)
    }

    pub fn is_mode_0_msb_first(&self) -> bool {
        self.cr1 & (PHASE_AND_POLARITY | LSBFIRST) == 0
    }

    /// If another read of SR would be a repeat, the cycle at which its answer changes.
    pub fn awaited(&self) -> Option<u64> {
        self.shifting.filter(|_| self.polled).map(|(complete, _)| complete)
    }

    #[inline]
    pub fn read(&mut self, offset: u32, cycle: u64) -> Access<u32> {
        self.advance(cycle);
        self.polled = offset == SR;
        match offset {
            CR1 => Ok(self.cr1),
            CR2 => Ok(0),
            SR => Ok(self.read_status()),
            DR => {
                (self.unread, self.read_since_overrun) = (false, self.overrun);
                Ok(self.received.into())
            }
            _ => Err(Reason::UnmodelledRegister),
        }
    }

    /// Any register but DR.
    pub fn write(&mut self, offset: u32, value: u32) -> Access {
        match offset {
            CR1 => {
                let what = "SPI other than full duplex, with eight bits and no CRC";
                require(value & OTHER_FORMATS == 0, Reason::Unmodelled(what))?;
                self.cr1 = value & 0xFFFF;
                Ok(())
            }
            CR2 => require(value & 0xFFFF == 0, Reason::Unmodelled("SPI interrupts, DMA and NSS")),
            SR => Ok(()),
            _ => Err(Reason::UnmodelledRegister),
        }
    }

    /// Starts or queues a byte, to which the slave gives `reply`.
    #[inline]
    pub fn send(&mut self, reply: u8, cycle: u64, bus_divider: u32) -> Access {
        let master = MSTR | SPE | SSI | SSM;
        let unready =
            Reason::Misuse("SPI1 was given a byte without MSTR, SPE, SSM and SSI all set");
        require(self.cr1 & master == master, unready)?;
        self.advance(cycle);
        require(self.queued.is_none(), Reason::Misuse("SPI1 was given a byte with TXE clear"))?;
        let byte_cycles = u64::from(8 * self.prescaler() * bus_divider);
        match self.shifting {
            Some((free, _)) => self.queued = Some((free + byte_cycles, reply)),
            None => self.shifting = Some((cycle + byte_cycles, reply)),
        }
        self.polled = false;
        Ok(())
    }

    fn read_status(&mut self) -> u32 {
        let flag = |set: bool, bit| if set { bit } else { 0 };
        let status = flag(self.unread, RXNE)
            | flag(self.queued.is_none(), TXE)
            | flag(self.overrun, OVR)
            | flag(self.shifting.is_some(), BSY);
        self.overrun &= !std::mem::take(&mut self.read_since_overrun);
        status
    }

    fn advance(&mut self, cycle: u64) {
        while let Some((_, reply)) = self.shifting.filter(|&(complete, _)| complete <= cycle) {
            self.shifting = self.queued.take();
            if self.unread {
                self.overrun = true;
            } else {
                (self.received, self.unread) = (reply, true);
            }
        }
    }
}
