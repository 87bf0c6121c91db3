//! Matches the marker's edges to the log's boundaries, by their times alone. The marker's level is
//! not used: one lost edge would invert it.

mod clock;
mod filter;
mod placement;
mod search;
mod seed;
mod track;

use eesmr_spans::wire::Event;
use serde::{Deserialize, Serialize};

use crate::Trace;
use crate::marks::Marks;
pub use clock::ClockMap;
use clock::Knot;
use placement::Placement;
use search::{MIN_MATCHES, Search};

/// A boot is placed only if this share of its boundaries within the capture have edges.
const MIN_SHARE: f64 = 0.75;
/// The log is refused unless it matches this share of its boundaries or of the edges.
const MIN_OVERLAP: f64 = 0.25;
/// A run id is judged if the capture spans at least this many of its edges.
const MIN_RUN_ID_EDGES: usize = 6;
/// Only the longest boots are placed, which bounds the work on a board that keeps restarting.
const MAX_BOOTS: usize = 64;

/// How well a log and a capture agree.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Alignment {
    /// Boundaries whose time is known, rebuilt ones among them.
    pub boundaries: usize,
    pub edges: usize,
    pub matched: usize,
    pub lost_frames: usize,
    pub rebuilt_frames: usize,
    /// Boundaries within the capture that have no edge, or no certain one.
    pub lost_edges: usize,
    /// Edges that neither a boundary nor a lost frame accounts for.
    pub stray_edges: usize,
    /// Boundaries before the capture began or after it ended.
    pub outside_capture: usize,
    /// Positive if the board's clock runs faster than the meter's.
    pub drift_ppm: f64,
    pub residual_rms_us: f64,
    pub residual_max_us: f64,
    /// The run id that both the log and the marker show.
    pub run_id: Option<u64>,
}

/// Why a log and a capture cannot be aligned.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AlignError {
    #[error(
        "the log has {0} span boundaries and needs {MIN_MATCHES}; check that the ELF is the one that ran, and that it calls `eesmr_spans::init`"
    )]
    TooFewBoundaries(usize),
    #[error("the marker has {0} edges and needs {MIN_MATCHES}; check its wire and its channel")]
    TooFewEdges(usize),
    #[error(
        "the marker's {edges} edges do not fit the log's {boundaries} boundaries; the log is from another run or board, or the marker is sampled too slowly"
    )]
    Mismatch { boundaries: usize, edges: usize },
    #[error(
        "the log announces run {0:#x}, which the marker does not show; the capture is from another run"
    )]
    OtherRun(u64),
    #[error(
        "the log fits the capture in several places, because its intervals repeat; capture the start of the run, and call `announce_run` there"
    )]
    Ambiguous,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pair {
    pub mark: usize,
    pub edge: usize,
}

pub struct Aligned {
    /// Marks and edges both increase.
    pub pairs: Vec<Pair>,
    /// For each mark, whether it lies within the capture. One that cannot be placed might.
    pub in_capture: Vec<bool>,
    pub clock: ClockMap,
    pub quality: Alignment,
}

pub fn align(trace: &Trace, marks: &Marks) -> Result<Aligned, AlignError> {
    let (boundaries, edges) = (marks.all.len(), trace.edges_s.len());
    if boundaries < MIN_MATCHES {
        return Err(AlignError::TooFewBoundaries(boundaries));
    }
    if edges < MIN_MATCHES {
        return Err(AlignError::TooFewEdges(edges));
    }
    let by_boot = place_boots(trace, marks)?;
    let pairs = by_boot.concat();
    let clock = ClockMap::new(by_boot.iter().map(|pairs| knots(pairs, trace, marks)).collect());
    let (start_s, end_s) = marker_extent_s(trace);
    let mut in_capture = Vec::with_capacity(boundaries);
    for (boot, range) in marks.boots.iter().enumerate() {
        let times_s = marks.all[range.clone()].iter().map(|mark| clock.meter_s(boot, mark.time_us));
        in_capture.extend(times_s.map(|t| t.is_none_or(|t| (start_s..=end_s).contains(&t))));
    }
    pairs.iter().for_each(|pair| in_capture[pair.mark] = true);
    if pairs.is_empty() || (pairs.len() as f64) < MIN_OVERLAP * boundaries.min(edges) as f64 {
        return Err(AlignError::Mismatch { boundaries, edges });
    }
    let inside = || marks.all.iter().zip(&in_capture).filter(|(_, inside)| **inside);
    let hidden: usize = inside().map(|(mark, _)| mark.hidden).sum();
    let (rms_s, max_s) = clock.residuals_s();
    let quality = Alignment {
        boundaries,
        edges,
        matched: pairs.len(),
        lost_frames: marks.lost_frames,
        rebuilt_frames: marks.rebuilt_frames,
        lost_edges: inside().count() - pairs.len(),
        stray_edges: (edges - pairs.len()).saturating_sub(hidden),
        outside_capture: boundaries - inside().count(),
        drift_ppm: clock.drift_ppm(),
        residual_rms_us: rms_s * 1e6,
        residual_max_us: max_s * 1e6,
        run_id: check_run_ids(marks, &by_boot, &in_capture)?,
    };
    Ok(Aligned { pairs, in_capture, clock, quality })
}

