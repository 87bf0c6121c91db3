//! The cycles of the rendezvous link, numbered from 0 with the roll calls among them.

use crate::clock::{creep_over_us, sighting_error_us, sure_us};
use crate::frame::MAX_STEPS;
use crate::rendezvous::Rendezvous;
use crate::schedule::Schedule;

/// The sizes of a roll call.
#[derive(Clone, Copy)]
pub(crate) struct RollCall {
    /// How far a node may always move its slot before one call.
    pub usual_move_us: i64,
    /// How far it may move if it leaves no neighbour behind.
    pub most_move_us: i64,
    /// How long a node that has not moved must call. One that has moved starts earlier, and ends at
    /// the same time.
    unmoved_us: i64,
}

impl RollCall {
    pub fn new(schedule: &Schedule, awake_cycles: u32, nap_us: i64) -> Self {
        let cycle_us = schedule.cycle_us() as i64;
        let between_calls_us = (i64::from(awake_cycles) + 1) * cycle_us + nap_us;
        let after_nap_us =
            sighting_error_us(schedule) + 2 * creep_over_us(schedule, nap_us + cycle_us);
        let at_start_us = 2 * (i64::from(schedule.barrier_us) + creep_over_us(schedule, cycle_us));
        // More than the clocks can part, so that a follower catches up.
        let usual_move_us = creep_over_us(schedule, between_calls_us) * 5 / 4;
        Self {
            usual_move_us,
            most_move_us: 2 * usual_move_us,
            unmoved_us: after_nap_us.max(at_start_us) + sure_us(schedule),
        }
    }

    /// From the start of a call that has not moved until the next node may have to move.
    pub fn needed_us(&self, schedule: &Schedule) -> i64 {
        self.unmoved_us + self.most_move_us + i64::from(schedule.step_us())
    }

    pub fn steps(&self, moved_us: i64, schedule: &Schedule) -> u32 {
        let steps = ((self.unmoved_us + moved_us) as u64).div_ceil(schedule.step_us().into());
        steps.min(MAX_STEPS.into()) as u32
    }

    /// How long after its earliest possible start every call is still going on.
    pub fn lasts_us(&self, schedule: &Schedule) -> i64 {
        let longest_us = i64::from(MAX_STEPS) * i64::from(schedule.step_us());
        (self.unmoved_us + self.most_move_us).min(longest_us)
    }
}

/// Times count from the start barrier, on a clock that never moves.
pub(crate) struct Timetable {
    pub rendezvous: Rendezvous,
    pub call: RollCall,
    cycle_us: i64,
    /// A nap and a cycle, rounded down.
    stride_us: i64,
    /// This many naps are a microsecond longer, so that they add up to the period.
    long_naps: i64,
}

impl Timetable {
    /// The two have been validated together.
    pub fn new(rendezvous: Rendezvous, schedule: &Schedule) -> Self {
        let nap_us = rendezvous.nap_us(schedule).unwrap_or(0) as i64;
        let cycle_us = schedule.cycle_us() as i64;
        let strides_us =
            rendezvous.period_us as i64 - i64::from(rendezvous.awake_cycles) * cycle_us;
        Self {
            rendezvous,
            call: RollCall::new(schedule, rendezvous.awake_cycles, nap_us),
            cycle_us,
            stride_us: strides_us / i64::from(rendezvous.naps),
            long_naps: strides_us % i64::from(rendezvous.naps),
        }
    }

    pub fn is_roll_call(&self, cycle: i64) -> bool {
        !(1..=self.awake_cycles()).contains(&self.period_and_index(cycle).1)
    }

    /// The roll calls up to and including this cycle.
    pub fn roll_calls_until(&self, cycle: i64) -> i64 {
        let (period, index) = self.period_and_index(cycle);
        period * i64::from(self.rendezvous.naps) + 1 + (index - self.awake_cycles()).max(0)
    }

    /// The cycle of a roll call. They count from 0.
    pub fn cycle_of_call(&self, call: i64) -> i64 {
        let naps = i64::from(self.rendezvous.naps);
        let index = if call % naps == 0 { 0 } else { self.awake_cycles() + call % naps };
        call / naps * self.period_cycles() + index
    }

    /// The longest from one roll call until the next.
    pub fn between_calls_us(&self) -> i64 {
        self.awake_cycles() * self.cycle_us + self.stride_us + 1
    }

    pub fn start_us(&self, cycle: i64) -> i64 {
        let (period, index) = self.period_and_index(cycle);
        let naps = (index - self.awake_cycles()).max(0);
        period * self.period_us()
            + (index - naps) * self.cycle_us
            + naps * self.stride_us
            + naps.min(self.long_naps)
    }

    /// The last cycle that has begun by `time_us`.
    pub fn cycle_at(&self, time_us: i64) -> i64 {
        let (period, within_us) = (time_us / self.period_us(), time_us % self.period_us());
        let awake = (within_us / self.cycle_us).min(self.awake_cycles());
        let strides_us = within_us - awake * self.cycle_us;
        let naps =
            (strides_us / (self.stride_us + 1)).max((strides_us - self.long_naps) / self.stride_us);
        period * self.period_cycles() + awake + naps
    }

    /// The cycle of a turn, which stops at `latest_us` so that no sum overflows.
    pub fn cycle_of_turn(&self, turn: u64, latest_us: i64) -> i64 {
        let awake_cycles = u64::from(self.rendezvous.awake_cycles);
        let period = (turn / awake_cycles).min((latest_us / self.period_us()) as u64 + 1);
        period as i64 * self.period_cycles() + 1 + (turn % awake_cycles) as i64
    }

    /// The board divides 32 bits in one instruction and 64 in a long routine, and this runs for each
    /// neighbour at every advert.
    fn period_and_index(&self, cycle: i64) -> (i64, i64) {
        match (u32::try_from(cycle), u32::try_from(self.period_cycles())) {
            (Ok(cycle), Ok(cycles)) => ((cycle / cycles).into(), (cycle % cycles).into()),
            _ => (cycle / self.period_cycles(), cycle % self.period_cycles()),
        }
    }

    fn period_us(&self) -> i64 {
        self.rendezvous.period_us as i64
    }

    fn awake_cycles(&self) -> i64 {
        self.rendezvous.awake_cycles.into()
    }

    fn period_cycles(&self) -> i64 {
        self.awake_cycles() + i64::from(self.rendezvous.naps)
    }
}
