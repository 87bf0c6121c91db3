//! The messages that the forger builds.

use eesmr_consensus::{Hash, NodeId, NodeSet, Protocol};
use rand::RngExt;

use super::Forger;
use super::lore::{BlockId, Round};
use super::wire::{
    self, ASK, BLAME, CERTIFICATE, CERTIFY, COMMIT_UPDATE, Head, NO_SUBJECT, PROOF, PROPOSAL,
    REPORT, STATUS, VOTE,
};
use crate::generate::pick;
use crate::stand_in::{self, Mark};

/// Not a kind of message: an old one, as it was.
const REPLAY: u8 = u8::MAX;
const ANY_KIND: &[u8] = &[
    PROPOSAL,
    VOTE,
    BLAME,
    PROOF,
    COMMIT_UPDATE,
    CERTIFY,
    STATUS,
    CERTIFICATE,
    ASK,
    REPORT,
    REPLAY,
];
/// How many blocks are tried for one that has enough signatures.
const CERTIFICATE_DRAWS: usize = 6;

impl Forger {
    pub(super) fn make_move(&mut self) -> Vec<Vec<u8>> {
        let taken = self.lore.taken[usize::from(self.target.node)];
        let view = self.near(self.target.view);
        match self.draw_kind(taken) {
            PROPOSAL => vec![self.proposal(view, taken)],
            VOTE => self.votes(view, taken),
            BLAME => {
                let head = Head::new(BLAME, view, self.near(0));
                self.statements(head, head, &NO_SUBJECT)
            }
            PROOF => vec![self.proof(view, taken)],
            STATUS => {
                let block = self.block_near(taken);
                let head = Head::new(STATUS, view, self.near(self.lore.blocks[block].height));
                self.statements(head, head, &NO_SUBJECT)
            }
            kind @ (COMMIT_UPDATE | CERTIFY) => {
                let block = self.block_near(taken);
                let head = Head::new(kind, view, self.near(self.lore.blocks[block].height));
                self.statements(head, head, &self.hash(block))
            }
            CERTIFICATE => vec![self.certificate(view, taken).0],
            ASK => self.requests(view, taken),
            REPORT => self.reports(),
            _ => self.replay().into_iter().collect(),
        }
    }

    fn draw_kind(&mut self, taken: Round) -> u8 {
        let target = self.target;
        let leads = self.gang.contains(self.config.leader(target.view));
        let awaited: &[u8] = match (taken.view < target.view, leads) {
            (false, true) if self.plots && target.view == 1 && target.most_committed > 0 => {
                &[PROOF]
            }
            (false, true) if self.plots => &[PROPOSAL, VOTE],
            _ if !self.plots && self.rng.random_ratio(1, 4) => ANY_KIND,
            _ if target.is_adrift && self.rng.random() => &[REPORT],
            (true, true) => &[PROPOSAL, PROPOSAL, COMMIT_UPDATE, CERTIFY, STATUS, CERTIFICATE],
            (true, false) => &[COMMIT_UPDATE, CERTIFY, STATUS, CERTIFICATE],
            (false, true) if taken.number == 1 => &[PROPOSAL, VOTE],
            (false, true) => &[PROPOSAL, PROPOSAL, PROPOSAL, PROPOSAL, VOTE, VOTE, BLAME, PROOF],
            (false, false) => ANY_KIND,
        };
        pick(&mut self.rng, awaited)
    }

    /// Nearly always `usual`.
    pub(super) fn near(&mut self, usual: u32) -> u32 {
        match self.rng.random_range(0..64) {
            _ if self.plots => usual,
            0 | 1 => usual.saturating_add(1),
            2 | 3 => usual.saturating_sub(1),
            4 => pick(&mut self.rng, &[0, usual.saturating_add(2), 1 << 15, u32::MAX]),
            _ => usual,
        }
    }

    fn hash(&self, block: BlockId) -> Hash {
        self.lore.blocks[block].hash
    }

