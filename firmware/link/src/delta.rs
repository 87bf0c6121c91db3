//! The bound on a message's way along a path.
//!
//! Follow the message backwards. At the last hop it ends a period in which that node always had
//! something to send. Whatever the hop before had finished when that period began is no part of
//! it, since a node relays a message once, on arrival, or never. So the busy periods along the
//! path share at most one message for each hop, and together they send the backlog once plus that
//! many largest messages. Each period may also leave its last slot nearly empty.
//!
//! A relay that holds a message back starts the count anew. docs/link.md says when the protocols do.
//!
//! Nothing here rests on the order of the slots, so it holds when they slide.

use crate::clock::signed_us;
use crate::plan::{Requirements, fragments};
use crate::schedule::Schedule;

pub(crate) fn sound_delta_us(requirements: &Requirements, schedule: &Schedule) -> u64 {
    let hops = u64::from(requirements.hops.max(1));
    let slot_fragments = schedule.slot_fragments();
    let unshared = cycles(requirements, hops, 1, |fragments| fragments.div_ceil(slot_fragments));
    let shared = match shared_steps(schedule) {
        0 => u64::MAX,
        steps => cycles(requirements, hops, steps.into(), |count| schedule.steps_for(count)),
    };
    // A relay may just miss the start of its slot, and ends with the end of one.
    let hop_us = u64::from(schedule.slot_us) + u64::from(requirements.busy_us);
    let own_clock_us =
        unshared.min(shared).saturating_mul(schedule.cycle_us()).saturating_add(hops * hop_us);
    let own_clock_us = signed_us(own_clock_us);
    // The senders' clocks may be slow, and the clock that times Δ fast.
    ((own_clock_us + schedule.parting_us(own_clock_us)) as u64).next_multiple_of(1_000)
}

/// The steps of a busy slot that are sure to do useful work. The slot may repeat the overhead of
/// a chunk that it splits, and its tail may be too short for another.
fn shared_steps(schedule: &Schedule) -> u32 {
    let wasted = if schedule.tuning.announces() { 2 * schedule.steps_for(1) } else { 0 };
    schedule.steps().saturating_sub(wasted)
}

/// The cycles of all the busy periods, where a slot does `capacity` of `work`.
fn cycles(requirements: &Requirements, hops: u64, capacity: u64, work: impl Fn(u32) -> u32) -> u64 {
    let work = |bytes| u64::from(work(fragments(bytes)));
    let largest = work(requirements.longest_bytes());
    let batches = requirements.backlog.iter().filter(|batch| batch.count > 0);
    let backlog = batches
        .map(|batch| work(batch.bytes).saturating_mul(batch.count as u64))
        .fold(0, u64::saturating_add)
        .max(largest);
    backlog.saturating_add((hops - 1) * largest + hops * (capacity - 1)) / capacity
}
