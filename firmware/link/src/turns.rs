//! Planning `link: rendezvous`.

use crate::backlog::waiting_cycles;
use crate::bursts::Losses;
use crate::clock::{creep_us, sighting_error_us, tail_us};
use crate::config::check_range;
use crate::frame::{FRAGMENT_BYTES, MAX_STEPS, RECIPIENTS_BYTES};
use crate::framing::{Framing, MAX_CHUNK_FRAGMENTS, ParityTable};
use crate::plan::{Batch, PlanError, Requirements, fragments};
use crate::reliability::{kcast_failure, least_parity};
use crate::rendezvous::{MAX_AWAKE_CYCLES, MAX_PERIOD_US, Rendezvous, RendezvousError};
use crate::schedule::{MAX_MESSAGE_BYTES, RECORD_BYTES, Schedule};
use crate::timetable::RollCall;

/// The guard grows with the nap, and a block's latency with the guard.
const MAX_NAP_US: i64 = 30 * 60 * 1_000_000;

/// What a slot of the rendezvous link carries, and how many cycles a message takes.
///
/// A protocol counts its waits in those cycles, and then asks for a [`schedule`](Self::schedule)
/// that stays awake for as many as it needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Turns {
    /// Its slot is the steps alone, with no guard yet.
    unguarded: Schedule,
    parity: ParityTable,
    hops: u8,
    wraps: u8,
    /// The turns that a message may miss at each hop, where slots are out of order.
    slips: u32,
    busy_us: u32,
    given_slot_us: Option<u32>,
    /// Whether the given slot has more steps than the loads need.
    is_widened: bool,
}

impl Turns {
    /// Each of `loads` lists the lengths of messages that one slot is to carry together.
    ///
    /// `in_ring_order` says that every node is heard by the f + 1 after it. `hops` must then count
    /// paths that go forward round the ring. `steady_message_bytes`, `backlog` and `delta_us` are
    /// not used.
    pub fn plan(
        requirements: &Requirements,
        loads: &[&[usize]],
        in_ring_order: bool,
    ) -> Result<Self, RendezvousError> {
        Self::plan_in_bursts(requirements, None, loads, in_ring_order)
    }

    /// As [`plan`](Self::plan), with the bursts of [`Requirements::plan_in_bursts`].
    pub fn plan_in_bursts(
        requirements: &Requirements,
        burst_us: Option<u64>,
        loads: &[&[usize]],
        in_ring_order: bool,
    ) -> Result<Self, RendezvousError> {
        if !requirements.tuning.announces() {
            return Err(RendezvousError::NoAnnouncements);
        }
        let lengths = loads.iter().copied().flatten().copied();
        let longest_bytes = lengths.fold(requirements.largest_message_bytes, usize::max);
        let (unguarded, parity) = coding(requirements, burst_us, longest_bytes)?;
        let hops = requirements.hops.max(1);
        let mut turns = Self {
            unguarded,
            parity,
            hops,
            wraps: if in_ring_order { 1 } else { hops },
            slips: 0,
            busy_us: requirements.busy_us,
            given_slot_us: requirements.slot_us,
            is_widened: false,
        };
        let load_steps = loads.iter().map(|load| turns.load_steps(load));
        let load_steps = load_steps.fold(turns.load_steps(&[1]), u32::max);
        if load_steps > MAX_STEPS {
            return Err(RendezvousError::LoadTooLong { steps: load_steps });
        }
        let steps = load_steps.max(turns.given_steps());
        turns.is_widened = steps > load_steps;
        turns.set_steps(steps);
        turns.make_room_for_a_full_slot();
        Ok(turns)
    }

    /// The same slots, with bounds that do not rest on their order. They hold for as long as each
    /// correct node's slots are within `skew_us` of where any other's say that they should be.
    pub fn allowing_skew(self, skew_us: u64) -> Self {
        // The guard is not known yet, and can only lengthen the cycle.
        let slips = skew_us.div_ceil(self.unguarded.cycle_us());
        Self { slips: slips.try_into().unwrap_or(u32::MAX), ..self }
    }

