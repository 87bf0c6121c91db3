use serde::{Deserialize, Serialize};

use crate::{MAX_NODES, NodeId};

/// What every node of one instance agrees on before it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Config {
    pub protocol: Protocol,
    /// Bound into every signature and block hash, so that no message counts in another instance.
    pub instance: u64,
    pub nodes: u8,
    /// f, the number of faulty nodes tolerated.
    pub faults: u8,
    /// Δ: the longest that a message takes from one correct node to all others, by flooding.
    pub delta_us: u64,
    pub signature_bytes: u16,
    /// The payload of a block.
    pub block_bytes: u16,
    /// The height that every correct node must commit. Leaders stop proposing once all will.
    pub blocks: u32,
    pub options: Options,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    #[default]
    Eesmr,
    /// EESMR without its handling of equivocation.
    EesmrCrash,
    SyncHotstuff,
    /// Every node talks to a trusted control node, and to nobody else.
    TrustedNode,
}

/// Variants and optimisations. The default is the paper's blocking protocol with none of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// How many blocks a leader may have proposed and not committed. 1 is the blocking variant.
    pub pipeline: u8,
    pub leaders: Leaders,
    /// Quit a view on a proof of equivocation, with no blame certificate.
    pub quit_on_equivocation: bool,
    /// Report locked blocks to the next leader, with no certificates of committed blocks.
    pub locked_status: bool,
    /// Only 2f+1 nodes verify a proof of equivocation; the rest follow their blames.
    pub partial_verification: bool,
    /// Sign and verify only every this many rounds. 1 is every round.
    pub checkpoint_rounds: u8,
    /// Carry commands in rounds 1 and 2 of a new view.
    pub early_commands: bool,
    /// Leave view changes to the trusted control node.
    pub trusted_view_change: bool,
    /// Sync HotStuff only.
    pub vote_forwarding: VoteForwarding,
    /// Blocks carry clients' commands, and nodes reply to the host. Otherwise blocks carry filler.
    pub clients: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            pipeline: 1,
            leaders: Leaders::RoundRobin,
            quit_on_equivocation: false,
            locked_status: false,
            partial_verification: false,
            checkpoint_rounds: 1,
            early_commands: false,
            trusted_view_change: false,
            vote_forwarding: VoteForwarding::Full,
            clients: false,
        }
    }
}

/// Who leads each view. Node 0 always leads view 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Leaders {
    #[default]
    RoundRobin,
    /// An order shuffled by the seed, so that no node leads twice before all have led.
    Random { seed: u64 },
}

/// How far Sync HotStuff's votes travel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum VoteForwarding {
    /// Every vote is flooded.
    #[default]
    Full,
    /// A node relays votes only until it has passed on a quorum for the block.
    Partial,
}

/// Why a [`Config`] cannot run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ConfigError {
    #[error("{0} nodes are not supported; use 1 to {MAX_NODES}")]
    Nodes(u8),
    #[error("{nodes} nodes cannot tolerate {faults} faults; keep faults below half of nodes")]
    Faults { nodes: u8, faults: u8 },
    #[error("there is no node {node} among {nodes}; nodes count from 0")]
    NoSuchNode { node: NodeId, nodes: u8 },
    #[error("Δ must be between 1 µs and a year")]
    Delta,
    #[error("{0}")]
    Option(&'static str),
    #[error(
        "a replica needs {needed} bytes of memory and has {available}; \
         use fewer nodes or faults, smaller blocks or shorter signatures"
    )]
    Memory { needed: usize, available: usize },
}
