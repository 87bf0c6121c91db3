//! The radio's SPI protocol: a five-byte header, then commands in or events out.

use std::collections::VecDeque;

use crate::Reason;
use crate::error::{Access, require};

const WRITE: u8 = 0x0A;
const READ: u8 = 0x0B;
const READY: u8 = 0x02;
const HEADER_BYTES: usize = 5;
const WRITE_BUFFER_BYTES: usize = 127;
const COMMAND_PACKET: u8 = 0x01;
const EVENT_PACKET: u8 = 0x04;

pub(super) struct Command {
    pub opcode: u16,
    pub parameters: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Transport {
    /// The bytes of every waiting event, and how many of them belong to each.
    events: VecDeque<u8>,
    event_lengths: VecDeque<usize>,
    written: Vec<u8>,
    transaction: Transaction,
}

/// What has happened since chip select fell.
#[derive(Default)]
struct Transaction {
    position: usize,
    direction: u8,
    ready: bool,
    write_space: usize,
    readable: usize,
}

impl Transport {
    pub fn waiting_events(&self) -> usize {
        self.event_lengths.len()
    }

    /// Queues an event whose parameters are `parts` joined.
    pub fn push_event(&mut self, code: u8, parts: &[&[u8]]) {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        self.events.extend([EVENT_PACKET, code, length as u8]);
        parts.iter().for_each(|part| self.events.extend(*part));
        self.event_lengths.push_back(3 + length);
    }

    /// Starts a transaction. A radio that is `busy` with a command offers no space for another.
    pub fn begin(&mut self, ready: bool, busy: bool) {
        self.transaction = Transaction {
            ready,
            write_space: if busy { 0 } else { WRITE_BUFFER_BYTES - self.written.len() },
            readable: self.event_lengths.front().copied().unwrap_or(0),
            ..Transaction::default()
        };
    }

    pub fn exchange(&mut self, byte: u8) -> Access<u8> {
        let transaction = &mut self.transaction;
        let position = transaction.position;
        transaction.position += 1;
        if !transaction.ready {
            return Ok(0);
        }
        match position {
            0 => {
                let known = matches!(byte, WRITE | READ);
                require(
                    known,
                    Reason::Misuse("the radio's SPI header must start with 0x0A or 0x0B"),
                )?;
                transaction.direction = byte;
                Ok(READY)
            }
            1 | 2 => Ok(transaction.write_space.to_le_bytes()[position - 1]),
            3 | 4 => Ok(transaction.readable.to_le_bytes()[position - 3]),
            _ if transaction.direction == WRITE => {
                let fits = position - HEADER_BYTES < transaction.write_space;
                require(
                    fits,
                    Reason::Misuse("more bytes were written than the radio had space for"),
                )?;
                self.written.push(byte);
                Ok(0)
            }
            _ => {
                let offered = position - HEADER_BYTES < transaction.readable;
                require(offered, Reason::Misuse("more bytes were read than the radio offered"))?;
                Ok(self.pop_event_byte())
            }
        }
    }

    /// Ends a transaction, and returns the command if it completed one.
    pub fn end(&mut self) -> Access<Option<Command>> {
        let [kind, low, high, length, ref parameters @ ..] = self.written[..] else {
            return Ok(None);
        };
        require(kind == COMMAND_PACKET, Reason::Unmodelled("HCI packets other than commands"))?;
        if parameters.len() < length.into() {
            return Ok(None);
        }
        let alone = parameters.len() == usize::from(length);
        require(alone, Reason::Misuse("the radio takes one command at a time"))?;
        let command =
            Command { opcode: u16::from_le_bytes([low, high]), parameters: parameters.to_vec() };
        self.written.clear();
        Ok(Some(command))
    }

    fn pop_event_byte(&mut self) -> u8 {
        if let Some(left) = self.event_lengths.front_mut() {
            *left -= 1;
            if *left == 0 {
                self.event_lengths.pop_front();
            }
        }
        self.events.pop_front().unwrap_or(0)
    }
}
