use serde::{Deserialize, Serialize};

/// Totals since the start barrier. A fragment counts once, however often it was repeated, and
/// parity does not count, so that the paper's cost of a reliable fragment prices them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub messages_sent: u32,
    pub fragments_sent: u32,
    /// Frames without data: those that mark an empty slot, and announcements.
    pub beacons_sent: u32,
    pub messages_received: u32,
    pub fragments_received: u32,
    pub beacons_received: u32,
    /// Messages lost in whole or in part. One unbroken run of losses counts once.
    pub incomplete_messages: u32,
    /// Messages that were too long, or that found their neighbour's queue full.
    pub overflowed_messages: u32,
    /// Announcements of a message that this node held, and slept through.
    pub held_skips: u32,
    /// In-neighbours' slots in which nothing was heard.
    pub unheard_slots: u32,
    /// In-neighbours' adverts that were malformed or outside their slot.
    pub rejected_adverts: u32,
    /// Steps of this node's slot that began later than the schedule's `latency_us` allows.
    pub late_steps: u32,
}

pub(crate) fn count(counter: &mut u32, amount: u32) {
    *counter = counter.saturating_add(amount);
}
