//! Places one boot's marks among the edges, or finds that it cannot be done.

use std::ops::Range;

use eesmr_spans::wire::Event;

use super::filter::{Filter, Tolerance};
use super::placement::{Placement, Sides};
use super::seed::{self, Fit, WINDOW};
use super::track::track;
use super::{AlignError, Pair};
use crate::marks::Mark;

/// From a logic analyser down to a marker sampled at about 20 kS/s. Even the first allows for an RC
/// oscillator: trusting a crystal that has warmed would slip a burst after a long silence.
const TOLERANCES: [Tolerance; 4] = [
    Tolerance { jitter_s: 0.7e-6, wander: 30e-6 },
    Tolerance { jitter_s: 3e-6, wander: 30e-6 },
    Tolerance { jitter_s: 8e-6, wander: 30e-6 },
    Tolerance { jitter_s: 20e-6, wander: 100e-6 },
];
/// Fewer matches than this could be chance.
pub const MIN_MATCHES: usize = 4;
/// With this share of what could match, no more windows are tried.
const MOST: f64 = 0.9;
/// With this share, no looser tolerance is tried.
const NEARLY_ALL: f64 = 0.97;
/// Each tolerance follows at most this many seeds.
const MAX_SEEDS: usize = 64;
/// A slip is looked for at this many fits on each side of the best placement.
const SLIPS: usize = 2;
/// One of those may become the best, whose own neighbours must then be tried.
const MAX_SLIP_ROUNDS: usize = 4;

pub struct Search<'a> {
    sides: Sides<'a>,
    mirrored_marks_s: Vec<f64>,
    mirrored_edges_s: Vec<f64>,
}

/// A match to track from, and what its window showed of the clocks.
#[derive(Clone, Copy)]
struct Seed {
    pair: Pair,
    filter: Filter,
}

/// The placements found with one tolerance, best first.
struct Found {
    tolerance: Tolerance,
    placements: Vec<Placement>,
    seeds_followed: usize,
}

impl<'a> Search<'a> {
    pub fn new(marks: &'a [Mark], edges_s: &'a [f64], is_first_boot: bool) -> Self {
        let marks_s: Vec<f64> = marks.iter().map(|mark| mark.time_us as f64 / 1e6).collect();
        let mirrored = |times_s: &[f64]| times_s.iter().rev().map(|time_s| -time_s).collect();
        let opens_capture =
            is_first_boot && marks.first().is_some_and(|m| m.event == Some(Event::Start));
        Self {
            mirrored_marks_s: mirrored(&marks_s),
            mirrored_edges_s: mirrored(edges_s),
            sides: Sides { marks, marks_s, edges_s, opens_capture },
        }
    }

    /// The best placement, which is empty if there is none.
    pub fn run(&self) -> Result<Placement, AlignError> {
        let windows = [seed::windows(&self.sides.marks_s), seed::windows(self.sides.edges_s)];
        let mut best = self.find(&windows, TOLERANCES[0]);
        for &tolerance in &TOLERANCES[1..] {
            if !self.covers(&best, NEARLY_ALL) {
                let found = self.find(&windows, tolerance);
                // A looser tolerance always finds a few more, by chance.
                if found.matches() > best.matches() + best.matches() / 50 {
                    best = found;
                }
            }
        }
        let is_settled = (0..MAX_SLIP_ROUNDS).any(|_| {
            let matches = best.matches();
            self.try_slips(&mut best);
            best.matches() == matches
        });
        let mut placements = best.placements.into_iter();
        let winner = placements.next().unwrap_or_default();
        if !is_settled || placements.any(|rival| self.sides.is_contested(&winner, &rival)) {
            return Err(AlignError::Ambiguous);
        }
        Ok(winner)
    }

