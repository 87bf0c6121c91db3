//! When to listen to one in-neighbour.

use crate::assembly::{Assembly, Context, Need};
use crate::clock::{Grid, PATIENCE_CYCLES, Tracker, tail_us};
use crate::counters::{Counters, count};
use crate::frame::{Body, Frame, MessageId};
use crate::schedule::LEAD_STEPS;

pub(crate) struct Neighbour {
    node: u8,
    tracker: Tracker,
    pub assembly: Assembly,
    /// What is still wanted from the current slot.
    need: Need,
    /// Slots since the last one that was heard, the current one included.
    unheard_slots: u32,
    /// One that has been taken for dead is listened to, but never followed again. A bad clock would
    /// otherwise tug at the others each time its slot came round past its proper place.
    followed: bool,
}

impl Neighbour {
    pub fn new(node: u8, grid: &Grid) -> Self {
        Self {
            node,
            tracker: Tracker::new(grid),
            assembly: Assembly::default(),
            need: Need::opening(&grid.schedule),
            unheard_slots: 1,
            followed: true,
        }
    }

    pub fn node(&self) -> u8 {
        self.node
    }

    pub fn lead_us(&self, grid: &Grid) -> Option<i64> {
        self.tracker.lead_us(grid).filter(|_| self.followed)
    }

    /// Moves on to the slot that has not ended by `now_us`.
    pub fn advance(&mut self, now_us: i64, grid: &Grid, counters: &mut Counters) {
        while let cycles @ 1.. = grid.cycles_past(self.close_us(grid), now_us) {
            let slots = u32::try_from(cycles).unwrap_or(u32::MAX);
            count(&mut counters.unheard_slots, slots - u32::from(self.unheard_slots == 0));
            count(&mut self.unheard_slots, slots);
            self.tracker.advance(cycles, grid);
            self.need = Need::opening(&grid.schedule);
            if self.unheard_slots > PATIENCE_CYCLES {
                self.followed = false;
                self.tracker.recentre(grid);
                // Listening for the dead would cost more than all the living together.
                if grid.schedule.tuning.skip_empty
                    && !self.unheard_slots.is_multiple_of(PATIENCE_CYCLES)
                {
                    self.need = Need::nothing();
                }
            }
        }
    }

    /// Whether the frame is one that this neighbour may send now. If so, takes its timing.
    pub fn admit(&mut self, now_us: i64, frame: &Frame, grid: &Grid) -> bool {
        let schedule = &grid.schedule;
        let step = u32::from(frame.step);
        let well_formed = match frame.body {
            Body::Beacon => true,
            Body::Fragment(_) => !schedule.tuning.announces(),
            Body::Symbol(_) => schedule.tuning.announces(),
            Body::Announcement(chunk) => {
                let end_step =
                    u32::from(chunk.body_step) + schedule.body_steps(chunk.fragments.into());
                schedule.tuning.announces()
                    && frame.step < chunk.body_step
                    && chunk.fragments <= schedule.chunk_fragments
                    && end_step <= schedule.steps()
            }
        };
        let (early_us, _) = self.tracker.bounds_us(self.node, grid);
        let admitted = well_formed && step < schedule.steps() && now_us >= early_us;
        if admitted {
            self.tracker.observe(self.node, now_us, frame.step, grid);
            self.unheard_slots = 0;
        }
        admitted
    }

    pub fn handle_frame(
        &mut self,
        frame: &Frame,
        context: &mut Context,
        held: impl FnOnce(&MessageId) -> bool,
    ) {
        // An earlier step is a repeat.
        if u32::from(frame.step) >= self.need.step() {
            self.need = self.assembly.handle_frame(frame, context, held);
        }
    }

    pub fn listens(&self, now_us: i64, grid: &Grid) -> bool {
        self.open_us(grid).is_some_and(|open_us| now_us >= open_us)
    }

    pub fn wake_us(&self, now_us: i64, grid: &Grid) -> i64 {
        self.open_us(grid).filter(|&open_us| open_us > now_us).unwrap_or(self.close_us(grid))
    }

    /// When to ask for the scan, if anything more is wanted from this slot.
    fn open_us(&self, grid: &Grid) -> Option<i64> {
        let (early_us, late_us) = self.tracker.bounds_us(self.node, grid);
        let start_us = match self.need {
            // Already listening, and the bounds may have moved since.
            Need::Listen(1..) => return Some(i64::MIN),
            Need::Listen(_) => early_us,
            Need::Symbol(step) => early_us + grid.steps_us(step.into()),
            Need::Announcement(step) if u32::from(step) >= grid.schedule.steps() => return None,
            Need::Announcement(step) => {
                late_us.min(early_us + grid.steps_us(LEAD_STEPS)) + grid.steps_us(step.into())
            }
        };
        Some(start_us - i64::from(grid.schedule.latency_us))
    }

    fn close_us(&self, grid: &Grid) -> i64 {
        let (_, late_us) = self.tracker.bounds_us(self.node, grid);
        late_us + i64::from(grid.schedule.air_us()) + tail_us(&grid.schedule)
    }
}
