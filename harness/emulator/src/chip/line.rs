//! The serial line between a board and the host.

use std::collections::VecDeque;

use crate::SERIAL_BAUD;
use crate::time::{NEVER, Picos, SECOND};

const BYTE_TIME: Picos = 10 * SECOND / SERIAL_BAUD as Picos;

/// Bytes in each direction, with the times at which they are complete.
#[derive(Default)]
pub(crate) struct SerialLine {
    input: VecDeque<(Picos, u8)>,
    output: VecDeque<(Picos, u8)>,
}

impl SerialLine {
    pub(super) fn push_input(&mut self, now: Picos, bytes: &[u8]) {
        let free = self.input.back().map_or(now, |&(complete, _)| complete);
        self.input.extend((1..).zip(bytes).map(|(count, &byte)| (free + count * BYTE_TIME, byte)));
    }

    pub(super) fn next_input(&self) -> Picos {
        self.input.front().map_or(NEVER, |&(complete, _)| complete)
    }

    pub(super) fn pop_input(&mut self, now: Picos) -> Option<u8> {
        self.input.pop_front_if(|(complete, _)| *complete <= now).map(|(_, byte)| byte)
    }

    pub(super) fn push_output(&mut self, complete: Picos, byte: u8) {
        self.output.push_back((complete, byte));
    }

    pub fn first_output(&self) -> Picos {
        self.output.front().map_or(NEVER, |&(complete, _)| complete)
    }

    pub fn take_output(&mut self, now: Picos) -> Vec<u8> {
        let count = self.output.partition_point(|&(complete, _)| complete <= now);
        self.output.drain(..count).map(|(_, byte)| byte).collect()
    }
}
