//! A list of messages packed into a slice of the replica's memory.

use serde::Serialize;

use crate::NodeSet;
use crate::wire::{Key, Kind};

/// What a record takes beside its message.
pub const OVERHEAD_BYTES: usize = 21;

pub struct Records<'m> {
    memory: &'m mut [u8],
    start: usize,
    end: usize,
    /// Messages that found no room.
    pub overflows: u32,
}

#[derive(Clone, Copy)]
pub struct Label {
    pub key: Key,
    pub to: NodeSet,
    /// In the store: relayed. In the outbox: seen by the role.
    pub done: bool,
}

impl Label {
    pub fn new(key: Key) -> Self {
        Self { key, to: NodeSet::ALL, done: false }
    }

    #[inline]
    fn decode(head: &[u8; OVERHEAD_BYTES]) -> (Self, usize) {
        let [l0, l1, kind, origin, v0, v1, v2, v3, i0, i1, i2, i3, done, to @ ..] = *head;
        let key = Key {
            kind: Kind::ALL[usize::from(kind) % Kind::ALL.len()],
            origin,
            view: u32::from_le_bytes([v0, v1, v2, v3]),
            index: u32::from_le_bytes([i0, i1, i2, i3]),
        };
        let label = Self { key, to: NodeSet(u64::from_le_bytes(to)), done: done != 0 };
        (label, u16::from_le_bytes([l0, l1]).into())
    }

    fn encode(self, len: usize, head: &mut [u8]) {
        head[..2].copy_from_slice(&(len as u16).to_le_bytes());
        head[2..4].copy_from_slice(&[self.key.kind as u8, self.key.origin]);
        head[4..8].copy_from_slice(&self.key.view.to_le_bytes());
        head[8..12].copy_from_slice(&self.key.index.to_le_bytes());
        head[12] = self.done.into();
        head[13..OVERHEAD_BYTES].copy_from_slice(&self.to.0.to_le_bytes());
    }
}

impl<'m> Records<'m> {
    pub fn new(memory: &'m mut [u8]) -> Self {
        Self { memory, start: 0, end: 0, overflows: 0 }
    }

    pub fn free_bytes(&self) -> usize {
        self.memory.len() - (self.end - self.start)
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (Label, &[u8])> {
        let mut rest = &self.memory[self.start..self.end];
        core::iter::from_fn(move || {
            let (head, tail) = rest.split_first_chunk()?;
            let (label, len) = Label::decode(head);
            let message;
            (message, rest) = tail.split_at_checked(len)?;
            Some((label, message))
        })
    }

    pub fn get(&self, key: Key) -> Option<&[u8]> {
        self.iter().find(|(label, _)| label.key == key).map(|(_, message)| message)
    }

    /// The origins of the messages whose key is `key` but for its origin.
    pub fn origins(&self, key: Key) -> NodeSet {
        let keys = self.iter().map(|(label, _)| label.key);
        keys.filter(|held| held.by(key.origin) == key).map(|held| held.origin).collect()
    }

    /// Appends a message, and says whether there was room.
    pub fn push(&mut self, label: Label, message: &[u8]) -> bool {
        self.insert(self.end - self.start, label, message)
    }

    /// Appends a value to a list that is only a queue, whose keys nobody reads. `buffer` is for
    /// its encoding.
    pub fn enqueue(&mut self, value: &impl Serialize, buffer: &mut [u8]) {
        match postcard::to_slice(value, buffer) {
            Ok(bytes) => _ = self.push(Label::new(Key::new(Kind::Status, 0, 0)), bytes),
            Err(_) => self.overflows = self.overflows.saturating_add(1),
        }
    }

    /// Puts a message in the place of the first one of its kind, or else at the end.
    pub fn supersede(&mut self, label: Label, message: &[u8]) -> bool {
        let offset = self.leading_bytes(|key| key.kind != label.key.kind);
        self.retain(|held, _| held.key.kind != label.key.kind);
        self.insert(offset, label, message)
    }

    /// Puts a message ahead of all but the leading ones that `go_first`.
    pub fn push_behind(&mut self, label: Label, message: &[u8], go_first: fn(Key) -> bool) -> bool {
        self.insert(self.leading_bytes(go_first), label, message)
    }

    fn leading_bytes(&self, leads: impl Fn(Key) -> bool) -> usize {
        let ahead = self.iter().take_while(|(held, _)| leads(held.key));
        ahead.map(|(_, message)| OVERHEAD_BYTES + message.len()).sum()
    }

    fn insert(&mut self, offset: usize, label: Label, message: &[u8]) -> bool {
        let size = OVERHEAD_BYTES + message.len();
        if size > self.free_bytes() || message.len() > u16::MAX.into() {
            self.overflows = self.overflows.saturating_add(1);
            return false;
        }
        if self.end + size > self.memory.len() {
            self.memory.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        let at = self.start + offset;
        if at < self.end {
            self.memory.copy_within(at..self.end, at + size);
        }
        label.encode(message.len(), &mut self.memory[at..]);
        self.memory[at + OVERHEAD_BYTES..at + size].copy_from_slice(message);
        self.end += size;
        true
    }

    #[inline]
    pub fn pop_front(&mut self) -> Option<(Label, &[u8])> {
        let (label, len) = self.iter().next().map(|(label, message)| (label, message.len()))?;
        self.start += OVERHEAD_BYTES + len;
        Some((label, &self.memory[self.start - len..self.start]))
    }

    /// Keeps the records for which `keep` holds. It may change `to` and `done`.
    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(&mut Label, &[u8]) -> bool) {
        let (mut from, mut to) = (self.start, self.start);
        while let Some(head) = self.memory[from..self.end].first_chunk() {
            let (before, len) = Label::decode(head);
            let (mut label, next) = (before, from + OVERHEAD_BYTES + len);
            if keep(&mut label, &self.memory[next - len..next]) {
                if (label.to, label.done) != (before.to, before.done) {
                    label.encode(len, &mut self.memory[from..]);
                }
                if from != to {
                    self.memory.copy_within(from..next, to);
                }
                to += next - from;
            }
            from = next;
        }
        self.end = to;
    }

    pub fn clear(&mut self) {
        (self.start, self.end) = (0, 0);
    }
}
