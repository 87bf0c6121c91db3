//! When to listen to one in-neighbour.

use crate::aim::Aim;
use crate::assembly::{Assembly, Context, Need};
use crate::clock::{Grid, PATIENCE_CYCLES, Tracker, sure_us, tail_us};
use crate::contact::Contact;
use crate::counters::{Counters, count};
use crate::frame::{Body, Frame, MessageId};
use crate::schedule::LEAD_STEPS;

pub(crate) struct Neighbour {
    node: u8,
    tracker: Tracker,
    /// Only the rendezvous link uses it.
    aim: Aim,
    pub assembly: Assembly,
    /// What is still wanted from the current slot.
    need: Need,
    /// Slots since the last one that was heard, the current one included. A long silence keeps
    /// only its place among the probes.
    unheard_slots: u8,
    contact: Contact,
}

/// Where a neighbour was found, measured from this node's own slots.
pub(crate) struct Sighting {
    pub least_lag_us: i64,
    pub most_lag_us: i64,
    /// Whether it can have got so far during its silence.
    pub is_explained: bool,
    /// For how long it has kept that place.
    pub rounds: u8,
}

impl Neighbour {
    pub fn new(node: u8, grid: &Grid) -> Self {
        let mut neighbour = Self {
            node,
            aim: Aim::new(&grid.schedule),
            tracker: Tracker::new(grid),
            assembly: Assembly::default(),
            need: Need::opening(&grid.schedule),
            unheard_slots: 1,
            contact: Contact::NEW,
        };
        neighbour.open_slot(false, grid);
        neighbour
    }

    pub fn node(&self) -> u8 {
        self.node
    }

    pub fn tracker(&self) -> &Tracker {
        &self.tracker
    }

    pub fn contact(&self) -> &Contact {
        &self.contact
    }

    /// One that was found near its proper place need not wait out its probation. Without roll calls
    /// it must have kept that place for a whole round, or a bad clock would tug as it passed.
    pub fn is_followed(&self, grid: &Grid) -> bool {
        let lag_us = self.tracker.offsets_us().1 + grid.advance_us;
        let is_near = |rounds| {
            lag_us.abs() < grid.schedule.slot_us.into() && (grid.is_rendezvous() || rounds >= 2)
        };
        self.contact.is_believed
            && (self.contact.is_settled() || self.contact.found_rounds().is_some_and(is_near))
    }

    /// How far to move this node's slot to match, if this neighbour is followed.
    pub fn poll_lead_us(&mut self, grid: &Grid) -> Option<i64> {
        if !self.is_followed(grid) {
            return None;
        }
        let lead_us = self.tracker.lead_us(grid);
        self.contact.is_believed = lead_us.is_some();
        lead_us
    }

    /// Of one that is on probation and still heard.
    pub fn sighting(&self, grid: &Grid) -> Option<Sighting> {
        let rounds = self.contact.found_rounds().filter(|_| self.unheard_slots <= 1)?;
        let (early_us, late_us) = self.tracker.offsets_us();
        let (least_lag_us, most_lag_us) = (early_us + grid.advance_us, late_us + grid.advance_us);
        let (reach_us, _) = self.contact.reach_us(self.tracker.cycle(), grid);
        let is_explained = least_lag_us <= reach_us && most_lag_us >= -reach_us;
        Some(Sighting { least_lag_us, most_lag_us, is_explained, rounds })
    }

    /// Keeps listening at the same real times, now that the grid has leapt.
    pub fn rebase(&mut self, later_us: i64) {
        self.tracker.rebase(later_us);
        self.contact.rebase(later_us);
    }

    /// Moves on to the slot that has not ended by `now_us`, and says whether it is a new one.
    pub fn advance(&mut self, now_us: i64, grid: &Grid, counters: &mut Counters) -> bool {
        let cycle = self.tracker.cycle();
        while let cycles @ 1.. = grid.cycles_past(self.tracker.cycle(), self.close_us(grid), now_us)
        {
            self.end_slot(cycles, grid, counters);
        }
        self.tracker.cycle() != cycle
    }

