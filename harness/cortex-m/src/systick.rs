//! The SysTick timer, which is brought up to date only when it is read or due.

const ENABLE: u32 = 1;
const TICKINT: u32 = 1 << 1;
const CORE_CLOCK: u32 = 1 << 2;
const COUNTFLAG: u32 = 1 << 16;
const COUNTER_MASK: u32 = 0x00FF_FFFF;
/// The STM32's reference clock is the core clock over eight.
const REFERENCE_DIVIDER: u64 = 8;

#[derive(Default)]
pub(crate) struct SysTick {
    control: u32,
    reload: u32,
    value: u32,
    counted_to_zero: bool,
    /// The cycle at which the counter became `value`.
    updated: u64,
    /// The cycle at which it next counts to zero.
    due: Option<u64>,
}

impl SysTick {
    /// Returns whether an interrupt has come due. Call it before touching the registers.
    #[inline]
    pub fn poll(&mut self, now: u64) -> bool {
        if self.due.is_none_or(|due| now < due) {
            return false;
        }
        self.change(now, |timer| timer.counted_to_zero = true);
        self.control & TICKINT != 0
    }

    pub fn next_interrupt(&self) -> Option<u64> {
        self.due.filter(|_| self.control & TICKINT != 0)
    }

    /// Lets cycles pass without counting them.
    pub fn pause(&mut self, cycles: u64) {
        self.updated += cycles;
        self.due = self.due.map(|due| due.saturating_add(cycles));
    }

    pub fn read_control(&mut self) -> u32 {
        self.control | if std::mem::take(&mut self.counted_to_zero) { COUNTFLAG } else { 0 }
    }

    pub fn write_control(&mut self, now: u64, value: u32) {
        self.change(now, |timer| timer.control = value & (ENABLE | TICKINT | CORE_CLOCK));
    }

    pub fn reload(&self) -> u32 {
        self.reload
    }

    pub fn write_reload(&mut self, now: u64, value: u32) {
        self.change(now, |timer| timer.reload = value & COUNTER_MASK);
    }

    pub fn value(&mut self, now: u64) -> u32 {
        self.count(now);
        self.value
    }

    pub fn clear(&mut self, now: u64) {
        self.change(now, |timer| (timer.value, timer.counted_to_zero) = (0, false));
    }

    fn divider(&self) -> u64 {
        if self.control & CORE_CLOCK != 0 { 1 } else { REFERENCE_DIVIDER }
    }

    fn count(&mut self, now: u64) {
        if self.control & ENABLE == 0 {
            self.updated = now;
            return;
        }
        let ticks = (now - self.updated) / self.divider();
        self.updated += ticks * self.divider();
        self.value = match ticks.checked_sub(u64::from(self.value) + 1) {
            None => self.value - ticks as u32,
            Some(since_reload) => {
                self.reload - (since_reload % (u64::from(self.reload) + 1)) as u32
            }
        };
    }

    fn change(&mut self, now: u64, edit: impl FnOnce(&mut Self)) {
        self.count(now);
        edit(self);
        let ticks = match (self.value, self.reload) {
            _ if self.control & ENABLE == 0 => None,
            (0, 0) => None,
            (0, reload) => Some(reload + 1),
            (value, _) => Some(value),
        };
        self.due =
            ticks.map(|ticks| self.updated.saturating_add(u64::from(ticks) * self.divider()));
    }
}
