//! Everything that decides one run.

use eesmr_consensus::{Config, ConfigError, NodeId, NodeSet, Options, Protocol, Role};
use serde::{Deserialize, Serialize};

/// Divides evenly by any number of hops up to 10.
pub const DELTA_US: u64 = 2_520_000;
/// Keeps a typed-in scenario from running for hours.
pub const MAX_BLOCKS: u32 = 1_000;
pub const MAX_STRETCH: u8 = 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    pub config: Config,
    /// For each node, those that hear it.
    pub hearers: Vec<NodeSet>,
    pub faults: Vec<Fault>,
    pub delays: Delays,
    /// Delays between correct nodes go up to this many Δ. Above 1, only safety is checked.
    pub stretch: u8,
    /// Decides each delay, loss and mutation.
    pub seed: u64,
}

/// How the adversary delays messages between correct nodes. Each link keeps its order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Delays {
    /// Every hop takes as long as it may.
    Longest,
    Uniform,
    /// Each message takes no time, or as long as it may.
    Extremes,
    /// Each link takes no time, or as long as it may.
    SlowLinks,
    /// Each node sends once in a cycle, so that its queue fills.
    Slots,
}

/// What the adversary does with one node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Fault {
    pub node: NodeId,
    pub role: Option<Role>,
    /// A second replica runs with the same key and other commands. These nodes hear it first.
    pub twin: Option<NodeSet>,
    /// Correct nodes hear their other twin when the first of them commits, and not at random.
    pub ambush: bool,
    /// Chances, for each message and each hearer, of being lost, of coming up to 8Δ late, and of
    /// being preceded by a mutated copy.
    pub loss_percent: u8,
    pub late_percent: u8,
    pub mutation_percent: u8,
}

impl Fault {
    pub fn playing(node: NodeId, role: Role) -> Self {
        Self { node, role: Some(role), ..Self::default() }
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ScenarioError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("`hearers` must have one entry for each node")]
    Hearers,
    #[error("`faults` must name at most f different nodes, all of which exist")]
    Faults,
    #[error("the faulty nodes cut the correct ones apart; add links")]
    Partitioned,
    #[error(
        "keep `blocks` at most {MAX_BLOCKS}, `stretch` from 1 to {MAX_STRETCH} and `delta_us` at least 1000"
    )]
    Range,
}

impl Scenario {
    /// Correct nodes on a ring of (f+1)-casts, committing three blocks.
    pub fn ring(protocol: Protocol, nodes: u8, faults: u8) -> Self {
        let config = Config {
            protocol,
            instance: 1,
            nodes,
            faults,
            delta_us: DELTA_US,
            signature_bytes: 8,
            block_bytes: 16,
            blocks: 3,
            options: Options::default(),
        };
        let hearers = ring(nodes, faults.saturating_add(1));
        Self { config, hearers, faults: Vec::new(), delays: Delays::Longest, stretch: 1, seed: 0 }
    }

    pub fn correct(&self) -> NodeSet {
        let faulty = self.faults.iter().map(|fault| fault.node).collect();
        NodeSet::first(self.config.nodes).without(faulty)
    }

    /// Checks the scenario, and gives the longest shortest path between correct nodes.
    pub(crate) fn hops(&self) -> Result<u64, ScenarioError> {
        let (config, correct) = (&self.config, self.correct());
        config.validate()?;
        let stretches = 1..=MAX_STRETCH;
        if config.blocks > MAX_BLOCKS
            || !stretches.contains(&self.stretch)
            || config.delta_us < 1000
        {
            return Err(ScenarioError::Range);
        }
        if self.hearers.len() != usize::from(config.nodes) {
            return Err(ScenarioError::Hearers);
        }
        if self.faults.len() > config.faults.into()
            || correct.len() + self.faults.len() != self.hearers.len()
        {
            return Err(ScenarioError::Faults);
        }
        self.diameter(correct)
    }

    /// The longest shortest path between `members`, through them alone.
    pub(crate) fn diameter(&self, members: NodeSet) -> Result<u64, ScenarioError> {
        members.iter().try_fold(1, |most, node| Ok(self.hops_from(node, members)?.max(most)))
    }

    fn hops_from(&self, node: NodeId, members: NodeSet) -> Result<u64, ScenarioError> {
        let (mut reached, mut hops) = (NodeSet::only(node), 0);
        while reached != members {
            let hearers = reached.iter().map(|node| self.hearers[usize::from(node)]);
            let further = hearers.fold(reached, NodeSet::union).intersection(members);
            if further == reached {
                return Err(ScenarioError::Partitioned);
            }
            (reached, hops) = (further, hops + 1);
        }
        Ok(hops)
    }
}

/// Each node is heard by the next `k`.
pub fn ring(nodes: u8, k: u8) -> Vec<NodeSet> {
    let hearers =
        |node: usize| (0..nodes).cycle().skip(node + 1).take(k.min(nodes - 1).into()).collect();
    (0..nodes.into()).map(hearers).collect()
}
