//! The most hops that a flooded message needs when faulty nodes do not relay it.

use serde::Serialize;

use crate::flow::Flow;
use crate::{Cut, NodeSet, Topology};

/// The problem is NP-hard, so the search stops after this many shortest paths.
const SEARCH_STEPS: usize = 300_000;

/// The worst-case hop count between two correct nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Diameter {
    /// No choice of faulty nodes makes a message need more hops.
    pub hops: usize,
    /// Whether some choice needs exactly `hops`. If not, `hops` is an upper bound.
    pub exact: bool,
}

impl Topology {
    /// The diameter with any `faults` nodes removed, or a cut if that many can split the rest.
    pub fn diameter(&self, faults: usize) -> Result<Diameter, Cut> {
        self.check_tolerates(faults)?;
        let hops = match self.ring_width() {
            Some(k) if k + 1 == self.nodes() => 1,
            // Each hop advances by k, and each faulty node can shorten one hop by one.
            Some(k) => (self.nodes() - 1 + faults).div_ceil(k),
            None => return Ok(self.search_diameter(faults, SEARCH_STEPS)),
        };
        Ok(Diameter { hops, exact: true })
    }

    fn search_diameter(&self, faults: usize, steps: usize) -> Diameter {
        // Of `faults + 1` paths that share no relay one survives, so the longest bounds the pair.
        let bound = |from, to| Flow::new(self, from, to, faults + 1).longest_path();
        let mut pairs: Vec<_> =
            self.distant_pairs().map(|(from, to)| (bound(from, to), from, to)).collect();
        pairs.sort_unstable();

        let mut search = Search { topology: self, steps, longest: 1 };
        for &(bound, from, to) in pairs.iter().rev() {
            let pair = Pair { from, to, bound };
            if search.lengthen(pair, NodeSet::EMPTY, NodeSet::EMPTY, faults).is_none() {
                return Diameter { hops: bound, exact: false };
            }
        }
        Diameter { hops: search.longest, exact: true }
    }

    /// The relays on a shortest path that avoids `removed`.
    fn relays(&self, from: usize, to: usize, removed: NodeSet) -> Option<NodeSet> {
        let mut layers = vec![NodeSet::of([from])];
        let mut seen = removed.with(from);
        while !seen.contains(to) {
            let last = layers.last()?.iter();
            let next = last.fold(NodeSet::EMPTY, |next, node| next | self.outgoing[node]) - seen;
            if next.is_empty() {
                return None;
            }
            seen = seen | next;
            layers.push(next);
        }
        let (mut relays, mut node) = (NodeSet::EMPTY, to);
        for &layer in layers[1..layers.len() - 1].iter().rev() {
            node = (layer & self.incoming[node]).iter().next()?;
            relays = relays.with(node);
        }
        Some(relays)
    }
}

#[derive(Clone, Copy)]
struct Pair {
    from: usize,
    to: usize,
    /// No faults make this pair need more hops.
    bound: usize,
}

struct Search<'a> {
    topology: &'a Topology,
    steps: usize,
    longest: usize,
}

impl Search<'_> {
    /// Only a fault on the shortest path can lengthen it, so this tries each of its relays,
    /// except those `kept` because another branch removes them. `None` when out of steps.
    fn lengthen(
        &mut self,
        pair: Pair,
        removed: NodeSet,
        mut kept: NodeSet,
        faults: usize,
    ) -> Option<()> {
        if self.longest >= pair.bound {
            return Some(());
        }
        self.steps = self.steps.checked_sub(1)?;
        let relays = self.topology.relays(pair.from, pair.to, removed)?;
        self.longest = self.longest.max(relays.len() + 1);
        if faults > 0 {
            for relay in (relays - kept).iter() {
                self.lengthen(pair, removed.with(relay), kept, faults - 1)?;
                kept = kept.with(relay);
            }
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_cut_short_never_understates() {
        for (nodes, k, faults) in [(9, 2, 1), (13, 7, 6), (15, 4, 3), (20, 3, 1)] {
            let ring = Topology::ring(nodes, k).unwrap();
            let truth = ring.diameter(faults).unwrap();
            assert_eq!(ring.search_diameter(faults, SEARCH_STEPS), truth);
            assert!(!ring.search_diameter(faults, 0).exact);
            assert!((0..20).all(|steps| ring.search_diameter(faults, steps).hops >= truth.hops));
        }
    }
}
