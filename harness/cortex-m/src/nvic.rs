//! Which exceptions are pending and active, and which of them goes next.

use crate::IRQ_LINES;

pub(crate) const NMI: u32 = 2;
pub(crate) const HARD_FAULT: u32 = 3;
pub(crate) const MEM_MANAGE: u32 = 4;
pub(crate) const BUS_FAULT: u32 = 5;
pub(crate) const USAGE_FAULT: u32 = 6;
pub(crate) const SV_CALL: u32 = 11;
pub(crate) const DEBUG_MONITOR: u32 = 12;
pub(crate) const PEND_SV: u32 = 14;
pub(crate) const SYSTICK: u32 = 15;
pub(crate) const FIRST_IRQ: u32 = 16;
const EXCEPTIONS: usize = (FIRST_IRQ + IRQ_LINES) as usize;

/// The STM32F4 implements four bits of priority.
pub(crate) const PRIORITY_MASK: u8 = 0xF0;
const THREAD_PRIORITY: i16 = 256;

/// A set of exception numbers.
pub(crate) type Set = u128;

/// The set of one exception. Empty for a number that no exception has.
pub(crate) fn only(exception: u32) -> Set {
    if (exception as usize) < EXCEPTIONS { 1 << exception } else { 0 }
}

fn members(mut set: Set) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let exception = (set != 0).then(|| set.trailing_zeros());
        set &= set.wrapping_sub(1);
        exception
    })
}

pub(crate) struct Nvic {
    lines: Set,
    pub pending: Set,
    pub enabled: Set,
    pub active: Set,
    pub priorities: [u8; EXCEPTIONS],
    /// AIRCR.PRIGROUP.
    pub grouping: u32,
    pub primask: bool,
    pub faultmask: bool,
    pub basepri: u8,
    /// The event register that WFE waits for.
    pub event: bool,
    /// SCR.SEVONPEND.
    pub event_on_pend: bool,
}

impl Nvic {
    pub fn new(lines: Set) -> Self {
        Self {
            lines,
            pending: lines,
            enabled: [NMI, HARD_FAULT, SV_CALL, PEND_SV, SYSTICK].map(only).iter().sum(),
            active: 0,
            priorities: [0; _],
            grouping: 0,
            primask: false,
            faultmask: false,
            basepri: 0,
            event: false,
            event_on_pend: false,
        }
    }

    pub fn lines(&self) -> Set {
        self.lines
    }

    #[inline]
    pub fn set_line(&mut self, irq: u32, high: bool) {
        let line = only(irq.saturating_add(FIRST_IRQ));
        if high {
            self.pend_all(line & !self.lines);
            self.lines |= line;
        } else {
            self.lines &= !line;
        }
    }

    pub fn pend(&mut self, exception: u32) {
        self.pend_all(only(exception));
    }

    pub fn pend_all(&mut self, set: Set) {
        self.event |= self.event_on_pend && set & !self.pending != 0;
        self.pending |= set;
    }

    /// An interrupt whose line is still high stays pending, unless its handler is running.
    pub fn unpend_all(&mut self, set: Set) {
        self.pending &= !set | (self.lines & !self.active);
    }

    pub fn activate(&mut self, exception: u32) {
        self.active |= only(exception);
        self.unpend_all(only(exception));
    }

    pub fn deactivate(&mut self, exception: u32) {
        self.active &= !only(exception);
        self.pend_all(self.lines & only(exception));
    }

    /// The most urgent exception that is pending and enabled, whether or not it may run yet.
    #[inline]
    pub fn most_urgent(&self) -> Option<u32> {
        members(self.pending & self.enabled).min_by_key(|&exception| self.priority(exception))
    }

    /// Whether no change to the masks could let an exception in.
    #[inline]
    pub fn is_quiet(&self) -> bool {
        self.pending & self.enabled == 0
    }

    /// The exception to take now.
    #[inline]
    pub fn preempting(&self) -> Option<u32> {
        if self.is_quiet() {
            return None;
        }
        self.most_urgent().filter(|&exception| self.can_preempt(exception))
    }

    pub fn can_preempt(&self, exception: u32) -> bool {
        self.enabled & only(exception) != 0
            && self.group(self.priority(exception)) < self.execution_priority()
    }

    /// WFI ends for an exception that only PRIMASK holds back.
    pub fn would_wake(&self) -> bool {
        self.most_urgent().is_some_and(|exception| {
            self.group(self.priority(exception)) < self.priority_without_primask()
        })
    }

    pub fn execution_priority(&self) -> i16 {
        self.priority_without_primask().min(if self.primask { 0 } else { THREAD_PRIORITY })
    }

    fn priority_without_primask(&self) -> i16 {
        let boosts =
            [self.faultmask.then_some(-1), (self.basepri != 0).then_some(self.basepri.into())];
        let handlers = members(self.active).map(|exception| self.priority(exception));
        handlers
            .chain(boosts.into_iter().flatten())
            .min()
            .map_or(THREAD_PRIORITY, |priority| self.group(priority))
    }

    fn priority(&self, exception: u32) -> i16 {
        match exception {
            NMI => -2,
            HARD_FAULT => -1,
            _ => self.priorities[exception as usize].into(),
        }
    }

    /// Drops the subpriority, which orders pending exceptions but does not pre-empt.
    fn group(&self, priority: i16) -> i16 {
        if priority < 0 { priority } else { priority & (-2 << self.grouping) }
    }
}
