//! What one correct node does, counted from the protocols and their messages.

use crate::{Protocol, System};

/// A message's kind, view, and round or height, while those are below 128.
const KEY_BYTES: f64 = 3.0;
const HASH_BYTES: f64 = 32.0;

/// How a faulty leader ends its view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leader {
    Stalls,
    Equivocates,
}

/// One node's operations. As means over the nodes, they need not be whole.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Work {
    pub signs: f64,
    pub verifies: f64,
    /// How many messages the node sends, and their bytes. Every node floods the same, so a node
    /// hears each from every in-neighbour.
    pub flooded: Vec<(f64, f64)>,
    /// The bytes of the request to a trusted node, and of its answer.
    pub trusted_bytes: Option<f64>,
}

impl Work {
    /// One block under a correct leader. `leads` is 1 for the leader, 0 for a follower, and
    /// 1 / n for the mean.
    pub fn block(system: &System, protocol: Protocol, leads: f64) -> Self {
        let mut count = Count::new(system, leads, system.nodes);
        count.block(protocol);
        count.work
    }

    /// What one faulty leader adds, as a mean over the other nodes, all of them correct.
    /// `None` if the protocol does not tolerate such a leader.
    pub fn view_change(system: &System, protocol: Protocol, leader: Leader) -> Option<Self> {
        if protocol == Protocol::TrustedNode {
            return Some(Self::default());
        }
        let equivocates = leader == Leader::Equivocates;
        if system.faults == 0 || (equivocates && protocol == Protocol::EesmrCrash) {
            return None;
        }
        let correct = system.nodes - 1;
        let mut count = Count::new(system, 1.0 / f64::from(correct), correct);
        match protocol {
            Protocol::Eesmr | Protocol::EesmrCrash => count.eesmr_view_change(equivocates),
            _ => count.voting_view_change(protocol, equivocates),
        }
        Some(count.work)
    }
}

struct Count<'a> {
    system: &'a System,
    work: Work,
    leads: f64,
    /// The nodes that take part.
    active: f64,
    quorum: f64,
    signature_bytes: f64,
}

impl<'a> Count<'a> {
    fn new(system: &'a System, leads: f64, active: u32) -> Self {
        let (active, quorum) = (active.into(), f64::from(system.faults + 1));
        let signature_bytes = system.scheme.signature_len() as f64;
        Self { system, work: Work::default(), leads, active, quorum, signature_bytes }
    }

    fn block(&mut self, protocol: Protocol) {
        if protocol == Protocol::TrustedNode {
            let signed = f64::from(self.system.options.signed_baseline);
            (self.work.signs, self.work.verifies) = (signed, signed);
            let bytes = f64::from(self.system.block_bytes) + signed * self.signature_bytes;
            self.work.trusted_bytes = Some(KEY_BYTES + bytes);
            return;
        }
        self.leader_signs(self.block_bytes());
        match protocol {
            Protocol::SyncHotstuff | Protocol::RotatingBft => self.vote_on_block(self.quorum),
            Protocol::Optsync => self.vote_on_block(self.three_quarters()),
            Protocol::Abraham => (0..2).for_each(|_| self.vote_on_block(self.quorum)),
            Protocol::Eesmr | Protocol::EesmrCrash | Protocol::TrustedNode => {}
        }
    }

    fn eesmr_view_change(&mut self, equivocates: bool) {
        let options = self.system.options;
        if equivocates {
            // A node relays the first proposal that it sees, in vain.
            self.work.verifies += 1.0;
            self.work.flooded.push((1.0, KEY_BYTES + self.block_bytes() + self.signature_bytes));
            self.proof();
        }
        if !(equivocates && options.quit_on_equivocation) {
            self.all_sign(self.quorum);
        }
        if !options.locked_status {
            // Commit updates, of which a node needs only its own, and statuses.
            self.all_sign(1.0);
            self.all_sign(self.active);
        }
        // Votes for the certificate; round 1 and its votes; round 2.
        self.all_sign(self.quorum);
        self.leader_signs(self.certificate_bytes(self.quorum));
        self.all_sign(self.quorum);
        self.leader_signs(0.0);
    }

    fn voting_view_change(&mut self, protocol: Protocol, equivocates: bool) {
        let signers =
            if protocol == Protocol::Optsync { self.three_quarters() } else { self.quorum };
        if equivocates {
            // The first proposal is certified and kept, so it is no extra. Its certificate is.
            self.proof();
            self.work.verifies += signers;
            self.work.flooded.push((1.0, self.certificate_bytes(signers)));
        } else {
            self.all_sign(self.quorum);
        }
        match protocol {
            // The next leader's ordinary proposal starts its epoch.
            Protocol::RotatingBft => return,
            // Statuses.
            Protocol::Abraham => self.all_sign(self.active),
            _ => {}
        }
        self.leader_signs(self.certificate_bytes(signers));
        self.vote_on_block(signers);
    }

    /// Two signatures for one round, of which a node has verified one.
    fn proof(&mut self) {
        self.work.verifies += 1.0;
        self.work.flooded.push((1.0, KEY_BYTES + 2.0 * (HASH_BYTES + self.signature_bytes)));
    }

    /// The leader signs a message. A follower has already verified any certificate in it.
    fn leader_signs(&mut self, body_bytes: f64) {
        self.work.signs += self.leads;
        self.work.verifies += 1.0 - self.leads;
        self.work.flooded.push((1.0, KEY_BYTES + body_bytes + self.signature_bytes));
    }

    fn vote_on_block(&mut self, needed: f64) {
        self.all_sign(if self.system.options.partial_votes { needed } else { self.active });
    }

    /// Every node signs a short message, and takes and relays `taken` of them, its own included.
    fn all_sign(&mut self, taken: f64) {
        self.work.signs += 1.0;
        self.work.verifies += taken - 1.0;
        self.work.flooded.push((taken, KEY_BYTES + 1.0 + self.signature_bytes));
    }

    /// A height, the parent's hash and the payload.
    fn block_bytes(&self) -> f64 {
        1.0 + HASH_BYTES + f64::from(self.system.block_bytes)
    }

    fn certificate_bytes(&self, signers: f64) -> f64 {
        let node_set_bytes = f64::from(self.system.nodes.div_ceil(8));
        KEY_BYTES + node_set_bytes + signers * self.signature_bytes + 1.0
    }

    fn three_quarters(&self) -> f64 {
        f64::from(3 * self.system.nodes / 4 + 1).min(self.active)
    }
}
