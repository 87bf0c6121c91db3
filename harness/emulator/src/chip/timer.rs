//! A 32-bit general-purpose timer counting up, with four compare channels.
//!
//! The count is worked out when it is looked at. Times are core cycles.

use crate::Reason;
use crate::error::{Access, require};
use crate::time::NEVER;

const CR1: u32 = 0x00;
const CR2: u32 = 0x04;
const SMCR: u32 = 0x08;
const DIER: u32 = 0x0C;
const SR: u32 = 0x10;
const EGR: u32 = 0x14;
const CCMR1: u32 = 0x18;
const CCMR2: u32 = 0x1C;
const CCER: u32 = 0x20;
const CNT: u32 = 0x24;
const PSC: u32 = 0x28;
const ARR: u32 = 0x2C;
const CCR1: u32 = 0x34;
const CCR4: u32 = 0x40;

const CEN: u32 = 1;
const UDIS: u32 = 1 << 1;
const URS: u32 = 1 << 2;
const OPM: u32 = 1 << 3;
const DIRECTION_AND_ALIGNMENT: u32 = 0b111 << 4;
const ARPE: u32 = 1 << 7;
/// The same bit in DIER, SR and EGR. Those of the channels follow it.
const UPDATE: u32 = 1;
const COMPARES: u32 = 0b1_1110;
const CAPTURE_OR_PRELOAD: u32 = 0x0B0B;

pub(super) struct Timer {
    cr1: u32,
    dier: u32,
    sr: u32,
    ccmr: [u32; 2],
    ccr: [u32; 4],
    psc: u32,
    arr: u32,
    /// The values in use, which take those above at an update event.
    active_psc: u32,
    active_arr: u32,
    count: u32,
    /// The cycle that the state describes, and how many of those before it count towards the next tick.
    synced: u64,
    partial_tick: u64,
    /// Core cycles in each of the timer's, or `None` while it has no clock.
    divider: Option<u32>,
}

impl Default for Timer {
    fn default() -> Self {
        Self {
            cr1: 0,
            dier: 0,
            sr: 0,
            ccmr: [0; 2],
            ccr: [0; 4],
            psc: 0,
            arr: u32::MAX,
            active_psc: 0,
            active_arr: u32::MAX,
            count: 0,
            synced: 0,
            partial_tick: 0,
            divider: None,
        }
    }
}

impl Timer {
    pub fn irq(&self) -> bool {
        self.sr & self.dier != 0
    }

    pub fn set_clock(&mut self, cycle: u64, divider: Option<u32>) {
        self.advance(cycle);
        self.divider = divider;
        if let Some(tick) = self.tick_cycles() {
            self.partial_tick = self.partial_tick.min(tick - 1);
        }
    }

    pub fn read(&mut self, offset: u32, cycle: u64) -> Access<u32> {
        self.advance(cycle);
        Ok(match offset {
            CR1 => self.cr1,
            CR2 | SMCR | EGR | CCER => 0,
            DIER => self.dier,
            SR => self.sr,
            CCMR1 => self.ccmr[0],
            CCMR2 => self.ccmr[1],
            CNT => self.count,
            PSC => self.psc,
            ARR => self.arr,
            CCR1..=CCR4 => self.ccr[(offset - CCR1) as usize / 4],
            _ => return Err(Reason::UnmodelledRegister),
        })
    }

