//! Places one boot's marks among the edges, or finds that it cannot be done.

use std::ops::Range;

use eesmr_spans::wire::Event;

use super::filter::{Filter, Tolerance};
use super::seed::{self, Fit};
use super::track::track;
use super::{AlignError, Pair};
use crate::marks::Mark;

/// From a crystal and a logic analyser to an RC oscillator and a slow digital input.
const TOLERANCES: [Tolerance; 5] = [
    Tolerance { jitter_s: 0.7e-6, wander: 0.5e-6 },
    Tolerance { jitter_s: 0.7e-6, wander: 30e-6 },
    Tolerance { jitter_s: 3e-6, wander: 30e-6 },
    Tolerance { jitter_s: 8e-6, wander: 30e-6 },
    Tolerance { jitter_s: 20e-6, wander: 100e-6 },
];
/// Fewer matches than this could be chance.
pub const MIN_MATCHES: usize = 4;
/// With this share of what could match, nothing better is looked for.
const GOOD_SHARE: f64 = 0.9;
/// Each tolerance follows at most this many seeds through the whole log.
const MAX_SEEDS: usize = 24;
/// A match counts only if most of this many marks on one side of it have edges too.
const NEIGHBOURS: usize = 12;

/// One boot and the edges that may be its own.
pub struct Search<'a> {
    marks: &'a [Mark],
    /// No edge can come before the first mark.
    opens_capture: bool,
    marks_s: Vec<f64>,
    edges_s: &'a [f64],
    mirrored_marks_s: Vec<f64>,
    mirrored_edges_s: Vec<f64>,
}

/// Matches in order. A list of these is kept best first.
type Placement = Vec<Pair>;

impl<'a> Search<'a> {
    pub fn new(marks: &'a [Mark], edges_s: &'a [f64], is_first_boot: bool) -> Self {
        let marks_s: Vec<f64> = marks.iter().map(|mark| mark.time_us as f64 / 1e6).collect();
        let mirrored = |times_s: &[f64]| times_s.iter().rev().map(|time_s| -time_s).collect();
        Self {
            marks,
            opens_capture: is_first_boot
                && marks.first().is_some_and(|m| m.event == Some(Event::Start)),
            mirrored_marks_s: mirrored(&marks_s),
            mirrored_edges_s: mirrored(edges_s),
            marks_s,
            edges_s,
        }
    }

    /// The best placement, which is empty if there is none.
    pub fn run(&self) -> Result<Placement, AlignError> {
        let windows = [seed::windows(&self.marks_s), seed::windows(self.edges_s)];
        let mut best: Vec<Placement> = Vec::new();
        for tolerance in TOLERANCES {
            let found = self.placements(&windows, tolerance);
            let matches = |list: &[Placement]| list.first().map_or(0, Vec::len);
            // A looser tolerance always finds a few more, by chance.
            if matches(&found) > matches(&best) + matches(&best) / 50 {
                best = found;
            }
            if best.first().is_some_and(|placement| self.is_good(placement, 0.97)) {
                break;
            }
        }
        let Some((winner, rivals)) = best.split_first() else { return Ok(Vec::new()) };
        if rivals.iter().any(|rival| self.is_contested(winner, rival)) && self.is_dense(winner) {
            return Err(AlignError::Ambiguous);
        }
        Ok(best.swap_remove(0))
    }

    fn placements(&self, windows: &[Vec<Range<usize>>; 2], tolerance: Tolerance) -> Vec<Placement> {
        let (mut found, mut followed) = (Vec::<Placement>::new(), 0);
        let of_marks = windows[0].iter().map(|window| (window, true));
        let of_edges = windows[1].iter().map(|window| (window, false));
        for (window, is_of_marks) in of_marks.chain(of_edges) {
            for (seed, filter) in self.seeds(window.clone(), is_of_marks, tolerance) {
                if !found.iter().any(|placement| placement.binary_search(&seed).is_ok()) {
                    found.push(self.follow(seed, filter, tolerance));
                    followed += 1;
                }
            }
            found.retain(|placement| placement.len() >= MIN_MATCHES);
            found.sort_by_key(|placement| std::cmp::Reverse(placement.len()));
            if followed >= MAX_SEEDS || found.first().is_some_and(|p| self.is_good(p, GOOD_SHARE)) {
                break;
            }
        }
        found
    }

