//! Sends commands throughout a run, and judges what sound nodes do with them.

use eesmr_consensus::{Command, Config, Host, NodeId, NodeSet, POOL_COMMANDS, Protocol};

use crate::conditions::Stream;
use crate::forger::wire::{self, UP_REPLY};
use crate::lapse::Lapse;
use crate::paced::PacedScenario;

const COMMAND_BYTES: usize = 8;

pub struct Client {
    pub stream: Stream,
    delta_us: u64,
    /// In blocks. `None` if no leader can be deposed.
    patience: Option<u32>,
    /// Command `id` is at `id - 1`.
    commands: Vec<Sent>,
    /// By node.
    watches: Vec<Watch>,
}

struct Sent {
    /// By then every node holds it.
    held_us: u64,
    result: Option<u32>,
    replied: NodeSet,
}

#[derive(Clone, Copy, Default)]
struct Watch {
    /// The place of the oldest command to which the node has not replied.
    oldest: usize,
    view: u32,
    /// Committed in that view while that command was the oldest, and all held it.
    blocks: u32,
}

impl Client {
    pub fn new(paced: &PacedScenario) -> Option<Self> {
        let config = &paced.scenario.config;
        let has_leaders = config.protocol != Protocol::TrustedNode;
        Some(Self {
            stream: paced.conditions.commands?,
            delta_us: paced.steady_us(),
            patience: has_leaders.then(|| patience_blocks(config)),
            commands: Vec::new(),
            watches: vec![Watch::default(); config.nodes.into()],
        })
    }

    pub fn submit(&mut self, now_us: u64, host: &mut Host) {
        if host.pending() < self.stream.outstanding.into() {
            let held_us = now_us + self.delta_us;
            self.commands.push(Sent { held_us, result: None, replied: NodeSet::EMPTY });
            let id = self.commands.len() as u32;
            host.submit(now_us, Command { id, register: id as u16 % 3, amount: id as u16 });
        }
    }

    /// Takes whatever a sound node tells the host.
    pub fn on_uplink(&mut self, node: NodeId, bytes: &[u8]) -> Option<Lapse> {
        let mut rest = bytes.strip_prefix(&[UP_REPLY])?;
        let [id, _, _, result] = [(); 4].map(|()| wire::read_number(&mut rest));
        let (command, result) = (id?, result?);
        let sent = self.commands.get_mut((command as usize).checked_sub(1)?)?;
        // A leader may commit a command again, and a node replies only to the first.
        let is_first = sent.replied.insert(node);
        let is_wrong = is_first && *sent.result.get_or_insert(result) != result;
        let watch = &mut self.watches[usize::from(node)];
        while self.commands.get(watch.oldest).is_some_and(|sent| sent.replied.contains(node)) {
            (watch.oldest, watch.blocks) = (watch.oldest + 1, 0);
        }
        is_wrong.then_some(Lapse::WrongResult { node, command })
    }

    pub fn on_commit(&mut self, now_us: u64, node: NodeId, view: u32) -> Option<Lapse> {
        let watch = &mut self.watches[usize::from(node)];
        if std::mem::replace(&mut watch.view, view) != view {
            watch.blocks = 0;
        }
        watch.blocks += u32::from(self.commands.get(watch.oldest)?.held_us <= now_us);
        let command = watch.oldest as u32 + 1;
        (watch.blocks > self.patience?).then_some(Lapse::Censorship { node, command })
    }
}

/// A full pool's worth of proposals, and four pipelines: those in flight, those of the time that a
/// follower allows for the command's trip, and those of the time that the blames take.
fn patience_blocks(config: &Config) -> u32 {
    let pool = POOL_COMMANDS.div_ceil(wire::payload_len(config) / COMMAND_BYTES) as u32;
    let proposals = pool + 4 * u32::from(config.options.pipeline) + u32::from(config.faults);
    proposals * u32::from(config.options.checkpoint_rounds)
}