    /// The cycles from one correct node's turn until every correct node has had a turn after
    /// hearing its message, if that fits a slot and nothing waits.
    pub fn flood_cycles(&self) -> u32 {
        self.slips.saturating_mul(self.hops.into()).saturating_add(self.wraps.into())
    }

    /// The same bound, if `backlog` is all the distinct messages that the nodes of a path send,
    /// the message itself included. They may arise anywhere and in any order, but a message that
    /// does not fit at one turn must go first at the next.
    pub fn backlog_cycles(&self, backlog: &[Batch]) -> u32 {
        let waiting = waiting_cycles(backlog, self.framing(), self.hops);
        u32::try_from(waiting).unwrap_or(u32::MAX).saturating_add(self.flood_cycles())
    }

    /// The steps in one slot.
    pub fn slot_steps(&self) -> u32 {
        self.unguarded.steps()
    }

    /// The steps that a message takes from the start of a slot. Each slot that it outlasts counts whole.
    pub fn message_steps(&self, bytes: usize) -> u32 {
        let (framing, earlier_fragments) = (self.framing(), fragments(bytes).saturating_sub(1));
        let (slots, rest) = (
            earlier_fragments / framing.slot_fragments(),
            earlier_fragments % framing.slot_fragments(),
        );
        slots.saturating_mul(self.slot_steps()).saturating_add(framing.steps_for(rest + 1))
    }

    /// The schedule for `awake_cycles` turns in each period. `None` takes the shortest period.
    pub fn schedule(
        &self,
        awake_cycles: u32,
        period_us: Option<u64>,
    ) -> Result<(Schedule, Rendezvous), RendezvousError> {
        check_range("awake_cycles", awake_cycles, 1, MAX_AWAKE_CYCLES)?;
        let awake = u64::from(awake_cycles);
        let shortest_us = (awake + 1) * self.guarded(awake_cycles, 0)?.cycle_us();
        let period_us = period_us.unwrap_or(shortest_us);
        if period_us < shortest_us {
            return Err(RendezvousError::PeriodTooShort { shortest_us });
        }
        if period_us > MAX_PERIOD_US {
            return Err(RendezvousError::PeriodTooLong { longest_us: MAX_PERIOD_US });
        }

        // The fewest naps, and then the least guard that lets them fill the period.
        let longest_nap_us = self.longest_nap_us(awake_cycles);
        let roomiest = self.guarded(awake_cycles, longest_nap_us)?;
        let naps_for = |schedule: &Schedule, nap_us| {
            let stride_us = allowed_nap_us(schedule, nap_us) as u64 + schedule.cycle_us();
            period_us.saturating_sub(awake * schedule.cycle_us()).div_ceil(stride_us).max(1)
        };
        let naps = naps_for(&roomiest, longest_nap_us);
        let nap_us = least(longest_nap_us, |nap_us| {
            self.guarded(awake_cycles, nap_us).is_ok_and(|it| naps_for(&it, nap_us) <= naps)
        });
        let schedule = self.guarded(awake_cycles, nap_us)?;
        let naps = naps.try_into().unwrap_or(u32::MAX);
        let Self { busy_us, parity, .. } = *self;
        let rendezvous = Rendezvous { period_us, awake_cycles, naps, busy_us, parity };
        rendezvous.validate(&schedule)?;
        Ok((schedule, rendezvous))
    }