    /// The places where a window fits best, and those next to them, which a slip would lead to.
    fn seeds(
        &self,
        window: Range<usize>,
        of_marks: bool,
        tolerance: Tolerance,
    ) -> Vec<(Pair, Filter)> {
        let (own_s, other_s) = match of_marks {
            true => (&self.marks_s[..], self.edges_s),
            false => (self.edges_s, &self.marks_s[..]),
        };
        let fits = seed::fits(&own_s[window.clone()], other_s, tolerance);
        let Some(best) = (0..fits.len()).max_by(|&a, &b| fits[a].score.total_cmp(&fits[b].score))
        else {
            return Vec::new();
        };
        // Among like intervals no fit stands out, and the likeliest keeps the counts in step.
        let in_step = fits.partition_point(|fit| fit.place < window.start).min(fits.len() - 1);
        let around = |fit: usize| [Some(fit), fit.checked_sub(1), Some(fit + 1)];
        let chosen = around(best).into_iter().chain(around(in_step)).flatten();
        let seeds = chosen.filter_map(|fit| fits.get(fit)).map(|&Fit { place, filter, .. }| {
            let (mark, edge) = if of_marks { (window.start, place) } else { (place, window.start) };
            let filter = if of_marks { filter } else { filter.inverted() };
            (Pair { mark, edge }, filter.moved(self.marks_s[mark], self.edges_s[edge], tolerance))
        });
        seeds.collect()
    }

    /// Tracks from the seed to both ends.
    fn follow(&self, seed: Pair, filter: Filter, tolerance: Tolerance) -> Placement {
        let mirror = |pair: Pair| Pair {
            mark: self.marks_s.len() - 1 - pair.mark,
            edge: self.edges_s.len() - 1 - pair.edge,
        };
        let (marks_s, edges_s) = (&self.mirrored_marks_s, &self.mirrored_edges_s);
        let earlier = track(marks_s, edges_s, mirror(seed), filter.mirrored(), tolerance);
        let mut pairs: Placement = earlier[1..].iter().rev().copied().map(mirror).collect();
        pairs.extend(track(&self.marks_s, self.edges_s, seed, filter, tolerance));
        let in_company = |index: usize| {
            let is_close = |from: usize, to: usize| {
                to - from >= NEIGHBOURS.min(pairs.len() / 2)
                    && 2 * (pairs[to].mark - pairs[from].mark) <= 3 * (to - from)
            };
            is_close(index.saturating_sub(NEIGHBOURS), index)
                || is_close(index, (index + NEIGHBOURS).min(pairs.len() - 1))
        };
        (0..pairs.len()).filter(|&index| in_company(index)).map(|index| pairs[index]).collect()
    }

    /// Whether it matches this share of the marks or of the edges, whichever are fewer.
    fn is_good(&self, placement: &Placement, share: f64) -> bool {
        placement.len() as f64 >= share * self.marks.len().min(self.edges_s.len()) as f64
    }

    /// Whether it runs to an end of the marks or the edges in both directions, matching most.
    fn is_dense(&self, placement: &Placement) -> bool {
        let (first, last) = (placement[0], placement[placement.len() - 1]);
        let before = first.mark.min(first.edge);
        let after = (self.marks.len() - last.mark).min(self.edges_s.len() - last.edge);
        2 * placement.len() >= before + (last.mark - first.mark) + after
    }

    /// Whether the rival is another placement altogether, which the edges do not speak against.
    fn is_contested(&self, winner: &Placement, rival: &Placement) -> bool {
        let shared = rival.iter().filter(|pair| winner.binary_search(pair).is_ok()).count();
        2 * rival.len() >= winner.len()
            && 2 * shared < rival.len()
            && self.evidence(winner, rival) <= 3 * self.evidence(rival, winner)
    }

    /// How many edges one placement matches that the other would have to call glitches. A lost edge
    /// proves little, but a glitch at the very microsecond of a boundary is past belief.
    fn evidence(&self, ours: &Placement, theirs: &Placement) -> usize {
        let is_glitch = |edge: usize| match theirs.binary_search_by_key(&edge, |pair| pair.edge) {
            Ok(_) => false,
            Err(0) => self.opens_capture && theirs[0].edge - edge > theirs[0].mark,
            Err(next) => theirs.get(next).is_some_and(|to| {
                let from = theirs[next - 1].mark;
                to.mark - from <= NEIGHBOURS
                    && self.marks[from + 1..=to.mark].iter().all(|mark| mark.hidden == 0)
                    && (from + 1..to.mark).all(|mark| !self.could_be(mark, edge, *to))
            }),
        };
        ours.iter().filter(|pair| is_glitch(pair.edge)).count()
    }

    /// Whether a mark left in doubt just before a match could still be this edge.
    fn could_be(&self, mark: usize, edge: usize, next: Pair) -> bool {
        let lead_s = self.marks_s[next.mark] - self.marks_s[mark];
        (self.edges_s[next.edge] - self.edges_s[edge] - lead_s).abs() <= 0.02 * lead_s + 5e-6
    }
}
