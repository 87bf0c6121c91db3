//! What goes into blocks, and what committing them does.

use super::{Context, Core, Stage};
use crate::chain::{Domain, block_hash, digest};
use crate::clients::REPLY_BYTES;
use crate::host_wire::Up;
use crate::rules::mix;
use crate::wire::{Key, NewView};
use crate::{Event, TrickKind};

impl Core<'_> {
    /// Clients' commands, or filler that differs from one proposal to the next.
    pub(super) fn fill_payload(&self, payload: &mut [u8], key: Key) {
        if self.config.options.clients && self.leads_with(TrickKind::Censor) {
            return payload.fill(0);
        }
        if self.config.options.clients {
            let first = self.store.get(self.proposal_key(1)).filter(|_| key.index == 2);
            let ahead = first.and_then(|message| NewView::read(message, &self.config));
            return self.service.fill(
                payload,
                &self.chain,
                ahead.map_or(&[], |first| first.payload),
            );
        }
        let seed = u64::from(key.view) << 32 | u64::from(key.index);
        for (step, chunk) in (1..).zip(payload.chunks_mut(8)) {
            chunk.copy_from_slice(&mix(seed, step).to_le_bytes()[..chunk.len()]);
        }
    }

    /// The heights that users see. With checkpoints, one link of the chain is a batch of blocks.
    fn heights_in(&self, link: u32) -> core::ops::RangeInclusive<u32> {
        let batch = u32::from(self.config.options.checkpoint_rounds);
        let last = link.saturating_mul(batch);
        last.saturating_sub(batch - 1)..=last
    }

    pub(super) fn committed_blocks(&self) -> u32 {
        *self.heights_in(self.chain.committed()).end()
    }

    pub(super) fn report_proposed(&mut self, key: Key, link: u32) {
        for height in self.heights_in(link) {
            self.emit(Event::Proposed { height, view: key.view, round: key.index });
        }
    }

    pub(super) fn commit_oldest(&mut self, cx: &mut Context<'_>) {
        let link = self.chain.committed().saturating_add(1);
        let Some((link_hash, payload)) = self.chain.hash_at(link).zip(self.chain.payload_at(link))
        else {
            return;
        };
        if self.config.options.clients {
            self.service.apply(payload, |command, result| {
                self.uplink.enqueue(&Up::Reply { command, result }, &mut [0; REPLY_BYTES]);
            });
        }
        if let Some(catch_up) = &mut self.catch_up {
            catch_up.note_commit();
            // Blocks beyond the target, which a leader may add, must not displace those below it.
            if link <= self.config.target() {
                catch_up.history.push(payload);
            }
        }
        self.chain.commit_oldest();
        let view = self.view.number - u32::from(self.stage != Stage::Active);
        let heights = self.heights_in(link);
        for height in heights.clone() {
            let hash = if height == *heights.end() {
                link_hash
            } else {
                let domain = (Domain::BlockInBatch, 0);
                digest(cx.crypto, &self.config, domain, [height, 0], (&link_hash, &[]))
            };
            self.emit(Event::Committed { height, hash, view });
        }
    }

    /// No correct node locks further than the chain's depth above a committed block. So when a safe
    /// block does not fit, another correct node has committed the oldest, and this one may too.
    pub(super) fn make_room(&mut self, cx: &mut Context<'_>) {
        if self.chain.is_full() {
            self.commit_oldest(cx);
        }
    }

    /// Moves the lock to the block at `height`, in which `suffix` ends.
    pub(super) fn adopt(&mut self, cx: &mut Context<'_>, height: u32, suffix: &[u8]) -> Option<()> {
        let (joint, payloads) = self.chain.join(height, suffix)?;
        self.chain.truncate(joint);
        for (below, payload) in (joint..height).zip(payloads.chunks(self.config.payload_len())) {
            let hash = block_hash(cx.crypto, &self.config, below + 1, &self.chain.tip(), payload);
            self.make_room(cx);
            self.chain.push(&hash, payload);
        }
        Some(())
    }

    pub(super) fn tell_host(&mut self, message: &Up<'_>) {
        self.uplink.enqueue(message, self.scratch);
    }
}
