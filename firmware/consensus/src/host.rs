//! The host's side, free of I/O like the replica: the client, and the trusted control node.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;

use crate::chain::{Domain, hash_head};
use crate::host_wire::{Down, Up};
use crate::rules::Handover;
use crate::{Command, Config, Hash, NodeId, NodeSet, Protocol};

/// Answers what replicas give from `poll_host_transmit`. Δ must also cover one trip between the
/// host and a node.
pub struct Host {
    config: Config,
    hash: fn(&[&[u8]]) -> Hash,
    transmits: VecDeque<HostTransmit>,
    outcomes: VecDeque<Outcome>,
    pending: Vec<Pending>,
    view: u32,
    blames: NodeSet,
    /// While a view is being changed: when the reports are all in.
    install_us: Option<u64>,
    reports: BTreeMap<NodeId, Report>,
    /// The height that the baseline orders next.
    height: u32,
    requests: BTreeMap<NodeId, Vec<u8>>,
    traffic: BTreeMap<NodeId, Traffic>,
}

/// How many messages of each length a node has exchanged with the control node. Commands and
/// replies are the client's, and are left out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub sent: BTreeMap<usize, u64>,
    pub received: BTreeMap<usize, u64>,
}

/// Bytes for `handle_host_message` on each node of `to`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostTransmit {
    pub to: NodeSet,
    pub bytes: Vec<u8>,
}

/// A command to which f+1 nodes gave the same result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub command: Command,
    pub result: u32,
    pub latency_us: u64,
}

struct Pending {
    command: Command,
    submitted_us: u64,
    replies: BTreeMap<NodeId, u32>,
}

/// A node's chain from its highest committed block to its lock.
struct Report {
    blocks: Vec<(u32, Hash)>,
    payloads: Vec<u8>,
}

impl Host {
    /// `hash` must agree with the nodes' [`Crypto::hash`](crate::Crypto::hash).
    pub fn new(config: Config, hash: fn(&[&[u8]]) -> Hash) -> Self {
        Self {
            config,
            hash,
            transmits: VecDeque::new(),
            outcomes: VecDeque::new(),
            pending: Vec::new(),
            view: 1,
            blames: NodeSet::EMPTY,
            install_us: None,
            reports: BTreeMap::new(),
            height: 1,
            requests: BTreeMap::new(),
            traffic: BTreeMap::new(),
        }
    }

    /// Sends a command to every node. Keep at most [`POOL_COMMANDS`](crate::POOL_COMMANDS) pending.
    pub fn submit(&mut self, now_us: u64, command: Command) {
        self.pending.push(Pending { command, submitted_us: now_us, replies: BTreeMap::new() });
        self.broadcast(&Down::Command(command));
    }

    /// How many commands still lack f+1 matching replies.
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// Takes any bytes.
    pub fn handle_message(&mut self, now_us: u64, from: NodeId, bytes: &[u8]) {
        let Some(message) = postcard::from_bytes(bytes).ok().filter(|_| from < self.config.nodes)
        else {
            return;
        };
        if !matches!(message, Up::Reply { .. }) {
            *self.traffic.entry(from).or_default().sent.entry(bytes.len()).or_default() += 1;
        }
        let rules_views = self.config.handover() == Handover::Trusted;
        let is_changing = self.install_us.is_some();
        match message {
            Up::Reply { command, result } => self.on_reply(now_us, from, command, result),
            Up::Blame { view } if rules_views && view == self.view && !is_changing => {
                self.blames.insert(from);
                if self.blames.len() >= self.config.quorum() {
                    self.install_us =
                        Some(now_us.saturating_add(self.config.delta_us.saturating_mul(2)));
                    self.broadcast(&Down::Quit { view });
                }
            }
            Up::Report { view, committed, hash, payloads } if is_changing && view == self.view => {
                if let Some(report) = self.read_report(committed, hash, payloads) {
                    self.reports.entry(from).or_insert(report);
                }
            }
            Up::Request { height, payload }
                if self.config.protocol == Protocol::TrustedNode
                    && height == self.height
                    && payload.len() == self.config.payload_len() =>
            {
                self.requests.entry(from).or_insert_with(|| payload.to_vec());
                self.order_block();
            }
            _ => {}
        }
    }