    fn framing(&self) -> Framing<'_> {
        Framing { schedule: &self.unguarded, parity: Some(&self.parity) }
    }

    fn load_steps(&self, load: &[usize]) -> u32 {
        let steps = load.iter().map(|&bytes| self.framing().steps_for(fragments(bytes)));
        steps.fold(0, u32::saturating_add)
    }

    /// The steps of a given slot. They are needed before the period is known, so this sets aside
    /// the guard for the longest nap.
    fn given_steps(&self) -> u32 {
        let Some(slot_us) = self.given_slot_us else { return 0 };
        let schedule = Schedule { slot_us, ..self.unguarded };
        let skew_us = self.skew_us(&schedule, MAX_NAP_US / 2, MAX_NAP_US);
        let guard_us = (skew_us + self.silence_us(&schedule)).try_into().unwrap_or(u32::MAX);
        Schedule { guard_us, ..schedule }.steps()
    }

    fn set_steps(&mut self, steps: u32) {
        self.unguarded.slot_us = steps * self.unguarded.step_us();
        let chunk_fragments = self.framing().room_at(0) as usize;
        self.unguarded.chunk_fragments = chunk_fragments as u8;
        self.unguarded.parity = self.parity[chunk_fragments - 1];
        self.parity[chunk_fragments..].fill(0);
    }

    /// A queue's size follows from the largest message, so raises that until the queue holds
    /// whatever one turn can hand over.
    fn make_room_for_a_full_slot(&mut self) {
        let (framing, steps) = (self.framing(), self.unguarded.steps() as usize);
        let largest_bytes = usize::from(self.unguarded.largest_message_bytes);
        let longest = fragments(largest_bytes + RECIPIENTS_BYTES);
        let queued_bytes =
            |fragments| (fragments as usize * FRAGMENT_BYTES).min(largest_bytes) + RECORD_BYTES;

        // For each number of steps, the most memory that whole messages in them can take.
        let mut most_bytes = [0; MAX_STEPS as usize + 1];
        for within in 1..=steps {
            for fragments in 1..=longest.min(MAX_STEPS) {
                if let Some(rest) = within.checked_sub(framing.steps_for(fragments) as usize) {
                    let bytes = most_bytes[rest] + queued_bytes(fragments);
                    most_bytes[within] = most_bytes[within].max(bytes);
                }
            }
        }
        // A message that spans slots stays queued while others join its last one.
        let slot_fragments = framing.slot_fragments();
        let spanning = (slot_fragments + 1..=longest).map(|fragments| {
            let last_steps = framing.steps_for((fragments - 1) % slot_fragments + 1) as usize;
            queued_bytes(fragments) + most_bytes[steps.saturating_sub(last_steps)]
        });
        let needed_bytes = spanning.fold(most_bytes[steps], usize::max) + RECIPIENTS_BYTES;
        while self.unguarded.memory_bytes(0) < needed_bytes
            && u64::from(self.unguarded.largest_message_bytes) < MAX_MESSAGE_BYTES
        {
            self.unguarded.largest_message_bytes += 1;
        }
    }

    /// The longest nap after which a roll call fits the slot that the loads call for.
    fn longest_nap_us(&self, awake_cycles: u32) -> i64 {
        let too_long = |nap_us| {
            self.guarded(awake_cycles, nap_us).ok().is_none_or(|schedule| {
                let call = RollCall::new(&schedule, awake_cycles, nap_us);
                call.needed_us(&schedule) > i64::from(schedule.air_us()) + i64::from(self.busy_us)
            })
        };
        (least(MAX_NAP_US + 1, too_long) - 1).max(0)
    }

    /// The schedule that is sound for naps of up to `nap_us`.
    fn guarded(&self, awake_cycles: u32, nap_us: i64) -> Result<Schedule, RendezvousError> {
        let with_slot = |slot_us| Schedule {
            slot_us,
            guard_us: slot_us - self.unguarded.slot_us,
            ..self.unguarded
        };
        let least_us = self.least_slot_us(awake_cycles, nap_us);
        match (self.given_slot_us, least_us) {
            (None, Some(least_us)) => Ok(with_slot(least_us)),
            (Some(slot_us), _)
                if self.needed_us(slot_us, awake_cycles, nap_us) <= slot_us.into() =>
            {
                Ok(with_slot(slot_us))
            }
            (Some(_), _) if self.is_widened => Err(RendezvousError::WindowTooLong { awake_cycles }),
            (Some(_), Some(least_us)) => {
                Err(RendezvousError::SlotTooShort { least_us: least_us.into() })
            }
            (_, None) => {
                Err(PlanError::TooMuchDrift { drift_ppm: self.unguarded.drift_ppm }.into())
            }
        }
    }

    /// The guard grows with the cycle, so this seeks a fixed point.
    fn least_slot_us(&self, awake_cycles: u32, nap_us: i64) -> Option<u32> {
        let mut slot_us = 0;
        for _ in 0..200 {
            let needed_us = self.needed_us(slot_us, awake_cycles, nap_us).try_into().ok()?;
            if needed_us <= slot_us {
                return Some(slot_us);
            }
            slot_us = needed_us;
        }
        None
    }

    /// What a slot must hold, if slots are `slot_us` long.
    fn needed_us(&self, slot_us: u32, awake_cycles: u32, nap_us: i64) -> i64 {
        let schedule = Schedule { slot_us, ..self.unguarded };
        let nap_us = allowed_nap_us(&schedule, nap_us);
        let window_us = (i64::from(awake_cycles) + 1) * schedule.cycle_us() as i64;
        let ordinary_us = i64::from(self.unguarded.slot_us) + self.silence_us(&schedule);
        let call_us = RollCall::new(&schedule, awake_cycles, nap_us).needed_us(&schedule)
            + tail_us(&schedule)
            + i64::from(schedule.latency_us);
        self.skew_us(&schedule, window_us, nap_us) + ordinary_us.max(call_us)
    }

    /// How far one correct node's slots can be ahead of another's.
    ///
    /// Where the earliest node stands at one roll call is known to all `wraps` calls later, but
    /// for the error of a sighting at each hop. They keep to that until the end of that window.
    fn skew_us(&self, schedule: &Schedule, window_us: i64, nap_us: i64) -> i64 {
        let age_us =
            (window_us + nap_us).saturating_mul(self.wraps.into()).saturating_add(window_us);
        i64::from(schedule.barrier_us)
            + schedule.parting_us(age_us.min(1 << 52))
            + i64::from(self.hops) * sighting_error_us(schedule)
    }

    /// What must be left between two slots at the worst skew: time to act on the last advert, and
    /// for a listener's doubt about a slot next to its own.
    fn silence_us(&self, schedule: &Schedule) -> i64 {
        let doubt_us = sighting_error_us(schedule)
            + 2 * creep_us(schedule)
            + 2 * i64::from(schedule.latency_us);
        tail_us(schedule) + doubt_us.max(self.busy_us.into())
    }
}

