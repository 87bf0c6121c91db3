//! Rounds 1 and 2: the new leader names the block to build on, and f+1 votes move every lock there.

use super::{Context, Core, NO_SUBJECT, Round};
use crate::chain::{Domain, block_hash, digest};
use crate::planted::planted;
use crate::rules::Handover;
use crate::wire::{Block, Certificate, Key, Kind, NewView, Rank, Reader, Writer, signature_of};
use crate::{BlameReason, Hash, NodeSet};

impl Core<'_> {
    pub(super) fn propose_new_view(&mut self, cx: &mut Context<'_>) -> Option<()> {
        let key = self.proposal_key(1);
        if self.round(key).is_some() {
            return None;
        }
        let round = self.compose(|core, writer| {
            let round = core.write_new_view(cx, writer, &core.best_certificate()?, core.best.1)?;
            core.store_own(key, writer.bytes()).map(|()| round)
        })?;
        if self.config.options.early_commands {
            self.report_proposed(key, round.height);
        }
        self.rounds.push(round).ok()
    }

    /// Writes and signs a proposal to start the view on `base`, whose block is `hash`.
    pub fn write_new_view(
        &self,
        cx: &mut Context<'_>,
        writer: &mut Writer<'_>,
        base: &Certificate<'_>,
        hash: Hash,
    ) -> Option<Round> {
        let key = self.proposal_key(1);
        key.write(writer);
        self.write_certificate(writer, base);
        if self.config.handover() == Handover::Certified {
            self.write_statuses(writer, base.rank.height)?;
        }
        let payload = writer.reserve(self.config.early_payload_len());
        self.fill_payload(payload, key);
        let round = self.first_round(cx, base.rank, hash, payload)?;
        self.write_signature(cx, writer, key, &round.subject);
        Some(round)
    }

    /// f+1 statuses no higher than `height`. One is a correct node's, and so at least as high as
    /// every committed block.
    fn write_statuses(&self, writer: &mut Writer<'_>, height: u32) -> Option<()> {
        if planted!(self, UnsignedStatus) {
            return Some(());
        }
        let statuses = || {
            let stored = self.store.iter().map(|(label, message)| (label.key, message));
            stored.filter(move |(key, _)| key.kind == Kind::Status && key.index <= height)
        };
        let signers: NodeSet = statuses().map(|(key, _)| key.origin).take(self.quorum()).collect();
        writer.nodes(signers, &self.config);
        for signer in signers.iter() {
            let (key, message) = statuses().find(|(key, _)| key.origin == signer)?;
            writer.varint(key.index);
            writer.put(signature_of(message, &self.config));
        }
        (signers.len() == self.quorum()).then_some(())
    }

    fn first_round(
        &self,
        cx: &mut Context<'_>,
        base: Rank,
        mut hash: Hash,
        payload: &[u8],
    ) -> Option<Round> {
        let mut height = base.height;
        if !payload.is_empty() {
            height = height.checked_add(1)?;
            hash = block_hash(cx.crypto, &self.config, height, &hash, payload);
        }
        // The rank is signed too, or a relay could swap in an older certificate for the same block.
        let numbers = [base.view, base.height];
        let subject = digest(cx.crypto, &self.config, (Domain::NewView, 0), numbers, (&hash, &[]));
        Some(Round { subject, ..Round::new(self.proposal_key(1), height, hash) })
    }

    pub(super) fn read_new_view(&self, cx: &mut Context<'_>, message: &[u8]) -> Option<Round> {
        let NewView { base, payload, .. } = NewView::read(message, &self.config)?;
        let hash = self.chain.resolve(cx.crypto, &self.config, base.rank.height, base.suffix)?;
        self.first_round(cx, base.rank, hash, payload)
    }

    /// Checks the evidence in a new view that its leader signed, and stores it as it will be relayed.
    pub(super) fn accept_new_view(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        message: &[u8],
    ) -> Option<()> {
        let NewView { base, statuses, payload, signature } = NewView::read(message, &self.config)?;
        let hash = self.chain.resolve(cx.crypto, &self.config, base.rank.height, base.suffix)?;
        self.verify_statuses(cx, statuses, base.rank.height)?;
        self.compose(|core, writer| {
            // A node that holds a certificate for the same block verifies nothing and relays its own.
            let own = core.best_certificate().filter(|_| core.best == (base.rank, hash));
            let base = own.or_else(|| core.verify_certificate(cx, &base, &hash).map(|()| base))?;
            key.write(writer);
            core.write_certificate(writer, &base);
            [statuses, payload, signature].into_iter().for_each(|part| writer.put(part));
            core.accept(key, writer.bytes())
        })
    }

    fn verify_statuses(&self, cx: &mut Context<'_>, statuses: &[u8], height: u32) -> Option<()> {
        let mut reader = Reader(statuses);
        if self.config.handover() == Handover::Certified && !planted!(self, UnsignedStatus) {
            let signers = reader.nodes(&self.config).filter(|set| set.len() == self.quorum())?;
            for signer in signers.iter() {
                let claimed = reader.varint().filter(|&claimed| claimed <= height)?;
                let key = Key::new(Kind::Status, self.view.number, claimed).by(signer);
                let signature = reader.take(self.config.signature_len())?;
                if self.store.get(key).is_none_or(|known| !known.ends_with(signature)) {
                    self.verify(cx, key, &NO_SUBJECT, signature)?;
                }
            }
        }
        reader.0.is_empty().then_some(())
    }

    pub(super) fn take_new_view(&mut self, cx: &mut Context<'_>) -> Option<()> {
        let key = self.proposal_key(1);
        let round = self.round(key)?;
        let base = NewView::read(self.store.get(key)?, &self.config)?.base.rank;
        // The leader has spoken, so what was on its way to the leader can go.
        let for_leader = |kind| matches!(kind, Kind::CommitUpdate | Kind::Certify | Kind::Status);
        self.store.retain(|label, _| !for_leader(label.key.kind));
        self.outbox
            .retain(|label, _| !for_leader(label.key.kind) && label.key.kind != Kind::Certificate);
        self.relay_proposal(cx, key)?;
        (self.view.next_round, self.view.open_round) = (2, 2);
        self.view.blame_us = self.after(cx, self.config.waits().round_2);
        if base >= self.view.floor || planted!(self, AnyLockedBlock) {
            self.vote(cx, &round);
        } else {
            self.blame(cx, BlameReason::BadProposal);
        }
        Some(())
    }

    /// EESMR's round 2. Among f+1 votes is a correct node's, so even a node that withheld its own
    /// may move its lock.
    pub(super) fn run_round_2(&mut self, cx: &mut Context<'_>) -> Option<()> {
        let first = self.round(self.proposal_key(1))?;
        if self.config.votes_on_blocks() || first.voters.len() < self.quorum() {
            return None;
        }
        let key = self.proposal_key(2);
        let Some(round) = self.round(key) else {
            return (self.leader() == self.node).then(|| self.propose_round_2(cx, &first))?;
        };
        self.relay_proposal(cx, key)?;
        let has_block = self.config.options.early_commands;
        let extends_first = |block: Block<'_>| {
            block.parent == first.hash && block.height.checked_sub(1) == Some(first.height)
        };
        if has_block && !Block::read(self.store.get(key)?, &self.config).is_some_and(extends_first)
        {
            self.blame(cx, BlameReason::BadProposal);
            return Some(());
        }
        self.adopt_new_view(cx, &first)?;
        if has_block {
            self.lock_proposed(cx, &round)?;
        }
        self.start_commit_timer(cx, key);
        Some(())
    }

    fn propose_round_2(&mut self, cx: &mut Context<'_>, first: &Round) -> Option<()> {
        let key = self.proposal_key(2);
        if self.config.options.early_commands {
            return self.propose_block(cx, key, first.height, first.hash);
        }
        self.compose(|core, writer| {
            key.write(writer);
            core.write_signature(cx, writer, key, &first.hash);
            core.store_own(key, writer.bytes())
        })?;
        self.rounds.push(Round::new(key, first.height, first.hash)).ok()
    }

    /// Moves the lock to the block of a stored round-1 proposal.
    pub(super) fn adopt_new_view(&mut self, cx: &mut Context<'_>, first: &Round) -> Option<()> {
        self.compose(|core, blocks| {
            let message = core.store.get(first.key(Kind::Proposal))?;
            let NewView { base, payload, .. } = NewView::read(message, &core.config)?;
            blocks.put(base.suffix);
            blocks.put(payload);
            let hash = core.chain.resolve(cx.crypto, &core.config, first.height, blocks.bytes());
            hash.filter(|hash| *hash == first.hash)?;
            core.adopt(cx, first.height, blocks.bytes())
        })
    }
}
