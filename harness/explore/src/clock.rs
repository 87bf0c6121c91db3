//! What a replica's clock reads at each true time.

use eesmr_consensus::NodeId;

use crate::lock_step::LockStep;

const MILLION: u64 = 1_000_000;

#[derive(Clone, Copy)]
pub struct Clock {
    node: NodeId,
    /// Its microseconds in a true second.
    rate: u64,
    /// In lock step a clock shows only the node's turns.
    link: Option<LockStep>,
}

impl Clock {
    pub fn new(node: NodeId, fast_ppm: i32, link: Option<LockStep>) -> Self {
        Self { node, rate: MILLION.saturating_add_signed(fast_ppm.into()), link }
    }

    /// The time on which all nodes would agree if their clocks were exact.
    pub fn exact_us(&self, now_us: u64) -> u64 {
        self.link.map_or(now_us, |link| link.reading_us(self.node, now_us))
    }

    pub fn reading_us(&self, exact_us: u64) -> u64 {
        let whole_us = (exact_us / MILLION).saturating_mul(self.rate);
        whole_us.saturating_add(exact_us % MILLION * self.rate / MILLION)
    }

    /// The true time at which a timer fires that is set for `reading_us` at `exact_us`.
    pub fn fires_us(&self, reading_us: u64, exact_us: u64) -> u64 {
        let due_us = match self.rate {
            MILLION => reading_us,
            rate => (reading_us / rate)
                .saturating_mul(MILLION)
                .saturating_add((reading_us % rate * MILLION).div_ceil(rate)),
        };
        self.link.map_or(due_us, |link| link.turn_us(self.node, due_us.max(exact_us)))
    }
}
