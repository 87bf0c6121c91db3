//! Paths that share no relay, by maximum flow (Menger's theorem).
//!
//! Each node splits into an entry and an exit, joined by an edge that carries one path.
//! Links, from an exit to an entry, carry any number, so that a minimum cut holds only nodes.

use crate::node_set::members;
use crate::{MAX_NODES, NodeSet, Topology};

/// Node `n`'s entry is vertex `n`, and its exit is vertex `EXIT + n`.
const EXIT: usize = MAX_NODES;

pub struct Flow {
    /// For each vertex, a bit for each vertex that it can still send to.
    residual: [u128; 2 * MAX_NODES],
    to: usize,
    from: usize,
    /// The smallest set of relays that separates the two nodes, if it is below the limit.
    pub separator: Option<NodeSet>,
}

impl Flow {
    /// Finds up to `limit` paths between two nodes that are not neighbours.
    pub fn new(topology: &Topology, from: usize, to: usize, limit: usize) -> Self {
        let mut residual = [0; 2 * MAX_NODES];
        for (node, outgoing) in topology.outgoing.iter().enumerate() {
            residual[node] = 1 << (EXIT + node);
            residual[EXIT + node] = outgoing.bits().into();
        }
        let mut flow = Self { residual, from, to, separator: None };
        flow.separator = (0..limit).try_for_each(|_| flow.add_path()).err();
        flow
    }

    /// The number of hops on the longest of the paths found.
    pub fn longest_path(&self) -> usize {
        // A path that enters a node leaves a residual edge back to the exit that it came from.
        let senders = |node: usize| (self.residual[node] >> EXIT) as u64 & !(1 << node);
        let hops_to = |mut node| {
            let mut hops = 0;
            while node != self.from {
                node = senders(node).trailing_zeros() as usize;
                hops += 1;
            }
            hops
        };
        let last_relays = (0..MAX_NODES).filter(|node| senders(self.to) >> node & 1 == 1);
        last_relays.map(|relay| hops_to(relay) + 1).max().unwrap_or(0)
    }

    /// Adds a shortest augmenting path, or gives the relays that block every one.
    fn add_path(&mut self) -> Result<(), NodeSet> {
        let source = EXIT + self.from;
        let mut parent = [0u8; 2 * MAX_NODES];
        let (mut seen, mut frontier) = (1u128 << source, 1u128 << source);
        while seen >> self.to & 1 == 0 {
            if frontier == 0 {
                let blocks = |&node: &usize| seen >> node & 1 > seen >> (EXIT + node) & 1;
                return Err(NodeSet::of((0..MAX_NODES).filter(blocks)));
            }
            let before = seen;
            for vertex in members(frontier) {
                members(self.residual[vertex] & !seen).for_each(|new| parent[new] = vertex as u8);
                seen |= self.residual[vertex];
            }
            frontier = seen & !before;
        }

        let mut head = self.to;
        while head != source {
            let tail = usize::from(parent[head]);
            let is_link = tail >= EXIT && tail != EXIT + head;
            if !is_link {
                self.residual[tail] &= !(1 << head);
            }
            self.residual[head] |= 1 << tail;
            head = tail;
        }
        Ok(())
    }
}
