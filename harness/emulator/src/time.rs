//! The rack's time, and its relation to the cycles of a drifting clock.

use std::time::Duration;

/// Picoseconds since the rack was powered on, or a span of them.
pub(crate) type Picos = u64;

pub(crate) const MICROSECOND: Picos = 1_000_000;
pub(crate) const MILLISECOND: Picos = 1_000 * MICROSECOND;
pub(crate) const SECOND: Picos = 1_000 * MILLISECOND;
/// The time, or the cycle, of something that is not going to happen.
pub(crate) const NEVER: u64 = u64::MAX;
/// Time stops after 200 days, which leaves room to add to it.
const END_OF_TIME: Picos = 200 * 86_400 * SECOND;

pub(crate) fn from_duration(duration: Duration) -> Picos {
    (duration.as_nanos() * 1000).min(END_OF_TIME.into()) as Picos
}

pub(crate) fn to_duration(time: Picos) -> Duration {
    Duration::from_nanos(time / 1000)
}

pub(crate) fn to_seconds(time: Picos) -> f64 {
    time as f64 / SECOND as f64
}

/// Converts between time and the cycles of a clock, from the last change of its frequency on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Timebase {
    origin_cycle: u64,
    origin: Picos,
    /// Picoseconds with 32 fractional bits. Integers keep rounding from depending on the path.
    period: u64,
    cycles_per_pico: f64,
}

impl Timebase {
    pub fn new(origin_cycle: u64, origin: Picos, frequency_hz: f64) -> Self {
        let cycles_per_pico = frequency_hz / SECOND as f64;
        let period = ((1_u64 << 32) as f64 / cycles_per_pico) as u64;
        Self { origin_cycle, origin, period, cycles_per_pico }
    }

    /// Lets time pass while the clock stands still at `cycle`.
    pub fn hold(&mut self, cycle: u64, until: Picos) {
        self.origin = self.time_of(cycle).max(until);
        self.origin_cycle = cycle;
    }

    pub fn time_of(&self, cycle: u64) -> Picos {
        if cycle == NEVER {
            return NEVER;
        }
        let cycles = u128::from(cycle.saturating_sub(self.origin_cycle));
        let elapsed = Picos::try_from((cycles * u128::from(self.period)) >> 32).unwrap_or(NEVER);
        self.origin.saturating_add(elapsed)
    }

    /// The first cycle at or after `time`.
    pub fn cycle_at(&self, time: Picos) -> u64 {
        if time == NEVER {
            return NEVER;
        }
        // An estimate and a correction are several times quicker than a 128-bit division.
        let estimate = time.saturating_sub(self.origin) as f64 * self.cycles_per_pico;
        let mut cycle = self.origin_cycle + estimate as u64;
        while self.time_of(cycle) < time {
            cycle += 1;
        }
        while cycle > self.origin_cycle && self.time_of(cycle - 1) >= time {
            cycle -= 1;
        }
        cycle
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cycles_and_time_convert_both_ways_to_the_end_of_time() {
        let clock = Timebase::new(1000, 5 * SECOND, 84e6 * (1.0 + 37e-6));
        for time in [5 * SECOND + 1, 6 * SECOND, 86_400 * SECOND + 7, END_OF_TIME] {
            let cycle = clock.cycle_at(time);
            assert!(clock.time_of(cycle - 1) < time && time <= clock.time_of(cycle));
        }
        assert!(clock.cycle_at(6 * SECOND).abs_diff(1000 + 84_003_108) <= 1);
    }
}
