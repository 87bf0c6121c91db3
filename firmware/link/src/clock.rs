//! Keeping slots in step.
//!
//! Two things are kept apart. A [`Tracker`] follows one neighbour's slot from that neighbour's
//! adverts alone, so no third node can make this one miss it. The [`Grid`] moves this node's own
//! slot after the earliest neighbour, which keeps slots from overlapping.

use crate::schedule::{ADVERT_EVENT_US, ADVERT_GAP_US, Schedule};

/// After this many slots in a row without a sound, a neighbour is taken for dead.
pub(crate) const PATIENCE_CYCLES: u32 = 8;
/// Lets a tracker recover from a bad timestamp, even where the clocks are stated to be perfect.
const LEAST_CREEP_US: i64 = 200;

/// Limits time to 142 years, so that no sum overflows.
pub(crate) fn signed_us(time_us: u64) -> i64 {
    time_us.min(1 << 52) as i64
}

/// The silence that keeps the slots of correct nodes, and the windows around them, apart.
pub(crate) fn guard_us(schedule: &Schedule, hops: u8) -> u64 {
    let latency_us = u64::from(schedule.latency_us);
    let window_us = u64::from(ADVERT_GAP_US + ADVERT_EVENT_US) + 5 * latency_us;
    let creep_us = creep_us(schedule) as u64;
    // Each hop trails the one before by the age and the error of its best sighting.
    let lag_us = u64::from(ADVERT_GAP_US / 2) + latency_us + 2 * creep_us;
    2 * u64::from(schedule.barrier_us) + window_us + 3 * creep_us + u64::from(hops) * lag_us
}

/// How far two clocks can part in a cycle.
fn creep_us(schedule: &Schedule) -> i64 {
    schedule.parting_us(schedule.cycle_us() as i64).max(LEAST_CREEP_US)
}

/// The slots by this node's clock.
pub(crate) struct Grid {
    pub schedule: Schedule,
    start_us: i64,
    /// How far this node's own slot has moved ahead.
    pub advance_us: i64,
}

impl Grid {
    pub fn new(schedule: Schedule, start_us: i64) -> Self {
        Self { schedule, start_us, advance_us: 0 }
    }

    /// When a slot's first step would begin if all the clocks were this one.
    pub fn slot_start_us(&self, cycle: i64, node: u8) -> i64 {
        let slots = cycle * i64::from(self.schedule.nodes) + i64::from(node);
        self.start_us + slots * i64::from(self.schedule.slot_us) + i64::from(self.schedule.guard_us)
    }

    pub fn steps_us(&self, steps: u32) -> i64 {
        i64::from(steps) * i64::from(self.schedule.step_us())
    }

    /// How many cycles to move on, for a slot that ends at `end_us`.
    pub fn cycles_past(&self, end_us: i64, now_us: i64) -> i64 {
        if now_us < end_us { 0 } else { (now_us - end_us) / self.schedule.cycle_us() as i64 + 1 }
    }

    /// Once a cycle, moves towards a neighbour that is ahead.
    pub fn follow(&mut self, lead_us: Option<i64>) {
        let gap_us = lead_us.map_or(0, |lead_us| lead_us - self.advance_us);
        self.advance_us += gap_us.clamp(0, self.most_move_us());
    }

    /// More than the clocks can part, so that a follower catches up.
    fn most_move_us(&self) -> i64 {
        2 * creep_us(&self.schedule)
    }
}

/// Bounds on when one neighbour's current or next slot begins, relative to the unmoved grid.
pub(crate) struct Tracker {
    cycle: i64,
    early_us: i64,
    late_us: i64,
}

impl Tracker {
    pub fn new(grid: &Grid) -> Self {
        let doubt_us = i64::from(grid.schedule.barrier_us) + creep_us(&grid.schedule);
        Self { cycle: 0, early_us: -doubt_us, late_us: doubt_us }
    }

    /// The earliest and the latest time at which the slot begins.
    pub fn bounds_us(&self, node: u8, grid: &Grid) -> (i64, i64) {
        let start_us = grid.slot_start_us(self.cycle, node);
        (start_us + self.early_us, start_us + self.late_us)
    }

    /// Narrows the bounds with an advert of `step`. They never widen here, so a liar can move its
    /// slot no faster than a correct node can.
    pub fn observe(&mut self, node: u8, now_us: i64, step: u8, grid: &Grid) {
        let schedule = &grid.schedule;
        let blur_us = schedule.parting_us(schedule.slot_us.into());
        let offset_us = now_us - grid.steps_us(step.into()) - grid.slot_start_us(self.cycle, node);
        let earliest_us = offset_us - grid.steps_us(1) - tail_us(schedule) - blur_us;
        self.late_us = (offset_us + blur_us).clamp(self.early_us, self.late_us);
        self.early_us = earliest_us.clamp(self.early_us, self.late_us);
    }

    /// Moves on, and allows for drift and for the neighbour's own corrections.
    pub fn advance(&mut self, cycles: i64, grid: &Grid) {
        let (creep_us, widened) = (creep_us(&grid.schedule), cycles.min(PATIENCE_CYCLES.into()));
        self.cycle += cycles;
        self.early_us -= widened * (creep_us + grid.most_move_us());
        self.late_us += widened * creep_us;
    }

    /// Looks for a long-silent neighbour where this node's own slots say that it should be.
    pub fn recentre(&mut self, grid: &Grid) {
        let doubt_us = i64::from(grid.schedule.guard_us / 2);
        (self.early_us, self.late_us) = (-grid.advance_us - doubt_us, -grid.advance_us + doubt_us);
    }

    /// How far to move this node's slot to match the neighbour's, but never further than drift can
    /// explain. A correct neighbour keeps to that limit on its own clock, so one that is ahead by
    /// twice as much is lying, and gives `None`.
    pub fn lead_us(&self, grid: &Grid) -> Option<i64> {
        let schedule = &grid.schedule;
        let elapsed_us = (self.cycle + 1) * schedule.cycle_us() as i64;
        let most_us = i64::from(schedule.barrier_us) + schedule.parting_us(elapsed_us);
        let lead_us = -self.late_us;
        (lead_us <= 2 * most_us + schedule.parting_us(most_us)).then_some(lead_us.min(most_us))
    }
}

/// How long after its step an advert can still be stamped: the sender is late to replace it, it
/// takes time on the air, and the listener is late to see it.
pub(crate) fn tail_us(schedule: &Schedule) -> i64 {
    2 * i64::from(schedule.latency_us) + i64::from(ADVERT_EVENT_US)
}