    /// The target's lock, an ancestor of it, a rival to it, or a block that nobody has seen.
    pub(super) fn block_near(&mut self, taken: Round) -> BlockId {
        if self.plots {
            let batch = u32::from(self.config.options.checkpoint_rounds);
            let parent = (self.target.most_committed / batch).saturating_sub(1);
            let steps = self.lore.blocks[taken.block].height.saturating_sub(parent);
            return self.lore.ancestor(taken.block, steps);
        }
        let steps = pick(&mut self.rng, &[0, 0, 1, 1, 2, self.config.options.pipeline.into()]);
        let own = self.lore.ancestor(taken.block, steps);
        match self.rng.random_range(0..8) {
            0 => self.new_child(own),
            1 | 2 => (self.lore.blocks.len() - 1).saturating_sub(self.rng.random_range(0..4)),
            _ => own,
        }
    }

    /// Payloads are few, so that a block comes up again.
    pub(super) fn new_child(&mut self, parent: BlockId) -> BlockId {
        let any = pick(&mut self.rng, &[0, 0, 1, 0xff]);
        let byte = if self.plots { self.target.view as u8 } else { any };
        self.lore.child(parent, &vec![byte; wire::payload_len(&self.config)])
    }

    /// The true signature, if the gang has the key or has seen it.
    fn signature(&self, signer: NodeId, statement: &Hash) -> Option<Mark> {
        let mark = stand_in::mark(signer, statement);
        (self.gang.contains(signer) || self.lore.has_seen(mark)).then_some(mark)
    }

    /// Failing the true signature, writes another of that signer's, or else one of the gang's.
    fn sign(&self, bytes: &mut Vec<u8>, signed: Head, subject: &Hash) {
        let statement = signed.statement(&self.config, subject);
        let mark = self
            .signature(signed.origin, &statement)
            .or_else(|| self.lore.nearest_signature(signed))
            .unwrap_or_else(|| stand_in::mark(self.ringleader, &statement));
        wire::write_signature(bytes, &self.config, mark);
    }

    /// Most often the whole gang.
    pub(super) fn signers(&mut self) -> NodeSet {
        let some = NodeSet(self.rng.random()).intersection(NodeSet::first(self.config.nodes));
        let gang = self.gang;
        pick(&mut self.rng, &[gang, gang, gang, gang.intersection(some), gang.union(some)])
    }

    /// Messages that are a head and a signature, from several signers.
    fn statements(&mut self, head: Head, signed: Head, subject: &Hash) -> Vec<Vec<u8>> {
        let signers = self.signers();
        let write = |signer| {
            let mut bytes = head.by(signer).bytes();
            self.sign(&mut bytes, signed.by(signer), subject);
            bytes
        };
        signers.iter().map(write).collect()
    }

    fn votes(&mut self, view: u32, taken: Round) -> Vec<Vec<u8>> {
        // Sync HotStuff still counts the votes of a view that it has quit.
        let view = pick(&mut self.rng, &[view, taken.view]);
        let ahead = self.lore.round(view, if view == taken.view { taken.number + 1 } else { 1 });
        let round = ahead.filter(|_| self.rng.random()).unwrap_or(taken);
        let ballot = Head::new(VOTE, view, self.lore.blocks[round.block].height);
        let head = Head::new(VOTE, view, self.near(round.number));
        self.statements(head, ballot, &self.hash(round.block))
    }

    fn proposal(&mut self, view: u32, taken: Round) -> Vec<u8> {
        let has_round_2 = self.config.protocol != Protocol::SyncHotstuff;
        // Each proposal has to extend the one before it, which the target may only have buffered.
        let ahead = self.lore.round(view, taken.number + 1).filter(|_| self.rng.random());
        let last = ahead.unwrap_or(taken);
        let (round, parent) = match last.number {
            _ if last.view < view && self.config.options.trusted_view_change => {
                (3, self.block_near(last))
            }
            _ if last.view < view => (1, last.block),
            number if !self.plots && self.rng.random_ratio(1, 6) => {
                (number, self.lore.ancestor(last.block, 1))
            }
            1 if !has_round_2 => (3, last.block),
            number => (number + 1, last.block),
        };
        let strays = !self.plots && self.rng.random_ratio(1, 8);
        let parent = if strays { self.block_near(taken) } else { parent };
        // No node takes a later round, and the forger counts on from this one.
        let round = self.near(round).min(1 << 30);
        let head = Head::new(PROPOSAL, view, round).by(self.config.leader(view));
        let mut bytes = head.bytes();
        let subject = match round {
            1 => self.write_new_view(&mut bytes, view, taken),
            2 if !self.config.options.early_commands => self.hash(parent),
            _ => self.write_block(&mut bytes, parent),
        };
        self.sign(&mut bytes, head, &subject);
        bytes
    }