    /// On the rendezvous link, ends a slot from which nothing more is wanted. That spares the
    /// board a waking at the slot's end.
    pub fn end_slot_if_done(&mut self, grid: &Grid, counters: &mut Counters) {
        if grid.is_rendezvous() && self.need.is_nothing(&grid.schedule) {
            self.end_slot(1, grid, counters);
        }
    }

    /// Whether a slot that was ended early may still be on the air.
    pub fn is_finishing(&self, now_us: i64, grid: &Grid) -> bool {
        let (cycle, (_, late_us)) = (self.tracker.cycle(), self.tracker.offsets_us());
        let slot_us = i64::from(grid.schedule.slot_us);
        grid.is_rendezvous()
            && cycle > 0
            && now_us < grid.slot_start_us(cycle - 1, self.node) + late_us + slot_us
    }

    fn end_slot(&mut self, cycles: i64, grid: &Grid, counters: &mut Counters) {
        let heard = self.unheard_slots == 0;
        let aimed = heard && cycles == 1 && grid.roll_call(self.tracker.cycle()).is_none();
        let slots = u32::try_from(cycles).unwrap_or(u32::MAX);
        count(&mut counters.unheard_slots, slots - u32::from(heard));
        let unheard_slots = slots.saturating_add(self.unheard_slots.into());
        self.unheard_slots =
            unheard_slots.min(2 * PATIENCE_CYCLES + unheard_slots % PATIENCE_CYCLES) as u8;
        self.contact.end_slot(unheard_slots - 1, &self.tracker, grid);
        self.move_bounds(|tracker| tracker.advance(cycles, grid));
        if self.contact.is_lost() {
            self.tracker.recentre(grid);
        }
        self.open_slot(aimed, grid);
        if self.contact.is_lost() && !self.is_probed(grid) {
            self.need = Need::nothing();
        }
    }

    /// Listening for the lost in every slot would cost more than all the others together.
    fn is_probed(&self, grid: &Grid) -> bool {
        if grid.is_rendezvous() {
            return grid.roll_call(self.tracker.cycle()).is_some();
        }
        !grid.schedule.tuning.skip_empty
            || u32::from(self.unheard_slots).is_multiple_of(PATIENCE_CYCLES)
    }

    /// `aimed` says that the slot before was an ordinary one, and was heard.
    fn open_slot(&mut self, aimed: bool, grid: &Grid) {
        let schedule = &grid.schedule;
        self.need = Need::opening(schedule);
        if let Some(call) = grid.roll_call(self.tracker.cycle()) {
            let (early_us, late_us) = self.tracker.offsets_us();
            let latest_us = call.lasts_us(schedule) - sure_us(schedule);
            self.aim.reset((late_us - early_us).min(latest_us));
            self.need = Need::Announcement(0);
        } else if !grid.is_rendezvous() || !schedule.tuning.skip_empty {
            self.aim.reset(0);
        } else if aimed {
            self.aim.follow(spare_us(grid), schedule);
        } else {
            self.aim.search(spare_us(grid), schedule);
        }
    }

    fn move_bounds<T>(&mut self, change: impl FnOnce(&mut Tracker) -> T) -> T {
        let (before_us, _) = self.tracker.offsets_us();
        let result = change(&mut self.tracker);
        self.aim.rebase(self.tracker.offsets_us().0 - before_us);
        result
    }

    /// Whether the frame is one that this neighbour may send now. If so, takes its timing.
    pub fn admit(&mut self, now_us: i64, frame: &Frame, grid: &Grid) -> bool {
        if self.contact.is_lost() && !self.find(now_us, frame, grid) {
            return false;
        }
        let (early_us, _) = self.tracker.bounds_us(self.node, grid);
        if now_us < early_us || !is_well_formed(frame, self.tracker.cycle(), grid) {
            return false;
        }
        let (node, is_first) = (self.node, self.unheard_slots > 0);
        if is_first {
            self.aim.hear(now_us - early_us);
        }
        let is_in_place =
            self.move_bounds(|tracker| tracker.observe(node, now_us, frame.step, grid));
        self.contact.hear(is_in_place, is_first);
        self.unheard_slots = 0;
        true
    }

