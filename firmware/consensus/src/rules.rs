//! What a configuration implies: quorums, waits and leaders, and whether it can run at all.

use crate::clients::COMMAND_BYTES;
use crate::{
    Config, ConfigError, Leaders, MAX_NODES, MEMORY_BYTES, NodeId, NodeSet, Options, Protocol,
};

pub const MAX_PIPELINE: usize = 8;
pub const YEAR_US: u64 = 365 * 24 * 3600 * 1_000_000;

/// How a new leader learns which block to extend.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Handover {
    /// The paper's algorithm: certify committed blocks, then sign a status.
    Certified,
    /// The locked-block optimisation: every node vouches for its lock unasked.
    Locked,
    /// Sync HotStuff: pass on the highest certificate of the steady state.
    Highest,
    /// The control node decides.
    Trusted,
}

/// Waits, in Δ.
pub struct Waits {
    pub commit: u64,
    /// From the opening of a steady round until its leader is blamed.
    pub proposal: u64,
    /// From the Δ after quitting a view until the next view.
    pub handover: u64,
    /// The new leader's wait before it proposes.
    pub lead: u64,
    pub round_1: u64,
    pub round_2: u64,
}

impl Config {
    /// Checks that this configuration makes sense and fits in [`MEMORY_BYTES`].
    pub fn validate(&self) -> Result<(), ConfigError> {
        self.validate_for(MEMORY_BYTES)
    }

    pub(crate) fn validate_for(&self, available: usize) -> Result<(), ConfigError> {
        let Self { nodes, faults, .. } = *self;
        if nodes == 0 || usize::from(nodes) > MAX_NODES {
            return Err(ConfigError::Nodes(nodes));
        }
        if faults >= nodes.div_ceil(2) {
            return Err(ConfigError::Faults { nodes, faults });
        }
        if !(1..=YEAR_US).contains(&self.delta_us) {
            return Err(ConfigError::Delta);
        }
        if let Some(problem) = self.option_problem() {
            return Err(ConfigError::Option(problem));
        }
        let needed = self.sizing().memory_bytes;
        if needed > available {
            return Err(ConfigError::Memory { needed, available });
        }
        Ok(())
    }

