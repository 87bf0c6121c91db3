//! The two messages of catching up. Neither fills a slot of the store, so neither has a key.

use crate::wire::{Reader, VARINT_BYTES, Writer};
use crate::{Config, NodeId};

/// These follow the first bytes of the messages that have a key.
const ASK: u8 = 8;
const REPORT: u8 = 9;

pub const STANDING_BYTES: usize = 3 * VARINT_BYTES;
pub const REPORT_HEAD_BYTES: usize = 3 + VARINT_BYTES + STANDING_BYTES;

/// "Where do you stand, and what follows my chain?"
#[derive(Clone, Copy)]
pub struct Ask {
    pub asker: NodeId,
    /// Rises with each request, so that none can be replayed.
    pub number: u32,
    pub view: u32,
    pub committed: u32,
}

/// The answer to one request.
#[derive(Clone, Copy)]
pub struct Report<'a> {
    pub reporter: NodeId,
    pub asker: NodeId,
    pub number: u32,
    /// An encoded [`Standing`]. Correct nodes mostly give the same bytes.
    pub standing: &'a [u8],
}

#[derive(Clone, Copy)]
pub struct Standing<'a> {
    pub view: u32,
    pub committed: u32,
    /// The round of the block after the committed one, or 0 outside the steady state.
    pub round: u32,
    /// Of committed proposals, from the one after the asker's.
    pub payloads: &'a [u8],
}

pub enum Message<'a> {
    Ask(Ask),
    Report(Report<'a>),
}

impl<'a> Message<'a> {
    /// `signed` is a message without its signature.
    pub fn read(signed: &'a [u8], config: &Config) -> Option<Self> {
        let mut reader = Reader(signed);
        let kind = reader.byte()?;
        let mut node = || reader.byte().filter(|&node| node < config.nodes);
        match kind {
            ASK => {
                let asker = node()?;
                let (number, view) = (reader.varint()?, reader.varint()?);
                let ask = Ask { asker, number, view, committed: reader.varint()? };
                reader.0.is_empty().then_some(Self::Ask(ask))
            }
            REPORT => {
                let (reporter, asker) = (node()?, node()?);
                let number = reader.varint()?;
                let payloads = Standing::read(reader.0)?.payloads;
                let report = Report { reporter, asker, number, standing: reader.0 };
                payloads.len().is_multiple_of(config.payload_len()).then_some(Self::Report(report))
            }
            _ => None,
        }
    }
}

impl Ask {
    pub fn write(&self, writer: &mut Writer<'_>) {
        writer.put(&[ASK, self.asker]);
        for number in [self.number, self.view, self.committed] {
            writer.varint(number);
        }
    }

    /// Writes the head of `reporter`'s answer, which a [`Standing`] follows.
    pub fn write_report_head(&self, writer: &mut Writer<'_>, reporter: NodeId) {
        writer.put(&[REPORT, reporter, self.asker]);
        writer.varint(self.number);
    }
}

impl<'a> Standing<'a> {
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let (view, committed, round) = (reader.varint()?, reader.varint()?, reader.varint()?);
        Some(Self { view, committed, round, payloads: reader.0 })
    }

    pub fn write(&self, writer: &mut Writer<'_>) {
        for number in [self.view, self.committed, self.round] {
            writer.varint(number);
        }
        writer.put(self.payloads);
    }

    /// The round of the block after `height`, which is the same at all nodes of a steady view.
    pub fn round_after(&self, height: u32) -> Option<u32> {
        self.round.checked_add(height)?.checked_sub(self.committed).filter(|_| self.round > 0)
    }
}