/// The schedule but for its slot and guard, and the parity for each size of chunk.
fn coding(
    requirements: &Requirements,
    burst_us: Option<u64>,
    longest_bytes: usize,
) -> Result<(Schedule, ParityTable), PlanError> {
    let mut requirements = Requirements {
        steady_message_bytes: 1,
        largest_message_bytes: longest_bytes,
        backlog: &[],
        ..*requirements
    };
    check_range("largest_message_bytes", longest_bytes as u64, 1, MAX_MESSAGE_BYTES)?;
    requirements.validate()?;
    requirements.steady_message_bytes =
        (longest_bytes + RECIPIENTS_BYTES).min(MAX_CHUNK_FRAGMENTS * FRAGMENT_BYTES);
    let largest_message_bytes = longest_bytes as u16;
    let schedule = Schedule { largest_message_bytes, ..requirements.coded_schedule(burst_us)? };
    let mut table = [0; MAX_CHUNK_FRAGMENTS];
    if schedule.tuning.erasure {
        let Requirements { loss, k, reliability, .. } = requirements;
        // The symbols may have what the announcement leaves of its half.
        let left = 1.0 - reliability - kcast_failure(loss, k, schedule.redundancy);
        let allowed = left.max(requirements.allowed_failure());
        for (fragments, parity) in (1..=schedule.chunk_fragments).zip(&mut table) {
            *parity = if burst_us.is_some() {
                let losses = Losses::new(loss, burst_us);
                losses.parity(&schedule, fragments, (k, 1.0 - reliability)).0.min(schedule.parity)
            } else {
                least_parity(loss, k, fragments, allowed).unwrap_or(schedule.parity)
            };
        }
    }
    Ok((schedule, table))
}

/// Every guard allows a nap of one cycle. A period that is just too long for its naps then has the
/// time for one more roll call.
fn allowed_nap_us(schedule: &Schedule, nap_us: i64) -> i64 {
    nap_us.max(schedule.cycle_us() as i64)
}

/// The least value below `limit` from which on `holds` is true, or else `limit`.
fn least(limit: i64, holds: impl Fn(i64) -> bool) -> i64 {
    let (mut low, mut high) = (0, limit);
    while low < high {
        let middle = low.midpoint(high);
        (low, high) = if holds(middle) { (low, middle) } else { (middle + 1, high) };
    }
    high
}
