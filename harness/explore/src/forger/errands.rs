//! Forged requests and reports, and lies to the host.

use eesmr_consensus::{ANSWERS_IN_A_ROW, NodeId, Protocol, Recovery};
use rand::RngExt;

use super::Forger;
use super::lore::{Request, Round};
use super::wire::{self, ASK, REPORT, UP_BLAME, UP_REPLY, UP_REPORT, UP_REQUEST};
use crate::generate::pick;
use crate::stand_in;

impl Forger {
    /// Now and then more of them than any node should answer.
    pub(super) fn requests(&mut self, view: u32, taken: Round) -> Vec<Vec<u8>> {
        let count = if self.rng.random_ratio(1, 300) { ANSWERS_IN_A_ROW + 8 } else { 1 };
        let Some(asker) = self.signers().iter().last() else { return Vec::new() };
        let block = self.block_near(taken);
        let committed = pick(&mut self.rng, &[0, self.lore.blocks[block].height]);
        let committed = self.near(committed);
        let last = self.lore.requests[usize::from(asker)].map_or(0, |request| request.number);
        let first = self.near(last.saturating_add(1));
        let write = |step| {
            let mut bytes = vec![ASK, asker];
            wire::write_numbers(&mut bytes, &[first.saturating_add(step), view, committed]);
            self.sign_errand(bytes, asker)
        };
        (0..count as u32).map(write).collect()
    }

    /// The same report from several signers, for the target or for any other asker.
    pub(super) fn reports(&mut self) -> Vec<Vec<u8>> {
        let asks = |node: &NodeId| self.lore.requests[usize::from(*node)].is_some();
        let Some(asker) = [self.target.node].into_iter().chain(0..self.config.nodes).find(asks)
        else {
            return Vec::new();
        };
        let Some(request) = self.lore.requests[usize::from(asker)] else { return Vec::new() };
        let mut body = vec![asker];
        wire::write_number(&mut body, self.near(request.number));
        self.write_standing(&mut body, request);
        let signers = self.signers();
        let write = |signer| self.sign_errand([&[REPORT, signer], &body[..]].concat(), signer);
        signers.iter().map(write).collect()
    }

    /// Starts from where some node stands, and may run ahead of its commits or leave its chain.
    fn write_standing(&mut self, bytes: &mut Vec<u8>, request: Request) {
        let model = pick(&mut self.rng, &self.lore.taken);
        let mut block = self.block_near(model);
        while self.lore.blocks[block].height <= request.committed && self.rng.random_ratio(3, 4) {
            block = self.new_child(block);
        }
        let height = self.lore.blocks[block].height;
        let round = model.number.saturating_add(height + 1);
        let round = round.saturating_sub(self.lore.blocks[model.block].height);
        let view = pick(&mut self.rng, &[model.view, request.view]);
        let numbers = [view, height, round].map(|usual| self.near(usual));
        wire::write_numbers(bytes, &numbers);
        let gap = height.saturating_sub(request.committed);
        let count = gap.min(Recovery::proposals_per_report(&self.config));
        let mut payloads = self.lore.suffix(self.lore.ancestor(block, gap - count), count);
        match self.rng.random_range(0..8) {
            0 => payloads.clear(),
            1 | 2 => payloads.fill(1),
            _ => {}
        }
        bytes.extend(payloads);
    }

    /// Without the signer's key, it uses one of the gang's.
    fn sign_errand(&self, mut bytes: Vec<u8>, signer: NodeId) -> Vec<u8> {
        let key = if self.gang.contains(signer) { signer } else { self.ringleader };
        let mark = stand_in::mark(key, &wire::errand_digest(&self.config, &bytes));
        wire::write_signature(&mut bytes, &self.config, mark);
        bytes
    }

    /// What each of the gang tells the host, if the host takes part. Its line shows who speaks.
    pub(super) fn lie_to_host(&mut self) -> Vec<(NodeId, Vec<u8>)> {
        let target = self.target;
        let taken = self.lore.taken[usize::from(target.node)];
        let mut bytes = Vec::new();
        if self.config.protocol == Protocol::TrustedNode {
            let (height, len) = (self.near(target.committed + 1), wire::payload_len(&self.config));
            wire::write_numbers(&mut bytes, &[UP_REQUEST.into(), height, len as u32]);
            bytes.resize(bytes.len() + len, self.rng.random());
        } else if self.config.options.trusted_view_change && self.rng.random() {
            wire::write_numbers(&mut bytes, &[UP_BLAME.into(), self.near(target.view)]);
        } else if self.config.options.trusted_view_change {
            let (block, view) = (self.block_near(taken), self.near(taken.view));
            let count = self.rng.random_range(0..=u32::from(self.config.options.pipeline));
            let count = count.min(self.lore.blocks[block].height);
            let base = &self.lore.blocks[self.lore.ancestor(block, count)];
            let payloads = self.lore.suffix(block, count);
            wire::write_numbers(&mut bytes, &[UP_REPORT.into(), view, base.height]);
            bytes.extend(base.hash);
            wire::write_number(&mut bytes, payloads.len() as u32);
            bytes.extend(payloads);
        } else if self.config.options.clients {
            let id = self.rng.random_range(1..=target.committed + 4);
            wire::write_numbers(&mut bytes, &[UP_REPLY.into(), id, id % 3, id, u32::MAX]);
        } else {
            return Vec::new();
        }
        self.gang.iter().map(|node| (node, bytes.clone())).collect()
    }
}