/// Places the longest boot first, then each other one between the boots around it.
fn place_boots(trace: &Trace, marks: &Marks) -> Result<Vec<Vec<Pair>>, AlignError> {
    let mut order: Vec<usize> = (0..marks.boots.len()).collect();
    order.sort_by_key(|&boot| std::cmp::Reverse(marks.boots[boot].len()));
    let (mut placed, mut error) = (vec![Vec::<Pair>::new(); order.len()], None);
    for boot in order.into_iter().take(MAX_BOOTS) {
        let start = placed[..boot].iter().rev().find_map(|p| p.last()).map_or(0, |p| p.edge + 1);
        let end = placed[boot..].iter().find_map(|p| p.first()).map(|pair| pair.edge);
        let edges_s = &trace.edges_s[start..end.unwrap_or(trace.edges_s.len())];
        let range = marks.boots[boot].clone();
        match Search::new(&marks.all[range.clone()], edges_s, boot == 0).run() {
            Ok(Placement { pairs, doubted }) => {
                let shift = |p: &Pair| Pair { mark: range.start + p.mark, edge: start + p.edge };
                let pairs: Vec<Pair> = pairs.iter().map(shift).collect();
                let expected = expected_edges(&pairs, boot, trace, marks);
                // Another run of the same firmware matches here and there; the right one, throughout.
                if (pairs.len() + doubted) as f64 >= MIN_SHARE * expected as f64 {
                    placed[boot] = pairs;
                }
            }
            Err(found) => error = Some(found),
        }
    }
    error.filter(|_| placed.iter().all(Vec::is_empty)).map_or(Ok(placed), Err)
}

/// How many of a boot's marks these matches put between the first edge and the last.
fn expected_edges(pairs: &[Pair], boot: usize, trace: &Trace, marks: &Marks) -> usize {
    let clock = ClockMap::new(vec![knots(pairs, trace, marks)]);
    let edges_s = trace.edges_s[0]..=trace.edges_s[trace.edges_s.len() - 1];
    let times_s = marks.all[marks.boots[boot].clone()].iter().map(|m| clock.meter_s(0, m.time_us));
    times_s.flatten().filter(|time_s| edges_s.contains(time_s)).count()
}

fn knots(pairs: &[Pair], trace: &Trace, marks: &Marks) -> Vec<Knot> {
    let knot = |pair: &Pair| Knot {
        board_us: marks.all[pair.mark].time_us,
        meter_s: trace.edges_s[pair.edge],
    };
    pairs.iter().map(knot).collect()
}

fn marker_extent_s(trace: &Trace) -> (f64, f64) {
    let (first_s, last_s) = (trace.edges_s[0], trace.edges_s[trace.edges_s.len() - 1]);
    let start_s = trace.marker.map_or(first_s, |marker| marker.start_s.min(first_s));
    (start_s, trace.extent_s().map_or(last_s, |(_, end_s)| end_s.max(last_s)))
}

/// Two runs with one seed differ in nothing but their ids, so each id is judged on its own.
fn check_run_ids(
    marks: &Marks,
    by_boot: &[Vec<Pair>],
    in_capture: &[bool],
) -> Result<Option<u64>, AlignError> {
    let mut seen = None;
    for (range, pairs) in marks.boots.iter().zip(by_boot).filter(|(_, pairs)| !pairs.is_empty()) {
        let edges = range.clone().filter_map(|mark| match marks.all[mark].event {
            Some(Event::RunId(run_id)) if in_capture[mark] => {
                Some((run_id, pairs.binary_search_by_key(&mark, |pair| pair.mark).is_ok()))
            }
            _ => None,
        });
        let edges: Vec<(u64, bool)> = edges.collect();
        for id in edges.chunk_by(|a, b| a.0 == b.0).filter(|id| id.len() >= MIN_RUN_ID_EDGES) {
            if 3 * id.iter().filter(|(_, matched)| *matched).count() < 2 * id.len() {
                return Err(AlignError::OtherRun(id[0].0));
            }
            seen = Some(id[0].0);
        }
    }
    Ok(seen)
}
