//! The external interrupt controller, and the part of SYSCFG that routes pins to it.

use eesmr_cortex_m::Port;

use crate::Reason;
use crate::error::{Access, require};

const IMR: u32 = 0x00;
const EMR: u32 = 0x04;
const RTSR: u32 = 0x08;
const FTSR: u32 = 0x0C;
const SWIER: u32 = 0x10;
const PR: u32 = 0x14;
const LINES: u32 = 0x0067_FFFF;
pub(super) const RTC_WAKEUP_LINE: u32 = 1 << 22;

const MEMRMP: u32 = 0x00;
const EXTICR1: u32 = 0x08;
const EXTICR4: u32 = 0x14;

/// Each interrupt, and the lines that raise it.
const INTERRUPTS: [(u32, u32); 8] = [
    (6, 1),
    (7, 1 << 1),
    (8, 1 << 2),
    (9, 1 << 3),
    (10, 1 << 4),
    (23, 0x03E0),
    (40, 0xFC00),
    (3, RTC_WAKEUP_LINE),
];

#[derive(Default)]
pub(super) struct Syscfg {
    exticr: [u32; 4],
}

impl Syscfg {
    pub fn read(&self, offset: u32) -> Access<u32> {
        match offset {
            MEMRMP => Ok(0),
            EXTICR1..=EXTICR4 => Ok(self.exticr[(offset - EXTICR1) as usize / 4]),
            _ => Err(Reason::UnmodelledRegister),
        }
    }

    pub fn write(&mut self, offset: u32, value: u32) -> Access {
        match offset {
            MEMRMP => require(value == 0, Reason::Unmodelled("remapping address 0"))?,
            EXTICR1..=EXTICR4 => self.exticr[(offset - EXTICR1) as usize / 4] = value & 0xFFFF,
            _ => return Err(Reason::UnmodelledRegister),
        }
        Ok(())
    }

    /// Those of a port's `pins` that are routed to their lines.
    pub fn routed(&self, port: usize, pins: u16) -> u32 {
        let (mut left, mut lines) = (pins, 0);
        while left != 0 {
            let pin = left.trailing_zeros();
            lines |=
                u32::from(self.exticr[pin as usize / 4] >> (4 * (pin % 4)) & 0xF == port as u32)
                    << pin;
            left &= left - 1;
        }
        lines
    }
}

#[derive(Default)]
pub(super) struct Exti {
    imr: u32,
    emr: u32,
    rtsr: u32,
    ftsr: u32,
    swier: u32,
    pending: u32,
}

impl Exti {
    pub fn read(&self, offset: u32) -> Access<u32> {
        Ok(match offset {
            IMR => self.imr,
            EMR => self.emr,
            RTSR => self.rtsr,
            FTSR => self.ftsr,
            SWIER => self.swier,
            PR => self.pending,
            _ => return Err(Reason::UnmodelledRegister),
        })
    }

    pub fn write(&mut self, offset: u32, value: u32, core: &mut Port) -> Access {
        let value = value & LINES;
        match offset {
            IMR => self.imr = value,
            EMR => self.emr = value,
            RTSR => self.rtsr = value,
            FTSR => self.ftsr = value,
            SWIER => {
                self.trigger(value & !self.swier, core);
                self.swier = value;
            }
            PR => {
                self.pending &= !value;
                self.swier &= !value;
                self.drive(value, core);
            }
            _ => return Err(Reason::UnmodelledRegister),
        }
        Ok(())
    }

    pub fn edges(&mut self, rising: u32, falling: u32, core: &mut Port) {
        self.trigger(rising & self.rtsr | falling & self.ftsr, core);
    }

    pub fn reset(&mut self, core: &mut Port) {
        *self = Self::default();
        self.drive(LINES, core);
    }

    fn trigger(&mut self, lines: u32, core: &mut Port) {
        if lines & self.emr != 0 {
            core.send_event();
        }
        if lines & self.imr != 0 {
            self.pending |= lines & self.imr;
            self.drive(lines, core);
        }
    }

    fn drive(&self, changed: u32, core: &mut Port) {
        for (irq, lines) in INTERRUPTS {
            if changed & lines != 0 {
                core.set_irq(irq, self.pending & lines != 0);
            }
        }
    }
}
