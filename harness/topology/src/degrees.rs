//! The degrees that the paper defines, and its necessary conditions on f.

use serde::Serialize;

use crate::{KCast, Topology};

/// Minima over all nodes. K-casts are counted after [`Topology::independent_kcasts`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Degrees {
    /// d_in: the fewest nodes that a node hears.
    pub in_neighbours: usize,
    /// d_out: the fewest nodes that hear a node.
    pub out_neighbours: usize,
    /// D_in: the fewest k-casts that a node receives.
    pub in_kcasts: usize,
    /// D_out: the fewest k-casts that a node sends.
    pub out_kcasts: usize,
    /// The fewest receivers of a k-cast.
    pub min_k: usize,
    /// The most receivers of a k-cast.
    pub max_k: usize,
}

impl Degrees {
    /// The largest f with f < min(d_in, d_out). Necessary, not sufficient.
    pub fn neighbour_bound(&self) -> Option<usize> {
        self.in_neighbours.min(self.out_neighbours).checked_sub(1)
    }

    /// The largest f with f < k · min(D_in, D_out). Necessary, not sufficient.
    ///
    /// Where k-casts differ in size, only the largest k keeps the condition necessary.
    pub fn kcast_bound(&self) -> Option<usize> {
        (self.max_k * self.in_kcasts.min(self.out_kcasts)).checked_sub(1)
    }
}

impl Topology {
    pub fn degrees(&self) -> Degrees {
        let kcasts = self.independent_kcasts();
        let fewest = |count: &dyn Fn(usize) -> usize| (0..self.nodes()).map(count).min();
        let fewest_kcasts = |counts: &dyn Fn(usize, &KCast) -> bool| {
            fewest(&|node| kcasts.iter().filter(|kcast| counts(node, kcast)).count())
        };
        let sizes = || kcasts.iter().map(|kcast| kcast.to.len());
        Degrees {
            in_neighbours: fewest(&|node| self.incoming[node].len()).unwrap_or(0),
            out_neighbours: fewest(&|node| self.outgoing[node].len()).unwrap_or(0),
            in_kcasts: fewest_kcasts(&|node, kcast| kcast.to.contains(&node)).unwrap_or(0),
            out_kcasts: fewest_kcasts(&|node, kcast| kcast.from == node).unwrap_or(0),
            min_k: sizes().min().unwrap_or(0),
            max_k: sizes().max().unwrap_or(0),
        }
    }

    /// K-casts that reach the same nodes as all do, and of which none can be spared:
    /// each has a receiver that its sender's others lack. Small ones are dropped first.
    pub fn independent_kcasts(&self) -> Vec<&KCast> {
        let mut by_size: Vec<&KCast> = self.kcasts.iter().collect();
        by_size.sort_by_key(|kcast| kcast.to.len());
        // How many of the remaining k-casts link each sender to each receiver.
        let mut links = vec![vec![0usize; self.nodes()]; self.nodes()];
        for kcast in &by_size {
            kcast.to.iter().for_each(|&to| links[kcast.from][to] += 1);
        }
        by_size.retain(|kcast| {
            let links = &mut links[kcast.from];
            let is_needed = kcast.to.iter().any(|&to| links[to] == 1);
            if !is_needed {
                kcast.to.iter().for_each(|&to| links[to] -= 1);
            }
            is_needed
        });
        by_size.sort_by_key(|kcast| kcast.from);
        by_size
    }
}
