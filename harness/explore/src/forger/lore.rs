//! What the forger knows: every block and signature that any node has sent.

use std::rc::Rc;

use eesmr_consensus::{Config, Hash, NodeId, NodeSet, Protocol};

use super::wire::{self, ASK, CERTIFICATE, CERTIFY, Head, PROPOSAL, VOTE};
use crate::stand_in::{self, Mark};

/// How far back it looks for a signature or a parent, so that a long run does not slow it down.
const RECALL: usize = 128;

/// A place in [`Lore::blocks`]. The genesis block is 0, and its own parent.
pub type BlockId = usize;

pub struct Block {
    pub height: u32,
    pub hash: Hash,
    pub parent: BlockId,
    pub payload: Vec<u8>,
}

/// A proposal, and the block that it would lock.
#[derive(Clone, Copy)]
pub struct Round {
    pub view: u32,
    pub number: u32,
    pub block: BlockId,
}

/// A request to catch up.
#[derive(Clone, Copy)]
pub struct Request {
    pub number: u32,
    pub view: u32,
    pub committed: u32,
}

pub struct Lore {
    config: Config,
    pub blocks: Vec<Block>,
    /// Each with its signer as the origin.
    signatures: Vec<(Head, Mark)>,
    rounds: Vec<(Mark, Round)>,
    /// One copy of each signed message.
    pub messages: Vec<Rc<[u8]>>,
    /// By node, the latest proposal that it has sent or relayed.
    pub taken: Vec<Round>,
    /// By node, its latest.
    pub requests: Vec<Option<Request>>,
}

impl Lore {
    pub fn new(config: Config) -> Self {
        Self {
            config,
            blocks: vec![Block { height: 0, hash: [0; 32], parent: 0, payload: Vec::new() }],
            signatures: Vec::new(),
            rounds: Vec::new(),
            messages: Vec::new(),
            taken: vec![Round { view: 1, number: 2, block: 0 }; config.nodes.into()],
            requests: vec![None; config.nodes.into()],
        }
    }

    /// The forger's own messages have no `sender`.
    pub fn overhear(&mut self, sender: Option<NodeId>, message: &Rc<[u8]>) -> Option<()> {
        if let [ASK, asker, rest @ ..] = &message[..] {
            self.note_request(*asker, rest);
        }
        let mut body = &message[..];
        let head = Head::read(&mut body)?;
        if head.kind == CERTIFICATE {
            return self.read_certificate(&mut &message[..]).map(|_| ());
        }
        let signed = body.len().checked_sub(self.config.signature_bytes.into())?;
        let (body, signature) = body.split_at(signed);
        let mark = *signature.first_chunk()?;
        let signer =
            if head.kind == PROPOSAL { self.config.leader(head.view) } else { head.origin };
        if self.note_signature(head.by(signer), mark) {
            self.messages.push(message.clone());
            if head.kind == PROPOSAL {
                let block = self.read_proposal(head, body)?;
                self.rounds.push((mark, Round { view: head.view, number: head.index, block }));
            }
        }
        if let Some(sender) = sender.filter(|_| head.kind == PROPOSAL) {
            let (_, round) = recent(&self.rounds).find(|(known, _)| *known == mark)?;
            let taken = &mut self.taken[usize::from(sender)];
            if (round.view, round.number) >= (taken.view, taken.number) {
                *taken = *round;
            }
        }
        Some(())
    }

    fn note_request(&mut self, asker: NodeId, mut rest: &[u8]) -> Option<()> {
        let [number, view, committed] = [(); 3].map(|()| wire::read_number(&mut rest));
        let request = Request { number: number?, view: view?, committed: committed? };
        let known = self.requests.get_mut(usize::from(asker))?;
        if known.is_none_or(|known| known.number < request.number) {
            *known = Some(request);
        }
        Some(())
    }

    /// Says whether it is new.
    fn note_signature(&mut self, head: Head, mark: Mark) -> bool {
        let is_new = !self.has_seen(mark);
        self.signatures.extend(is_new.then_some((head, mark)));
        is_new
    }

