use serde::{Deserialize, Serialize};

/// A node's number, counted from 0.
pub type NodeId = u8;

/// The most nodes that one instance can have.
pub const MAX_NODES: usize = 64;

/// A set of nodes: bit `i` stands for node `i`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct NodeSet(pub u64);

impl NodeSet {
    pub const EMPTY: Self = Self(0);
    pub const ALL: Self = Self(u64::MAX);

    /// Nodes `0..count`.
    pub fn first(count: u8) -> Self {
        Self(1u64.checked_shl(count.into()).map_or(u64::MAX, |bit| bit - 1))
    }

    pub fn only(node: NodeId) -> Self {
        Self(1u64.checked_shl(node.into()).unwrap_or(0))
    }

    pub fn contains(self, node: NodeId) -> bool {
        self.0 & Self::only(node).0 != 0
    }

    /// Adds `node`, and says whether it was new.
    pub fn insert(&mut self, node: NodeId) -> bool {
        let before = self.0;
        self.0 |= Self::only(node).0;
        self.0 != before
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The members, in rising order.
    pub fn iter(self) -> impl Iterator<Item = NodeId> {
        let mut rest = self.0;
        core::iter::from_fn(move || {
            let node = (rest != 0).then(|| rest.trailing_zeros() as NodeId)?;
            rest &= rest - 1;
            Some(node)
        })
    }
}

impl FromIterator<NodeId> for NodeSet {
    fn from_iter<I: IntoIterator<Item = NodeId>>(nodes: I) -> Self {
        nodes.into_iter().fold(Self::EMPTY, |set, node| set.union(Self::only(node)))
    }
}