    fn write_block(&mut self, bytes: &mut Vec<u8>, parent: BlockId) -> Hash {
        let block = self.new_child(parent);
        let (height, parent) = (self.near(self.lore.blocks[block].height), self.hash(parent));
        let payload = &self.lore.blocks[block].payload;
        wire::write_number(bytes, height);
        bytes.extend(parent);
        bytes.extend(payload);
        wire::block_hash(&self.config, height, &parent, payload)
    }

    fn write_new_view(&mut self, bytes: &mut Vec<u8>, view: u32, taken: Round) -> Hash {
        let (certificate, base, mut block) = self.certificate(view, taken);
        bytes.extend(certificate);
        if self.config.options.early_commands {
            block = self.new_child(block);
            bytes.extend(&self.lore.blocks[block].payload);
        }
        wire::new_view_subject(&self.config, base, &self.hash(block))
    }

    /// A certificate with which to start `view`, its head and its block.
    fn certificate(&mut self, view: u32, taken: Round) -> (Vec<u8>, Head, BlockId) {
        let quorum = usize::from(self.config.faults) + 1;
        let mut draws = pick(&mut self.rng, &[1, CERTIFICATE_DRAWS, CERTIFICATE_DRAWS]);
        let (ballot, block, mut signers) = loop {
            let (kind, block) = (self.lore.ballot_kind(), self.block_near(taken));
            let view = if kind == VOTE { self.rng.random_range(0..view.max(1)) } else { view };
            let ballot = Head::new(kind, view, self.lore.blocks[block].height);
            let statement = ballot.statement(&self.config, &self.hash(block));
            let has_signed = |&node: &NodeId| self.signature(node, &statement).is_some();
            let signers: NodeSet = (0..self.config.nodes).filter(has_signed).take(quorum).collect();
            draws -= 1;
            if signers.len() == quorum || draws == 0 {
                break (ballot, block, signers);
            }
        };
        let is_genesis = (ballot.view, ballot.index) == (0, 0);
        if is_genesis {
            signers = NodeSet::EMPTY;
        }
        while !is_genesis && signers.len() < quorum && !self.rng.random_ratio(1, 8) {
            signers.insert(self.rng.random_range(0..self.config.nodes));
        }
        let head = Head { kind: CERTIFICATE, ..ballot };
        let mut bytes = head.bytes();
        bytes.extend(&signers.0.to_le_bytes()[..wire::node_set_len(&self.config)]);
        for signer in signers.iter() {
            self.sign(&mut bytes, ballot.by(signer), &self.hash(block));
        }
        let pipeline = u32::from(self.config.options.pipeline);
        let count = pick(&mut self.rng, &[pipeline, pipeline, pipeline, 0, 1, pipeline + 2]);
        let count = count.min(ballot.index);
        bytes.push(count as u8);
        bytes.extend(self.lore.suffix(block, count));
        (bytes, head, block)
    }

    fn proof(&mut self, view: u32, taken: Round) -> Vec<u8> {
        let round = pick(&mut self.rng, &[1, 3, taken.number, taken.number, taken.number + 9]);
        let near = self.block_near(taken);
        let other = if near == taken.block { self.new_child(near) } else { near };
        let mut subjects = [self.hash(taken.block), self.hash(other)];
        if !self.rng.random_ratio(1, 8) {
            subjects.sort_unstable();
        }
        let mut bytes = Head::new(PROOF, view, round).bytes();
        for subject in subjects {
            bytes.extend(subject);
            let signed = Head::new(PROPOSAL, view, round).by(self.config.leader(view));
            self.sign(&mut bytes, signed, &subject);
        }
        bytes
    }

    fn replay(&mut self) -> Option<Vec<u8>> {
        let reach = pick(&mut self.rng, &[4, 16, usize::MAX]).min(self.lore.messages.len());
        let back = self.rng.random_range(0..reach.max(1));
        Some(self.lore.messages.iter().rev().nth(back)?.to_vec())
    }
}
