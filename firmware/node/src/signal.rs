//! A pattern on the marker and on both rails, by which the host finds this board's wires.

use core::hint::black_box;

use eesmr_crypto::sha256;

use crate::{AT_ONCE, Board};

pub(crate) struct Signal {
    edges_left: u16,
    half_period_us: u64,
    next_edge_us: u64,
}

impl Signal {
    pub fn new(now_us: u64, pulses: u8, half_period_ms: u16) -> Self {
        let half_period_us = u64::from(half_period_ms) * 1000;
        Self {
            edges_left: 2 * u16::from(pulses),
            half_period_us,
            next_edge_us: now_us + half_period_us,
        }
    }

    /// The next deadline, or `None` once the pattern is over.
    pub fn poll<'m>(&mut self, board: &mut impl Board<'m>) -> Option<u64> {
        if board.now_us() >= self.next_edge_us {
            self.edges_left = self.edges_left.checked_sub(1)?;
            self.next_edge_us += self.half_period_us;
            set_level(board, self.is_high());
        }
        if !self.is_high() {
            return Some(self.next_edge_us);
        }
        black_box(sha256(black_box(&[])));
        Some(AT_ONCE)
    }

    pub fn cancel<'m>(self, board: &mut impl Board<'m>) {
        set_level(board, false);
    }

    fn is_high(&self) -> bool {
        self.edges_left % 2 == 1
    }
}

fn set_level<'m>(board: &mut impl Board<'m>, high: bool) {
    board.set_marker(high);
    board.with_radio(|radio| radio.set_scanning(high));
}