    pub fn has_seen(&self, mark: Mark) -> bool {
        recent(&self.signatures).any(|(_, known)| *known == mark)
    }

    /// The latest signature of `head`'s origin, on a message as like `head` as there is.
    pub fn nearest_signature(&self, head: Head) -> Option<Mark> {
        let own = || recent(&self.signatures).filter(|(known, _)| known.origin == head.origin);
        let alike = own().find(|(known, _)| known.kind == head.kind);
        let found = own().find(|(known, _)| *known == head).or(alike).or_else(|| own().next());
        found.map(|&(_, mark)| mark)
    }

    fn read_proposal(&mut self, head: Head, mut body: &[u8]) -> Option<BlockId> {
        if head.index == 1 {
            let base = self.read_certificate(&mut body)?;
            return Some(if body.is_empty() { base } else { self.child(base, body) });
        }
        if body.is_empty() {
            return Some(self.round(head.view, 1)?.block);
        }
        wire::read_number(&mut body)?;
        let (parent, payload) = body.split_first_chunk()?;
        let parent = self.recent_blocks().find(|&id| self.blocks[id].hash == *parent)?;
        Some(self.child(parent, payload))
    }

    /// Gives the block that the certificate is for.
    fn read_certificate(&mut self, rest: &mut &[u8]) -> Option<BlockId> {
        let head = Head::read(rest)?;
        let bits = rest.split_off(..wire::node_set_len(&self.config))?;
        let signers = NodeSet(bits.iter().rev().fold(0, |set, &byte| set << 8 | u64::from(byte)));
        let (ballot, mut last) = (Head { kind: self.ballot_kind(), ..head }, None);
        for signer in signers.iter() {
            let mark = *rest.split_off(..self.config.signature_bytes.into())?.first_chunk()?;
            self.note_signature(ballot.by(signer), mark);
            last = Some((signer, mark));
        }
        let blocks = usize::from(*rest.split_off_first()?);
        rest.split_off(..blocks * wire::payload_len(&self.config))?;
        let Some((signer, mark)) = last else { return Some(0) };
        self.recent_blocks().find(|&id| {
            let Block { height, hash, .. } = &self.blocks[id];
            *height == head.index
                && stand_in::mark(signer, &ballot.statement(&self.config, hash)) == mark
        })
    }

    /// The kind of message whose signatures make a certificate.
    pub fn ballot_kind(&self) -> u8 {
        if self.config.protocol == Protocol::SyncHotstuff { VOTE } else { CERTIFY }
    }

    /// The latest version of a round's proposal.
    pub fn round(&self, view: u32, number: u32) -> Option<Round> {
        let mut rounds = recent(&self.rounds).map(|&(_, round)| round);
        rounds.find(|round| (round.view, round.number) == (view, number))
    }

    pub fn recent_blocks(&self) -> impl Iterator<Item = BlockId> {
        (0..self.blocks.len()).rev().take(RECALL)
    }

    pub fn child(&mut self, parent: BlockId, payload: &[u8]) -> BlockId {
        let height = self.blocks[parent].height + 1;
        let hash = wire::block_hash(&self.config, height, &self.blocks[parent].hash, payload);
        let known = self.recent_blocks().find(|&id| self.blocks[id].hash == hash);
        known.unwrap_or_else(|| {
            self.blocks.push(Block { height, hash, parent, payload: payload.to_vec() });
            self.blocks.len() - 1
        })
    }

    pub fn ancestor(&self, block: BlockId, steps: u32) -> BlockId {
        (0..steps).fold(block, |block, _| self.blocks[block].parent)
    }

    /// The payloads of `count` blocks that end in `block`, oldest first.
    pub fn suffix(&self, block: BlockId, count: u32) -> Vec<u8> {
        let blocks = (0..count).rev().map(|steps| self.ancestor(block, steps));
        blocks.map(|id| &self.blocks[id].payload[..]).collect::<Vec<_>>().concat()
    }
}

fn recent<T>(all: &[T]) -> impl Iterator<Item = &T> {
    all.iter().rev().take(RECALL)
}
