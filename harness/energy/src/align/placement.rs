//! One way to lay a boot's marks on the edges, and how two such ways are weighed.

use super::Pair;
use crate::marks::Mark;

/// A match counts only if most of this many marks on one side of it have edges too.
const NEIGHBOURS: usize = 12;

#[derive(Debug, Default)]
pub struct Placement {
    /// The certain matches, in order.
    pub pairs: Vec<Pair>,
    /// Marks that do have edges, though it is not certain which.
    pub doubted: usize,
}

/// One boot and the edges that may be its own.
pub struct Sides<'a> {
    pub marks: &'a [Mark],
    pub marks_s: Vec<f64>,
    pub edges_s: &'a [f64],
    /// The first mark is the board's first, so that no edge should come before it.
    pub opens_capture: bool,
}

impl Placement {
    pub fn matches(&self) -> usize {
        self.pairs.len() + self.doubted
    }

    pub fn contains(&self, pair: Pair) -> bool {
        self.pairs.binary_search(&pair).is_ok()
    }

    /// Drops the matches that stand alone, as those made by chance do.
    pub fn in_company(self) -> Self {
        let Self { pairs, doubted } = self;
        let is_close = |from: usize, to: usize| {
            to - from >= NEIGHBOURS.min(pairs.len() / 2)
                && 2 * (pairs[to].mark - pairs[from].mark) <= 3 * (to - from)
        };
        let kept = (0..pairs.len()).filter(|&index| {
            is_close(index.saturating_sub(NEIGHBOURS), index)
                || is_close(index, (index + NEIGHBOURS).min(pairs.len() - 1))
        });
        Self { pairs: kept.map(|index| pairs[index]).collect(), doubted }
    }
}

impl Sides<'_> {
    /// Whether it matches this share of the marks or of the edges, whichever are fewer.
    pub fn is_covered(&self, placement: &Placement, share: f64) -> bool {
        placement.matches() as f64 >= share * self.marks.len().min(self.edges_s.len()) as f64
    }

    /// Whether the winner fits, but so does a rival that is another placement altogether.
    pub fn is_contested(&self, winner: &Placement, rival: &Placement) -> bool {
        let shared = rival.pairs.iter().filter(|&&pair| winner.contains(pair)).count();
        4 * self.misses(winner) <= winner.matches()
            && 2 * rival.matches() >= winner.matches()
            && 2 * shared < rival.pairs.len()
            && self.misses(rival) <= 2 * self.misses(winner) + NEIGHBOURS
            && self.evidence(winner, rival) <= 3 * self.evidence(rival, winner)
    }

    /// How many marks it puts between the first edge and the last without matching them.
    fn misses(&self, placement: &Placement) -> usize {
        let [first, .., last] = placement.pairs[..] else { return 0 };
        let start = self.mark_after(first, 0).min(first.mark);
        let end = self.mark_after(last, self.edges_s.len() - 1).max(last.mark + 1);
        (end - start).saturating_sub(placement.matches())
    }

    /// How many edges one placement matches that the other would have to call glitches. A lost edge
    /// proves little, but a glitch at the very microsecond of a boundary is past belief.
    fn evidence(&self, ours: &Placement, theirs: &Placement) -> usize {
        ours.pairs.iter().filter(|pair| self.is_glitch(&theirs.pairs, pair.edge)).count()
    }

    fn is_glitch(&self, pairs: &[Pair], edge: usize) -> bool {
        let Err(next) = pairs.binary_search_by_key(&edge, |pair| pair.edge) else { return false };
        let distance_s = |pair: &Pair| (self.edges_s[edge] - self.edges_s[pair.edge]).abs();
        let around = pairs[next.saturating_sub(1)..].iter().take(2);
        let Some(&nearest) = around.min_by(|a, b| distance_s(a).total_cmp(&distance_s(b))) else {
            return false;
        };
        let after = self.mark_after(nearest, edge);
        let could_be_its_edge = |mark: usize| {
            let error_s = (self.marks_s[mark] - self.board_s(nearest, edge)).abs();
            pairs.binary_search_by_key(&mark, |pair| pair.mark).is_err()
                && error_s <= 0.02 * distance_s(&nearest) + 5e-6
        };
        let is_logged = self.marks.get(after).is_some_and(|mark| mark.hidden == 0);
        is_logged
            && (after > 0 || self.opens_capture)
            && !(after.saturating_sub(1)..=after).any(could_be_its_edge)
    }

    /// Roughly the board's time of an edge, reckoned from a match.
    fn board_s(&self, from: Pair, edge: usize) -> f64 {
        self.marks_s[from.mark] + (self.edges_s[edge] - self.edges_s[from.edge])
    }

    fn mark_after(&self, from: Pair, edge: usize) -> usize {
        self.marks_s.partition_point(|&mark_s| mark_s < self.board_s(from, edge))
    }
}
