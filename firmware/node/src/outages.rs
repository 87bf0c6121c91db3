//! The times for which the host has told this node to be out of range.
//!
//! Only the radio chip is told. The link and the protocol run on, and hear nothing.

use eesmr_control::{Event, Outage, Refusal};
use heapless::Deque;

use crate::{AT_ONCE, Board, NEVER};

#[derive(Default)]
pub(crate) struct Outages {
    /// In order, from the current or the next one.
    coming: Deque<Outage, { Outage::HELD }>,
    /// The board's time at slot 0.
    start_us: u64,
    begun: u32,
    is_away: bool,
}

impl Outages {
    pub fn add(&mut self, outage: Outage) -> Result<(), Refusal> {
        let earliest_us = self.coming.back().map_or(0, |last| last.until_us);
        if !(earliest_us..outage.until_us).contains(&outage.from_us) {
            return Err(Refusal::BadSetup);
        }
        self.coming.push_back(outage).map_err(|_| Refusal::BadSetup)
    }

    pub fn start_at(&mut self, start_us: u64) {
        self.start_us = start_us;
    }

    /// Leaves or comes back if that is due, and returns the next deadline.
    pub fn poll<'m>(&mut self, board: &mut impl Board<'m>) -> u64 {
        let Some(outage) = self.coming.front() else { return NEVER };
        let link_us = if self.is_away { outage.until_us } else { outage.from_us };
        let correction_us = board.with_radio(|radio| radio.correction_us());
        let due_us = self.start_us.saturating_add(link_us.saturating_sub(correction_us));
        if board.now_us() < due_us {
            return due_us;
        }
        self.is_away = !self.is_away;
        board.with_radio(|radio| radio.set_away(self.is_away));
        board.wake_radio();
        board.make_room_in_log();
        if self.is_away {
            self.begun = self.begun.saturating_add(1);
            board.log(Event::Away { outage: self.begun });
        } else {
            self.coming.pop_front();
            board.log(Event::Back { outage: self.begun });
        }
        AT_ONCE
    }
}
