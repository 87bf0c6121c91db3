//! Who hears whom: a directed hypergraph of k-casts, and what faulty nodes can do to it.
//!
//! ```
//! use eesmr_topology::Topology;
//!
//! let ring = Topology::ring(7, 3)?;
//! assert_eq!(ring.tolerance().faults, Some(2));
//! assert_eq!(ring.diameter(2).map(|diameter| diameter.hops), Ok(3));
//! assert_eq!(
//!     ring.diameter(3).unwrap_err().to_string(),
//!     "without nodes 1, 2, 3, node 0 cannot reach node 4"
//! );
//! # Ok::<(), eesmr_topology::TopologyError>(())
//! ```

mod degrees;
mod diameter;
mod flow;
mod node_set;
mod tolerance;

use serde::{Deserialize, Serialize};

pub use degrees::Degrees;
pub use diameter::Diameter;
pub use node_set::NodeSet;
pub use tolerance::{Cut, Tolerance};

pub const MAX_NODES: usize = 64;

/// One transmission that several nodes hear.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KCast {
    pub from: usize,
    pub to: Vec<usize>,
}

/// Nodes, counted from 0, and the k-casts between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    kcasts: Vec<KCast>,
    outgoing: Vec<NodeSet>,
    incoming: Vec<NodeSet>,
}

/// `kcast` is a position in the list of k-casts, from 0.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TopologyError {
    #[error("a topology has 2 to {MAX_NODES} nodes, not {nodes}")]
    NodeCount { nodes: usize },
    #[error("in a ring of {nodes} nodes, k must be from 1 to {}, not {k}", nodes - 1)]
    RingWidth { nodes: usize, k: usize },
    #[error("a k-cast names node {node}, but the nodes are 0 to {}", nodes - 1)]
    NoSuchNode { kcast: usize, node: usize, nodes: usize },
    #[error("a k-cast from node {from} has no receivers; list some in `to`, or remove it")]
    NoReceivers { kcast: usize, from: usize },
    #[error("node {from} is a receiver of its own k-cast; remove it from `to`")]
    SelfLoop { kcast: usize, from: usize },
    #[error("a k-cast from node {from} lists node {node} twice; remove one")]
    RepeatedReceiver { kcast: usize, from: usize, node: usize },
}

impl TopologyError {
    /// The position of the k-cast at fault, if one is.
    pub fn kcast(&self) -> Option<usize> {
        match *self {
            Self::NodeCount { .. } | Self::RingWidth { .. } => None,
            Self::NoSuchNode { kcast, .. }
            | Self::NoReceivers { kcast, .. }
            | Self::SelfLoop { kcast, .. }
            | Self::RepeatedReceiver { kcast, .. } => Some(kcast),
        }
    }
}

impl Topology {
    /// The paper's ring: each node has one k-cast, to the `k` nodes after it.
    pub fn ring(nodes: usize, k: usize) -> Result<Self, TopologyError> {
        check_node_count(nodes)?;
        if !(1..nodes).contains(&k) {
            return Err(TopologyError::RingWidth { nodes, k });
        }
        let kcast = |from| KCast { from, to: (1..=k).map(|step| (from + step) % nodes).collect() };
        Self::new(nodes, (0..nodes).map(kcast).collect())
    }

    /// Any hypergraph. It need not be connected: [`tolerance`](Self::tolerance) tells.
    pub fn new(nodes: usize, kcasts: Vec<KCast>) -> Result<Self, TopologyError> {
        check_node_count(nodes)?;
        let mut outgoing = vec![NodeSet::EMPTY; nodes];
        let mut incoming = outgoing.clone();
        for (position, kcast) in kcasts.iter().enumerate() {
            check_kcast(nodes, position, kcast)?;
            for &to in &kcast.to {
                outgoing[kcast.from] = outgoing[kcast.from].with(to);
                incoming[to] = incoming[to].with(kcast.from);
            }
        }
        Ok(Self { kcasts, outgoing, incoming })
    }

    pub fn nodes(&self) -> usize {
        self.outgoing.len()
    }

    pub fn kcasts(&self) -> &[KCast] {
        &self.kcasts
    }

    /// The nodes that hear `node`. Empty for a node that does not exist.
    pub fn out_neighbours(&self, node: usize) -> NodeSet {
        self.outgoing.get(node).copied().unwrap_or_default()
    }

    /// The nodes that `node` hears. Empty for a node that does not exist.
    pub fn in_neighbours(&self, node: usize) -> NodeSet {
        self.incoming.get(node).copied().unwrap_or_default()
    }

    /// `k`, if the same nodes hear each other as in [`ring`](Self::ring).
    pub fn ring_width(&self) -> Option<usize> {
        let k = self.outgoing[0].len();
        Self::ring(self.nodes(), k).is_ok_and(|ring| ring.outgoing == self.outgoing).then_some(k)
    }

    /// Every ordered pair whose messages need a relay.
    fn distant_pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let nodes = 0..self.nodes();
        let pairs = nodes.clone().flat_map(move |from| nodes.clone().map(move |to| (from, to)));
        pairs.filter(|&(from, to)| from != to && !self.outgoing[from].contains(to))
    }
}

fn check_node_count(nodes: usize) -> Result<(), TopologyError> {
    (2..=MAX_NODES).contains(&nodes).then_some(()).ok_or(TopologyError::NodeCount { nodes })
}

fn check_kcast(nodes: usize, kcast: usize, edge: &KCast) -> Result<(), TopologyError> {
    let KCast { from, ref to } = *edge;
    if let Some(&node) = [from].iter().chain(to).find(|&&node| node >= nodes) {
        return Err(TopologyError::NoSuchNode { kcast, node, nodes });
    }
    if to.is_empty() {
        return Err(TopologyError::NoReceivers { kcast, from });
    }
    if to.contains(&from) {
        return Err(TopologyError::SelfLoop { kcast, from });
    }
    match to.iter().enumerate().find(|&(index, node)| to[..index].contains(node)) {
        Some((_, &node)) => Err(TopologyError::RepeatedReceiver { kcast, from, node }),
        None => Ok(()),
    }
}