    pub fn write(&mut self, offset: u32, value: u32, cycle: u64) -> Access {
        self.advance(cycle);
        let unless =
            |bits: u32, what| require(value & bits & 0xFFFF == 0, Reason::Unmodelled(what));
        match offset {
            CR1 => {
                unless(DIRECTION_AND_ALIGNMENT, "timers that count down")?;
                self.cr1 = value & 0x3FF;
            }
            CR2 | SMCR | CCER => unless(u32::MAX, "a timer's pins and triggers")?,
            DIER => {
                unless(!(UPDATE | COMPARES), "a timer's trigger and DMA requests")?;
                self.dier = value & (UPDATE | COMPARES);
            }
            SR => self.sr &= value,
            EGR => self.generate(value),
            CCMR1 | CCMR2 => {
                unless(CAPTURE_OR_PRELOAD, "input capture and compare preload")?;
                self.ccmr[(offset - CCMR1) as usize / 4] = value & 0xFFFF;
            }
            CNT => self.count = value,
            PSC => self.psc = value & 0xFFFF,
            ARR => self.arr = value,
            CCR1..=CCR4 => self.ccr[(offset - CCR1) as usize / 4] = value,
            _ => return Err(Reason::UnmodelledRegister),
        }
        if self.cr1 & ARPE == 0 {
            self.active_arr = self.arr;
        }
        Ok(())
    }

    /// The next cycle at which an interrupt may be raised.
    pub fn due(&self) -> u64 {
        let armed = self.dier & !self.sr;
        let Some(tick) = self.tick_cycles().filter(|_| armed != 0) else { return NEVER };
        let compares = (0..4).filter(|channel| armed >> (channel + 1) & 1 == 1);
        let ticks = compares
            .filter_map(|channel| self.ticks_to_match(channel))
            .fold(self.ticks_to_wrap(), u64::min);
        self.synced + ticks * tick - self.partial_tick
    }

    pub fn advance(&mut self, cycle: u64) {
        let mut cycles = self.partial_tick + cycle.saturating_sub(self.synced);
        self.synced = self.synced.max(cycle);
        let mut wraps = 0;
        while let Some(tick) = self.tick_cycles() {
            let to_wrap = self.ticks_to_wrap();
            if cycles < to_wrap * tick {
                self.count_up(cycles / tick);
                self.partial_tick = cycles % tick;
                return;
            }
            cycles -= to_wrap * tick;
            self.count_up(to_wrap - 1);
            self.wrap();
            wraps += 1;
            // By now the preloads are in use and a whole period has set every flag that one can.
            if wraps == 3 {
                cycles %= to_wrap * tick;
            }
        }
    }

    /// `None` while the counter stands still.
    fn tick_cycles(&self) -> Option<u64> {
        let counting = self.cr1 & CEN != 0 && self.active_arr != 0;
        let divider = self.divider.filter(|_| counting)?;
        Some(u64::from(divider) * (u64::from(self.active_psc) + 1))
    }

    /// A count that is already past the reload value runs on to the top.
    fn ticks_to_wrap(&self) -> u64 {
        let top = if self.count <= self.active_arr { self.active_arr } else { u32::MAX };
        u64::from(top - self.count) + 1
    }

    /// Only if the match comes before the count wraps.
    fn ticks_to_match(&self, channel: usize) -> Option<u64> {
        self.ccr[channel].checked_sub(self.count).filter(|&ticks| ticks > 0).map(u64::from)
    }

    fn count_up(&mut self, ticks: u64) {
        for channel in 0..4 {
            if self.ticks_to_match(channel).is_some_and(|to_match| to_match <= ticks) {
                self.sr |= 2 << channel;
            }
        }
        self.count += ticks as u32;
    }

    fn wrap(&mut self) {
        for (channel, &compare) in self.ccr.iter().enumerate() {
            // A compare value that the count cannot reach matches at the overflow.
            if compare == 0 || compare > self.count {
                self.sr |= 2 << channel;
            }
        }
        (self.count, self.partial_tick) = (0, 0);
        if self.cr1 & UDIS == 0 {
            self.update(true);
            if self.cr1 & OPM != 0 {
                self.cr1 &= !CEN;
            }
        }
    }

    fn generate(&mut self, events: u32) {
        self.sr |= events & COMPARES;
        if events & UPDATE != 0 {
            (self.count, self.partial_tick) = (0, 0);
            if self.cr1 & UDIS == 0 {
                self.update(self.cr1 & URS == 0);
            }
        }
    }

    fn update(&mut self, flag: bool) {
        (self.active_psc, self.active_arr) = (self.psc, self.arr);
        self.sr |= u32::from(flag);
    }
}