    fn option_problem(&self) -> Option<&'static str> {
        let options = &self.options;
        let is_eesmr = matches!(self.protocol, Protocol::Eesmr | Protocol::EesmrCrash);
        let Options { locked_status, early_commands, trusted_view_change, .. } = *options;
        let Options { quit_on_equivocation, partial_verification, .. } = *options;
        let changes_view = locked_status || early_commands || quit_on_equivocation;
        // Each names the option at fault first, then the fix.
        let problems = [
            (self.block_bytes == 0, "`block_bytes` is 0; use at least 1"),
            (self.signature_bytes == 0, "`signature_bytes` is 0; use at least 1"),
            (
                !(1..=MAX_PIPELINE).contains(&options.pipeline.into()),
                "`pipeline` is out of range; use 1 (blocking) to 8",
            ),
            (options.checkpoint_rounds == 0, "`checkpoint_rounds` is 0; use at least 1"),
            (
                self.sizing().largest_message_bytes > u16::MAX.into(),
                "`block_bytes` makes a message longer than 64 kB; lower it, `pipeline` or \
                 `checkpoint_rounds`",
            ),
            (
                options.clients && usize::from(self.block_bytes) < COMMAND_BYTES,
                "`block_bytes` is less than the size of a command; use at least 8",
            ),
            (!is_eesmr && early_commands, "`early_commands` is only for EESMR; turn it off"),
            (
                !is_eesmr && partial_verification,
                "`partial_verification` is only for EESMR; turn it off",
            ),
            (
                !is_eesmr && trusted_view_change,
                "`trusted_view_change` is only for EESMR; turn it off",
            ),
            (
                partial_verification && quit_on_equivocation,
                "`partial_verification` needs the blames that `quit_on_equivocation` skips; \
                 turn one of them off",
            ),
            (
                trusted_view_change && changes_view,
                "`trusted_view_change` replaces the view change; turn off `quit_on_equivocation`, \
                 `locked_status` and `early_commands`",
            ),
        ];
        problems.into_iter().find_map(|(found, problem)| found.then_some(problem))
    }

    /// The leader of `view`. Any f+1 views in a row have f+1 different leaders.
    pub fn leader(&self, view: u32) -> NodeId {
        let nodes = usize::from(self.nodes).clamp(1, MAX_NODES);
        let turn = view.saturating_sub(1) as usize % nodes;
        let Leaders::Random { seed } = self.options.leaders else { return turn as NodeId };
        let mut order: [NodeId; MAX_NODES] = core::array::from_fn(|node| node as NodeId);
        for place in 1..=turn {
            let pick = mix(seed, place as u64) % (nodes - place) as u64;
            order.swap(place, place + pick as usize);
        }
        order[turn]
    }

    /// Every certificate needs only to hold one correct node, so f+1 serves for any n.
    pub(crate) fn quorum(&self) -> usize {
        usize::from(self.faults) + 1
    }

    /// Who answers a request from `view`. With the asker away, f+1 of them are still correct.
    pub(crate) fn reporters(&self, view: u32) -> NodeSet {
        let count = self.nodes.min(self.faults.saturating_mul(2).saturating_add(2));
        NodeSet::first(count).union(NodeSet::only(self.leader(view)))
    }

    pub(crate) fn votes_on_blocks(&self) -> bool {
        self.protocol == Protocol::SyncHotstuff
    }

    pub(crate) fn handover(&self) -> Handover {
        match self.options {
            _ if self.votes_on_blocks() => Handover::Highest,
            Options { trusted_view_change: true, .. } => Handover::Trusted,
            Options { locked_status: true, .. } => Handover::Locked,
            _ => Handover::Certified,
        }
    }

    pub(crate) fn waits(&self) -> Waits {
        let eesmr = Waits { commit: 4, proposal: 4, handover: 6, lead: 4, round_1: 8, round_2: 6 };
        match self.handover() {
            Handover::Certified => eesmr,
            Handover::Locked | Handover::Trusted => Waits { handover: 2, ..eesmr },
            Handover::Highest => {
                Waits { commit: 2, proposal: 3, handover: 0, lead: 2, round_1: 6, round_2: 3 }
            }
        }
    }

    /// How far a correct node's lock can be above the highest block that any has committed.
    pub(crate) fn depth(&self) -> usize {
        // Each of f faulty leaders in a row, and the correct one after them, adds two early blocks.
        let early = if self.options.early_commands { 2 * self.quorum() } else { 0 };
        usize::from(self.options.pipeline) + early
    }

    /// How many rounds a node buffers: a correct neighbour is never further ahead.
    pub(crate) fn lookahead(&self) -> u32 {
        self.options.pipeline.max(2).into()
    }

    /// The target in proposals, each of which carries `checkpoint_rounds` blocks.
    pub(crate) fn target(&self) -> u32 {
        self.blocks.div_ceil(self.options.checkpoint_rounds.max(1).into())
    }

    /// The payload of one proposal.
    pub(crate) fn payload_len(&self) -> usize {
        usize::from(self.block_bytes) * usize::from(self.options.checkpoint_rounds)
    }

    pub(crate) fn early_payload_len(&self) -> usize {
        if self.options.early_commands { self.payload_len() } else { 0 }
    }

    pub(crate) fn signature_len(&self) -> usize {
        self.signature_bytes.into()
    }

    pub(crate) fn node_set_len(&self) -> usize {
        usize::from(self.nodes).div_ceil(8)
    }
}

/// The `step`th output of SplitMix64.
pub fn mix(seed: u64, step: u64) -> u64 {
    let mut x = seed.wrapping_add(step.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}