    pub fn handle_timeout(&mut self, now_us: u64) {
        if self.install_us.take_if(|install_us| *install_us <= now_us).is_some() {
            self.install_view();
        }
    }

    pub fn poll_timeout(&self) -> Option<u64> {
        self.install_us
    }

    pub fn poll_transmit(&mut self) -> Option<HostTransmit> {
        self.transmits.pop_front()
    }

    pub fn poll_outcome(&mut self) -> Option<Outcome> {
        self.outcomes.pop_front()
    }

    pub fn traffic(&self, node: NodeId) -> Traffic {
        self.traffic.get(&node).cloned().unwrap_or_default()
    }

    fn on_reply(&mut self, now_us: u64, from: NodeId, command: Command, result: u32) {
        let Some(place) = self.pending.iter().position(|entry| entry.command == command) else {
            return;
        };
        let replies = &mut self.pending[place].replies;
        replies.entry(from).or_insert(result);
        if replies.values().filter(|&&reply| reply == result).count() >= self.config.quorum() {
            let latency_us = now_us.saturating_sub(self.pending.remove(place).submitted_us);
            self.outcomes.push_back(Outcome { command, result, latency_us });
        }
    }

    fn read_report(&self, committed: u32, mut hash: Hash, payloads: &[u8]) -> Option<Report> {
        let payload_len = self.config.payload_len();
        let count = payloads.len().checked_div(payload_len)?;
        if count > self.config.depth() || count * payload_len != payloads.len() {
            return None;
        }
        let (mut blocks, mut height) = (alloc::vec![(committed, hash)], committed);
        for payload in payloads.chunks(payload_len) {
            height = height.checked_add(1)?;
            let head = hash_head(&self.config, (Domain::Block, 0), [height, 0]);
            hash = (self.hash)(&[&head, &hash, payload]);
            blocks.push((height, hash));
        }
        Some(Report { blocks, payloads: payloads.to_vec() })
    }

    /// Starts the next view on the highest block in f+1 reports. Every correct node reports the
    /// highest committed block, and one of any f+1 is correct, so the choice extends it.
    fn install_view(&mut self) {
        let reports = core::mem::take(&mut self.reports);
        let holders = |block| {
            reports.values().filter_map(move |report| {
                Some((report.blocks.iter().position(|held| *held == block)?, report))
            })
        };
        let blocks = reports.values().flat_map(|report| report.blocks.iter().copied());
        let base = blocks.filter(|&block| holders(block).count() >= self.config.quorum()).max();
        let Some(base) = base else { return };
        let Some((count, fullest)) = holders(base).max_by_key(|&(count, _)| count) else { return };
        (self.view, self.blames) = (self.view.saturating_add(1), NodeSet::EMPTY);
        let suffix = &fullest.payloads[..count * self.config.payload_len()];
        self.broadcast(&Down::Install { view: self.view, height: base.0, suffix });
    }

    /// Waits for n-f requests, which is all that faulty nodes let it count on, and lets the nodes
    /// take turns at filling the block.
    fn order_block(&mut self) {
        if self.requests.len() < self.config.nodes.saturating_sub(self.config.faults).into() {
            return;
        }
        let requests = core::mem::take(&mut self.requests);
        let mut in_turn = requests.range(self.config.leader(self.height)..).chain(&requests);
        if let Some((_, payload)) = in_turn.next() {
            self.broadcast(&Down::Block { height: self.height, payload });
            self.height = self.height.saturating_add(1);
        }
    }

    fn broadcast(&mut self, message: &Down<'_>) {
        let Ok(bytes) = postcard::to_allocvec(message) else { return };
        let to = NodeSet::first(self.config.nodes);
        for node in to.iter().filter(|_| !matches!(message, Down::Command(_))) {
            *self.traffic.entry(node).or_default().received.entry(bytes.len()).or_default() += 1;
        }
        self.transmits.push_back(HostTransmit { to, bytes });
    }
}
