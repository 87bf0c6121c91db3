//! The highest committed block's hash, and the locked blocks above it.

use crate::wire::{HASH_BYTES, Writer};
use crate::{Config, Crypto, Hash};

pub const GENESIS: Hash = [0; HASH_BYTES];

/// Starts the input of every hash, so that no two kinds of input can collide.
#[derive(Clone, Copy)]
pub enum Domain {
    Block,
    BlockInBatch,
    Statement,
    NewView,
    Errand,
}

/// Hashes two numbers, a hash and a payload, bound to the instance.
pub fn digest(
    crypto: &mut dyn Crypto,
    config: &Config,
    domain: (Domain, u8),
    numbers: [u32; 2],
    (hash, payload): (&Hash, &[u8]),
) -> Hash {
    crypto.hash(&[&hash_head(config, domain, numbers), hash, payload])
}

pub fn hash_head(config: &Config, (domain, kind): (Domain, u8), numbers: [u32; 2]) -> [u8; 18] {
    let mut head = [0; 18];
    head[..8].copy_from_slice(&config.instance.to_le_bytes());
    head[8..10].copy_from_slice(&[domain as u8, kind]);
    head[10..14].copy_from_slice(&numbers[0].to_le_bytes());
    head[14..].copy_from_slice(&numbers[1].to_le_bytes());
    head
}

pub fn block_hash(
    crypto: &mut dyn Crypto,
    config: &Config,
    height: u32,
    parent: &Hash,
    payload: &[u8],
) -> Hash {
    digest(crypto, config, (Domain::Block, 0), [height, 0], (parent, payload))
}

pub struct Chain<'m> {
    /// A hash and a payload for each locked block, oldest first.
    slots: &'m mut [u8],
    payload_len: usize,
    locked: u32,
    committed: u32,
    committed_hash: Hash,
    committed_parent: Hash,
}

impl<'m> Chain<'m> {
    pub fn memory_bytes(config: &Config) -> usize {
        config.depth().saturating_mul(HASH_BYTES + config.payload_len())
    }

    pub fn new(config: &Config, slots: &'m mut [u8]) -> Self {
        Self {
            slots,
            payload_len: config.payload_len(),
            locked: 0,
            committed: 0,
            committed_hash: GENESIS,
            committed_parent: GENESIS,
        }
    }

    pub fn committed(&self) -> u32 {
        self.committed
    }

    /// The height of the lock.
    pub fn height(&self) -> u32 {
        self.committed.saturating_add(self.locked)
    }

    pub fn uncommitted(&self) -> usize {
        self.locked as usize
    }

    pub fn is_full(&self) -> bool {
        self.uncommitted() == self.depth()
    }

    pub fn tip(&self) -> Hash {
        self.hash_at(self.height()).unwrap_or(GENESIS)
    }

    /// The parent of the highest committed block.
    pub fn committed_parent(&self) -> Hash {
        self.committed_parent
    }

    /// Known from the highest committed block up to the lock.
    pub fn hash_at(&self, height: u32) -> Option<Hash> {
        if height == self.committed {
            return Some(self.committed_hash);
        }
        self.slot(height)?.first_chunk().copied()
    }

    /// Known for the blocks that are locked and not committed.
    pub fn payload_at(&self, height: u32) -> Option<&[u8]> {
        self.slot(height)?.get(HASH_BYTES..)
    }

    pub fn payloads(&self) -> impl Iterator<Item = &[u8]> {
        (self.committed..self.height()).filter_map(|below| self.payload_at(below + 1))
    }

    /// Locks a child of the tip. The chain must not be full.
    pub fn push(&mut self, hash: &Hash, payload: &[u8]) {
        let slot_len = self.slot_len();
        let slot = self.slots.chunks_exact_mut(slot_len).nth(self.locked as usize);
        if let Some(slot) = slot.filter(|_| payload.len() == self.payload_len) {
            slot[..HASH_BYTES].copy_from_slice(hash);
            slot[HASH_BYTES..].copy_from_slice(payload);
            self.locked += 1;
        }
    }

    /// Unlocks the blocks above `height`. A committed block stays.
    pub fn truncate(&mut self, height: u32) {
        self.locked = self.locked.min(height.saturating_sub(self.committed));
    }

    pub fn commit_oldest(&mut self) {
        let Some(next) = self.committed.checked_add(1) else { return };
        let Some(hash) = self.hash_at(next) else { return };
        self.committed_parent = self.committed_hash;
        (self.committed, self.committed_hash) = (next, hash);
        let slot_len = self.slot_len();
        self.slots.copy_within(slot_len..slot_len * self.locked as usize, 0);
        self.locked -= 1;
    }

    /// Where a suffix that ends at `height` joins this chain, and its payloads above that point.
    pub fn join<'a>(&self, height: u32, suffix: &'a [u8]) -> Option<(u32, &'a [u8])> {
        let below = height.checked_sub((suffix.len() / self.payload_len) as u32)?;
        let joint = below.max(self.committed);
        (joint <= height.min(self.height()))
            .then(|| (joint, &suffix[(joint - below) as usize * self.payload_len..]))
    }

    /// The hash of the block that a suffix ends in, if it extends the highest committed block.
    pub fn resolve(
        &self,
        crypto: &mut dyn Crypto,
        config: &Config,
        height: u32,
        suffix: &[u8],
    ) -> Option<Hash> {
        let (joint, payloads) = self.join(height, suffix)?;
        let blocks = (joint..height).zip(payloads.chunks_exact(self.payload_len));
        Some(blocks.fold(self.hash_at(joint)?, |parent, (below, payload)| {
            block_hash(crypto, config, below + 1, &parent, payload)
        }))
    }

    /// Chain synchronisation: writes every ancestor that a correct node may lack, from this chain
    /// and from `suffix`. A block that any correct node has committed is on every correct chain,
    /// and so is one that lies more than the chain's depth below a certified block.
    pub fn write_suffix(&self, writer: &mut Writer<'_>, height: u32, suffix: &[u8]) {
        let Some((joint, payloads)) = self.join(height, suffix) else { return writer.put(&[0]) };
        let common = self.committed.max(height.saturating_sub(self.depth() as u32));
        writer.put(&[(height - common) as u8]);
        for below in common..joint {
            writer.put(self.payload_at(below + 1).unwrap_or_default());
        }
        writer.put(payloads);
    }

    fn slot(&self, height: u32) -> Option<&[u8]> {
        let position = height.checked_sub(self.committed)?.checked_sub(1)?;
        let start = (position < self.locked).then(|| position as usize * self.slot_len())?;
        self.slots.get(start..start + self.slot_len())
    }

    fn slot_len(&self) -> usize {
        HASH_BYTES + self.payload_len
    }

    fn depth(&self) -> usize {
        self.slots.len() / self.slot_len()
    }
}
