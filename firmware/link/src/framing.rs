//! How many steps a chunk takes.

use crate::schedule::{LEAD_STEPS, Schedule};

/// A longer chunk saves little parity, and takes longer to decode within an interrupt.
pub(crate) const MAX_CHUNK_FRAGMENTS: usize = 24;

/// The parity of a chunk of 1, 2 and more fragments.
pub(crate) type ParityTable = [u8; MAX_CHUNK_FRAGMENTS];

/// The framing of a link that announces.
#[derive(Clone, Copy)]
pub(crate) struct Framing<'a> {
    pub schedule: &'a Schedule,
    /// Only the rendezvous link has one. On the others every chunk has the schedule's parity.
    pub parity: Option<&'a ParityTable>,
}

impl Framing<'_> {
    /// The steps of a chunk after its announcement.
    pub fn body_steps(self, fragments: u32) -> u32 {
        let listed = self.parity.and_then(|table| table.get(fragments.wrapping_sub(1) as usize));
        let parity = listed.map_or(self.schedule.parity_steps(), |&parity| parity.into());
        fragments * self.schedule.symbol_steps() + parity
    }

    /// The most fragments in a chunk whose announcement begins at `step`.
    pub fn room_at(self, step: u32) -> u32 {
        let left = self.schedule.steps().saturating_sub(step + self.schedule.announcement_steps());
        let mut sizes = 1..=u32::from(self.schedule.chunk_fragments);
        sizes.rfind(|&fragments| self.body_steps(fragments) <= left).unwrap_or(0)
    }

    /// The most fragments of one message in one slot.
    pub fn slot_fragments(self) -> u32 {
        let (mut step, mut fragments) = (0, 0);
        while let room @ 1.. = self.room_at(step) {
            fragments += room;
            step += self.chunk_steps(room);
        }
        fragments
    }

    /// The steps that one message of this many fragments takes, if no slot's end cuts it.
    pub fn steps_for(self, fragments: u32) -> u32 {
        let full = u32::from(self.schedule.chunk_fragments);
        let last_steps = match fragments % full {
            0 => 0,
            rest => self.chunk_steps(rest),
        };
        (fragments / full).saturating_mul(self.chunk_steps(full)).saturating_add(last_steps)
    }

    /// For how long a sender says that it has nothing.
    pub fn beacon_steps(self) -> u32 {
        match self.parity {
            // To miss this beacon costs a slot's listening but no message, so it may be less sure.
            Some(_) => self.schedule.repeat_steps().div_ceil(2) + LEAD_STEPS,
            None => self.schedule.announcement_steps(),
        }
    }

    fn chunk_steps(self, fragments: u32) -> u32 {
        self.schedule.announcement_steps() + self.body_steps(fragments)
    }
}
