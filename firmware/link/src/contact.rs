//! Losing a neighbour, and finding it again. docs/link.md has the rules.
//!
//! Time is counted here in *rounds*: roll calls on the rendezvous link, and eight cycles on the
//! others.

use core::ops::Range;

use crate::clock::{Grid, PATIENCE_CYCLES, Tracker, sighting_error_us, sure_us};

/// One that was lost is followed again once it has kept its place for this many rounds. By then it
/// has leapt if it is going to, and a clock that is beyond the stated drift has shown itself.
const PROBATION_ROUNDS: u8 = 7;
/// A place is kept in about milliseconds, as there is one for each of 63 neighbours.
const PLACE_SHIFT: u32 = 10;

/// Sweeps fall in the rounds of silence whose numbers have this many significant bits. So the time
/// between two grows as their width does, and they take a fixed share of the time.
#[derive(Clone, Copy)]
pub(crate) enum Search {
    Rare = 1,
    Eager = 6,
    EveryRound = 63,
}

pub(crate) struct Contact {
    standing: Standing,
    /// One that was ever further ahead than belief allows is never followed again. A bad clock would
    /// otherwise tug at the others each time its slot came round past its proper place.
    pub is_believed: bool,
    /// Slots in a row that were heard only where they should not have been.
    misplaced_slots: u8,
    /// When it was last heard while settled, and how late its slot was then.
    cycle: u32,
    place: i32,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Settled,
    Lost,
    Found { rounds: u8 },
}

impl Contact {
    pub const NEW: Self = Self {
        standing: Standing::Settled,
        is_believed: true,
        misplaced_slots: 0,
        cycle: 0,
        place: 0,
    };

    pub fn is_settled(&self) -> bool {
        self.standing == Standing::Settled
    }

    pub fn is_lost(&self) -> bool {
        self.standing == Standing::Lost
    }

    /// The rounds for which one that is on probation has kept its place.
    pub fn found_rounds(&self) -> Option<u8> {
        match self.standing {
            Standing::Found { rounds } => Some(rounds),
            Standing::Settled | Standing::Lost => None,
        }
    }

    /// The cycles since it was last heard while settled.
    pub fn absence_cycles(&self, cycle: i64) -> i64 {
        cycle - i64::from(self.cycle)
    }

    pub fn find(&mut self) {
        (self.standing, self.misplaced_slots) = (Standing::Found { rounds: 0 }, 0);
    }

    /// Notes whether an advert came within the tracker's bounds.
    pub fn hear(&mut self, is_in_place: bool, is_first: bool) {
        if is_in_place {
            self.misplaced_slots = 0;
        } else if is_first {
            self.misplaced_slots = self.misplaced_slots.saturating_add(1);
        }
    }

    /// `silent_slots` counts those in a row that were not heard, up to the tracker's.
    pub fn end_slot(&mut self, silent_slots: u32, tracker: &Tracker, grid: &Grid) {
        if silent_slots.max(self.misplaced_slots.into()) >= PATIENCE_CYCLES {
            self.standing = Standing::Lost;
        }
        let was_in_place = silent_slots == 0 && self.misplaced_slots == 0;
        match &mut self.standing {
            Standing::Found { rounds } if self.misplaced_slots > 0 => *rounds = 0,
            Standing::Found { rounds } if was_in_place && grid.opens_round(tracker.cycle()) => {
                *rounds += 1;
                if *rounds == PROBATION_ROUNDS {
                    self.standing = Standing::Settled;
                }
            }
            _ => {}
        }
        if was_in_place && self.is_settled() {
            self.cycle = tracker.cycle().try_into().unwrap_or(u32::MAX);
            self.set_place(tracker.offsets_us().1);
        }
    }

    /// Keeps the place where it is in real time, when the grid moves.
    pub fn rebase(&mut self, later_us: i64) {
        self.set_place(self.place_us() - later_us);
    }

    /// How much earlier and how much later its slot can have become by `cycle`.
    pub fn reach_us(&self, cycle: i64, grid: &Grid) -> (i64, i64) {
        let schedule = &grid.schedule;
        let (drift_us, moves_us) = grid.straying_us(cycle.min(self.cycle.into()), cycle);
        let doubt_us = drift_us + i64::from(schedule.barrier_us) + sighting_error_us(schedule);
        (doubt_us + moves_us, doubt_us)
    }

    /// The first scan that has not ended by `now_us`, and covers wherever a lost one can be.
    pub fn sweep_us(&self, node: u8, search: Search, now_us: i64, grid: &Grid) -> Range<i64> {
        let first = grid.round_of(self.cycle.into());
        let silent = (grid.round_of(grid.cycle_at(node, now_us - self.place_us())) - first).max(1);
        let spacing = 1 << (silent.ilog2() + 1).saturating_sub(search as u32);
        let last = first + silent / spacing * spacing;
        let sweep_us = self.sweep_in_us(last, node, grid);
        if now_us < sweep_us.end { sweep_us } else { self.sweep_in_us(last + spacing, node, grid) }
    }

    fn sweep_in_us(&self, round: i64, node: u8, grid: &Grid) -> Range<i64> {
        let cycle = grid.first_cycle_of(round);
        let (earlier_us, later_us) = self.reach_us(cycle, grid);
        // A longer scan would only hear the same neighbour twice.
        let longest_us = grid.longest_silence_us();
        let earlier_us = earlier_us.min(longest_us);
        let later_us = later_us.min(longest_us - earlier_us) + sure_us(&grid.schedule);
        let start_us = grid.slot_start_us(cycle, node) + self.place_us();
        start_us - earlier_us - i64::from(grid.schedule.latency_us)..start_us + later_us
    }

    fn place_us(&self) -> i64 {
        i64::from(self.place) << PLACE_SHIFT
    }

    fn set_place(&mut self, place_us: i64) {
        self.place = (place_us >> PLACE_SHIFT).clamp(i32::MIN.into(), i32::MAX.into()) as i32;
    }
}