    fn find(&self, windows: &[Vec<Range<usize>>; 2], tolerance: Tolerance) -> Found {
        let Sides { marks_s, edges_s, .. } = &self.sides;
        let mut found = Found { tolerance, placements: Vec::new(), seeds_followed: 0 };
        let of_marks = windows[0].iter().flat_map(|window| {
            let fits = seed::fits(&marks_s[window.clone()], edges_s, tolerance);
            seed::likeliest(&fits, window.start).map(|fit| Seed::at_edge(window.start, fit))
        });
        let of_edges = windows[1].iter().flat_map(|window| {
            let fits = seed::fits(&edges_s[window.clone()], marks_s, tolerance);
            seed::likeliest(&fits, window.start).map(|fit| Seed::at_mark(window.start, fit))
        });
        for seed in of_marks.chain(of_edges) {
            self.follow(seed, &mut found);
            if found.seeds_followed >= MAX_SEEDS || self.covers(&found, MOST) {
                break;
            }
        }
        found
    }

    /// Where intervals repeat, the best placement has neighbours that fit as well.
    fn try_slips(&self, found: &mut Found) {
        let Sides { marks_s, edges_s, .. } = &self.sides;
        let Some(best) = found.placements.first() else { return };
        let Pair { mark, edge } = best.pairs[best.pairs.len().saturating_sub(WINDOW) / 2];
        let fits =
            seed::fits(&marks_s[mark..marks_s.len().min(mark + WINDOW)], edges_s, found.tolerance);
        let before = fits.iter().rev().filter(|fit| fit.place < edge).take(SLIPS);
        let after = fits.iter().filter(|fit| fit.place > edge).take(SLIPS);
        before.chain(after).for_each(|&fit| self.follow(Seed::at_edge(mark, fit), found));
    }

    /// Tracks from the seed to the end, back to the start, and to the end again. A pass must trust
    /// the match that it starts from, so the last one starts from a match that was not assumed.
    fn follow(&self, seed: Seed, found: &mut Found) {
        let (Sides { marks_s, edges_s, .. }, tolerance) = (&self.sides, found.tolerance);
        let at = |pair: Pair| seed.filter.moved(marks_s[pair.mark], edges_s[pair.edge], tolerance);
        let mirror = |pair: Pair| Pair {
            mark: marks_s.len() - 1 - pair.mark,
            edge: edges_s.len() - 1 - pair.edge,
        };
        let forwards =
            |from, credit| track(marks_s, edges_s, from, at(from), tolerance, credit).in_company();
        let backwards = |from, credit| {
            let (marks_s, edges_s) = (&self.mirrored_marks_s, &self.mirrored_edges_s);
            track(marks_s, edges_s, mirror(from), at(from).mirrored(), tolerance, credit)
                .in_company()
        };
        let is_new = |pair: &Pair| !found.placements.iter().any(|known| known.contains(*pair));
        if !is_new(&seed.pair) {
            return;
        }
        let onwards = forwards(seed.pair, 0);
        let placement =
            Some(onwards.pairs.last().copied().unwrap_or(seed.pair)).filter(is_new).map(|last| {
                let back = backwards(last, onwards.matches());
                forwards(back.pairs.last().copied().map_or(seed.pair, mirror), back.matches())
            });
        found.seeds_followed += 1;
        found.placements.extend(placement.filter(|placement| placement.pairs.len() >= MIN_MATCHES));
        found.placements.sort_by_key(|placement| std::cmp::Reverse(placement.matches()));
    }

    fn covers(&self, found: &Found, share: f64) -> bool {
        found.placements.first().is_some_and(|best| self.sides.is_covered(best, share))
    }
}

impl Seed {
    /// From a window of marks that begins at `mark`.
    fn at_edge(mark: usize, fit: Fit) -> Self {
        Self { pair: Pair { mark, edge: fit.place }, filter: fit.filter }
    }

    /// From a window of edges that begins at `edge`.
    fn at_mark(edge: usize, fit: Fit) -> Self {
        Self { pair: Pair { mark: fit.place, edge }, filter: fit.filter.inverted() }
    }
}

impl Found {
    fn matches(&self) -> usize {
        self.placements.first().map_or(0, Placement::matches)
    }
}