    /// Takes up a lost neighbour wherever this frame shows it to be.
    fn find(&mut self, now_us: i64, frame: &Frame, grid: &Grid) -> bool {
        let cycle = grid.cycle_of_frame(self.node, now_us, frame);
        let Some(cycle) = cycle.filter(|&cycle| is_well_formed(frame, cycle, grid)) else {
            return false;
        };
        self.tracker = Tracker::unbounded(cycle);
        self.tracker.observe(self.node, now_us, frame.step, grid);
        self.contact.find();
        self.open_slot(false, grid);
        true
    }

    pub fn handle_frame(
        &mut self,
        frame: &Frame,
        grid: &Grid,
        context: &mut Context,
        held: impl FnOnce(&MessageId) -> bool,
    ) {
        if grid.roll_call(self.tracker.cycle()).is_some() {
            // A message may span the roll call, so its assembly is left alone.
            count(&mut context.counters.beacons_received, 1);
            self.need = Need::nothing();
        } else if u32::from(frame.step) >= self.need.step() {
            // An earlier step is a repeat.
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
            Need::Announcement(0) if grid.is_rendezvous() => early_us + self.aim.opening_us(),
            Need::Announcement(step) => {
                late_us.min(early_us + grid.steps_us(LEAD_STEPS)) + grid.steps_us(step.into())
            }
        };
        Some(start_us - i64::from(grid.schedule.latency_us))
    }

    fn close_us(&self, grid: &Grid) -> i64 {
        let schedule = &grid.schedule;
        let (early_us, late_us) = self.tracker.bounds_us(self.node, grid);
        // One that was silent in its last slot too gets only the time to announce.
        let doubted = grid.is_rendezvous() && schedule.tuning.skip_empty && self.unheard_slots > 1;
        let air_us = match grid.roll_call(self.tracker.cycle()) {
            Some(_) if self.contact.is_lost() => sure_us(schedule),
            Some(call) => call.lasts_us(schedule),
            None if doubted => grid.steps_us(schedule.announcement_steps()),
            None => schedule.air_us().into(),
        };
        let end_us = late_us + air_us + tail_us(schedule);
        if !grid.is_rendezvous() {
            return end_us;
        }
        // However wide a neighbour lets its bounds grow, it gets one slot's listening in a cycle.
        let slot_us = i64::from(schedule.slot_us);
        let listening_us =
            slot_us - schedule.parting_us(slot_us) - 2 * i64::from(schedule.latency_us);
        end_us.min(early_us + self.aim.opening_us() + listening_us)
    }
}

/// Whether a correct node could send this frame in its slot of `cycle`.
fn is_well_formed(frame: &Frame, cycle: i64, grid: &Grid) -> bool {
    let (schedule, call) = (&grid.schedule, grid.roll_call(cycle));
    let steps = call.map_or(schedule.steps(), |call| call.steps(call.most_move_us, schedule));
    let well_formed = match frame.body {
        Body::Call(number) => call.is_some() && number == grid.call_number(cycle),
        _ if call.is_some() => false,
        Body::Beacon => true,
        Body::Fragment(_) => !schedule.tuning.announces(),
        Body::Symbol(_) => schedule.tuning.announces(),
        Body::Announcement(chunk) => {
            let end_step =
                u32::from(chunk.body_step) + grid.framing().body_steps(chunk.fragments.into());
            schedule.tuning.announces()
                && frame.step < chunk.body_step
                && chunk.fragments <= schedule.chunk_fragments
                && end_step <= steps
                && (grid.is_rendezvous() || !chunk.closes_slot)
        }
    };
    well_formed && u32::from(frame.step) < steps
}

/// How late a listener may join an announcement, and still have its redundancy.
fn spare_us(grid: &Grid) -> i64 {
    (grid.steps_us(grid.schedule.announcement_steps()) - sure_us(&grid.schedule)).max(0)
}
