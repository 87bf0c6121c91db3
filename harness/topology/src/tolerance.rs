//! How many faulty nodes it takes to split the others.

use std::fmt;

use serde::Serialize;

use crate::flow::Flow;
use crate::{NodeSet, Topology};

/// The exact number of faults that a topology tolerates. The protocol may tolerate fewer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Tolerance {
    /// Whichever nodes fail, up to this many, the rest reach each other.
    /// `None` if they do not even without faults.
    pub faults: Option<usize>,
    /// The proof that one more fault is too many. `None` if every node hears every other;
    /// `faults` is then all but two nodes.
    pub cut: Option<Cut>,
}

/// Without the nodes `removed`, no message gets `from` one node `to` another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
pub struct Cut {
    pub removed: NodeSet,
    pub from: usize,
    pub to: usize,
}

impl Topology {
    pub fn tolerance(&self) -> Tolerance {
        let cut = self.smallest_cut(self.nodes());
        let connectivity = cut.map_or(self.nodes() - 1, |cut| cut.removed.len());
        Tolerance { faults: connectivity.checked_sub(1), cut }
    }

    /// Whether the correct nodes reach each other, whichever `faults` nodes fail.
    pub fn check_tolerates(&self, faults: usize) -> Result<(), Cut> {
        self.smallest_cut(faults.saturating_add(1)).map_or(Ok(()), Err)
    }

    /// The smallest cut of fewer than `limit` nodes.
    fn smallest_cut(&self, mut limit: usize) -> Option<Cut> {
        let mut smallest = None;
        for (from, to) in self.distant_pairs() {
            if let Some(removed) = Flow::new(self, from, to, limit).separator {
                limit = removed.len();
                smallest = Some(Cut { removed, from, to });
            }
        }
        smallest
    }
}

impl fmt::Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.removed.len() {
            0 => write!(f, "even with no faults")?,
            1 => write!(f, "without node {}", self.removed)?,
            _ => write!(f, "without nodes {}", self.removed)?,
        }
        write!(f, ", node {} cannot reach node {}", self.from, self.to)
    }
}
