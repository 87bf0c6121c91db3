//! Integrates one rail between the marker's edges.

mod stretch;

use std::ops::Range;

use eesmr_signal::{Samples, Summary, Value};

use super::Limits;
use super::excerpts::ExcerptRecorder;
use super::overview::OverviewBuilder;
use crate::{Interval, RailTrace};

/// Short enough for a second look at a run to find it in the cache.
const MAX_RUN: usize = 1 << 13;
/// Noise is estimated from this many samples at the start of each interval.
const NOISE_SAMPLES: u64 = 1024;
/// A normal sample's standard deviation over the mean distance between two: √π / 2.
const NOISE_PER_DISTANCE: f64 = 0.886_226_925_452_758;

/// Samples in time order.
pub trait Chunk {
    type Value: Value;
    fn values(&self) -> &[Self::Value];
    fn time_s(&self, index: usize) -> f64;
    /// `None` if each sample has its own time.
    fn period_s(&self) -> Option<f64>;
    /// The trapezoid integral from the first sample of the range to its last.
    fn integral(&self, range: Range<usize>, sum: f64) -> f64;
}

struct Uniform<'a> {
    start_s: f64,
    period_s: f64,
    values: &'a [f32],
}

struct Timed<'a> {
    times_s: &'a [f64],
    values: &'a [f64],
}

#[derive(Debug, Clone, Copy)]
struct Point {
    time_s: f64,
    value: f64,
}

#[derive(Debug, Default)]
pub struct RailReducer {
    limits: Limits,
    first_s: f64,
    last: Option<Point>,
    /// How far a time may fall short of the last sample's through the source's rounding.
    slack_s: f64,
    in_gap: bool,
    gaps: u64,
    gap_s: f64,
    /// How many intervals came before `closed`. The edges that are given lack as many.
    taken: usize,
    closed: Vec<Interval>,
    open: Interval,
    /// The sum of the distances between neighbouring samples of the open interval, and their count.
    distances: (f64, u64),
    /// How many distances an interval's noise is estimated from.
    noise_samples: u64,
    views: Option<(OverviewBuilder, ExcerptRecorder)>,
}

impl RailReducer {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            noise_samples: NOISE_SAMPLES,
            views: Some(Default::default()),
            ..Self::default()
        }
    }

    pub fn expect(&mut self, least_s: f64) {
        if let Some((overview, _)) = &mut self.views {
            overview.make_room(least_s);
        }
    }

    pub fn drop_views(&mut self) {
        self.views = None;
    }

    pub fn drop_noise(&mut self) {
        self.noise_samples = 0;
    }

    pub fn has_passed(&self, time_s: f64) -> bool {
        self.last.is_some_and(|last| time_s < last.time_s - self.slack_s)
    }

    pub fn complete_intervals(&self) -> usize {
        self.closed.len()
    }

    pub fn take_intervals(&mut self, count: usize) -> Vec<Interval> {
        self.taken += count;
        self.closed.drain(..count).collect()
    }

    pub fn gap(&mut self) {
        self.in_gap = true;
    }

    /// Fails with the time of a sample that is out of order.
    pub fn push(&mut self, samples: Samples<'_>, edges_s: &[f64]) -> Result<(), f64> {
        self.closed.reserve((edges_s.len() + 1).saturating_sub(self.closed.len()));
        match samples {
            Samples::Uniform { start_s, period_s, values } if period_s >= 0.0 => {
                self.push_chunk(&Uniform { start_s, period_s, values }, edges_s)
            }
            Samples::Uniform { start_s, .. } => Err(start_s),
            Samples::Timed { times_s, values } => {
                if let Some(pair) = times_s.windows(2).find(|pair| !pair.is_sorted()) {
                    return Err(pair[1]);
                }
                let values = &values[..values.len().min(times_s.len())];
                self.push_chunk(&Timed { times_s, values }, edges_s)
            }
        }
    }

    pub fn finish(mut self, edges_s: &[f64]) -> RailTrace {
        let last_s = self.last.map_or(f64::NEG_INFINITY, |last| last.time_s);
        while let Some(&edge_s) = edges_s.get(self.closed.len()) {
            self.open.incomplete |= edge_s > last_s;
            self.close();
        }
        self.open.incomplete |= self.open.samples == 0;
        self.close();
        let (overview, excerpts) =
            self.views.map(|(o, e)| (o.finish(), e.finish())).unwrap_or_default();
        RailTrace {
            extent_s: self.last.map(|last| (self.first_s, last.time_s)),
            intervals: self.closed,
            gaps: self.gaps,
            gap_s: self.gap_s,
            overview,
            excerpts,
        }
    }

    /// Splits the chunk into runs of finite samples that share an interval and an overview bin.
    fn push_chunk(&mut self, chunk: &impl Chunk, edges_s: &[f64]) -> Result<(), f64> {
        let values = chunk.values();
        let is_finite = |index: usize| f64::is_finite(values[index].into());
        let (mut start, mut suspect_until) = (0, 0);
        while start < values.len() {
            let time_s = chunk.time_s(start);
            if !time_s.is_finite() || self.has_passed(time_s) {
                return Err(time_s);
            }
            if !is_finite(start) {
                self.gap();
                start += 1;
                continue;
            }
            self.advance(Point { time_s, value: values[start].into() }, edges_s);

            let edge_s = edges_s.get(self.closed.len()).copied().unwrap_or(f64::INFINITY);
            let bin_end_s =
                self.views.as_mut().map_or(f64::INFINITY, |(overview, _)| overview.seek(time_s));
            let steps = chunk.period_s().map_or(0.0, |s| (edge_s.min(bin_end_s) - time_s) / s);
            let range = start + 1..values.len().min(start + MAX_RUN);
            let mut end =
                first_failing(range, start + 1 + steps.min(MAX_RUN as f64) as usize, |index| {
                    chunk.time_s(index) <= edge_s && chunk.time_s(index) < bin_end_s
                });
            // Summing finds bad samples for free. Only after it has are they looked for one by one.
            if start < suspect_until {
                end = (start..end).find(|&index| !is_finite(index)).unwrap_or(end);
            }
            let mut summary = Summary::of(&values[start..end]);
            if !summary.sum.is_finite() {
                suspect_until = end;
                end = (start..end).find(|&index| !is_finite(index)).unwrap_or(end);
                summary = Summary::of(&values[start..end]);
            }
            self.add_run(chunk, start..end, summary);
            start = end;
        }
        Ok(())
    }

    /// Integrates from the last sample to this one, closing an interval at each edge between them.
    fn advance(&mut self, to: Point, edges_s: &[f64]) {
        let next_edge_s = |closed: usize| edges_s.get(closed).copied().filter(|&s| s < to.time_s);
        let in_gap = std::mem::take(&mut self.in_gap);
        let Some(from) = self.last.filter(|_| !in_gap) else {
            if let Some(last) = self.last {
                self.gaps += 1;
                self.gap_s += (to.time_s - last.time_s).max(0.0);
                self.open.incomplete = true;
            } else {
                self.first_s = to.time_s;
            }
            while next_edge_s(self.closed.len()).is_some() {
                self.open.incomplete = true;
                self.close();
                self.open.incomplete = true;
            }
            return;
        };
        let (step_s, rise) = (to.time_s - from.time_s, to.value - from.value);
        if step_s <= 0.0 {
            return;
        }
        self.slack_s = step_s / 4.0;
        let mut reached = from;
        while let Some(edge_s) = next_edge_s(self.closed.len()) {
            let time_s = edge_s.max(from.time_s);
            let part = (time_s - from.time_s) / step_s;
            let edge = Point { time_s, value: from.value + rise * part };
            self.add_trapezoid(reached, edge);
            // The mean of what the ramp adds before the edge and of what it lacks after it.
            let misplaced = (part.powi(2) + (1.0 - part).powi(2)) / 4.0;
            self.open.step_share = (rise * step_s * misplaced) as f32;
            self.close();
            reached = edge;
        }
        self.add_trapezoid(reached, to);
        if self.open.samples > 0 && self.distances.1 < self.noise_samples {
            self.distances = (self.distances.0 + rise.abs(), self.distances.1 + 1);
        }
    }

    fn add_trapezoid(&mut self, from: Point, to: Point) {
        self.open.integral += (to.time_s - from.time_s) * (from.value + to.value) / 2.0;
        self.open.covered_s += to.time_s - from.time_s;
    }

    fn add_run(&mut self, chunk: &impl Chunk, range: Range<usize>, summary: Summary) {
        let values = &chunk.values()[range.clone()];
        let Limits { clip_below, clip_above, dark_below } = self.limits;
        let last_s = chunk.time_s(range.end - 1);
        let steps = (values.len() - 1) as f64;
        let by_times_s = last_s - chunk.time_s(range.start);
        self.open.integral += chunk.integral(range.clone(), summary.sum);
        self.open.covered_s += chunk.period_s().map_or(by_times_s, |period_s| period_s * steps);
        self.open.samples += summary.count;
        let low = summary.count_where(values, |value| value <= clip_below);
        let high = summary.count_where(values, |value| value >= clip_above);
        self.open.clipped += (low + high).min(summary.count);
        self.open.dark += summary.count_where(values, |value| value < dark_below);

        if self.distances.1 < self.noise_samples {
            let wanted = (self.noise_samples - self.distances.1) as usize;
            let head = &values[..values.len().min(wanted + 1)];
            self.distances.0 += total_distance(head);
            self.distances.1 += head.len() as u64 - 1;
        }

        self.last = Some(Point { time_s: last_s, value: values[values.len() - 1].into() });
        if steps > 0.0 {
            self.slack_s = (last_s - chunk.time_s(range.end - 2)) / 4.0;
        }
        if let Some((overview, excerpts)) = &mut self.views {
            overview.add(summary);
            excerpts.add(self.taken + self.closed.len(), chunk, range);
        }
    }

    fn close(&mut self) {
        let (distance, count) = std::mem::take(&mut self.distances);
        self.open.noise = (NOISE_PER_DISTANCE * distance / count.max(1) as f64) as f32;
        if let Some((_, excerpts)) = &mut self.views {
            excerpts.close(self.taken + self.closed.len());
        }
        self.closed.push(std::mem::take(&mut self.open));
    }
}

/// The sum of the distances between neighbours.
fn total_distance<V: Value>(values: &[V]) -> f64 {
    const LANES: usize = 16;
    let distance = |a: V, b: V| (a.narrowed() - b.narrowed()).abs();
    let (earlier, earlier_rest) = values[..values.len() - 1].as_chunks::<LANES>();
    let (later, later_rest) = values[1..].as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (a, b) in earlier.iter().zip(later) {
        for lane in 0..LANES {
            sums[lane] += distance(a[lane], b[lane]);
        }
    }
    let rest = earlier_rest.iter().zip(later_rest).map(|(&a, &b)| distance(a, b));
    std::hint::black_box(sums).into_iter().chain(rest).sum::<f32>().into()
}

/// The first index that fails a test which holds up to some point, or else the range's end.
/// A right guess saves the search.
fn first_failing(mut range: Range<usize>, guess: usize, holds: impl Fn(usize) -> bool) -> usize {
    if range.is_empty() || holds(range.end - 1) {
        return range.end;
    }
    if range.contains(&guess) && !holds(guess) && (guess == range.start || holds(guess - 1)) {
        return guess;
    }
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        range = if holds(middle) { middle + 1..range.end } else { range.start..middle };
    }
    range.start
}

impl Chunk for Uniform<'_> {
    type Value = f32;

    fn values(&self) -> &[f32] {
        self.values
    }

    fn time_s(&self, index: usize) -> f64 {
        self.start_s + index as f64 * self.period_s
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.period_s)
    }

    fn integral(&self, range: Range<usize>, sum: f64) -> f64 {
        let ends = f64::from(self.values[range.start]) + f64::from(self.values[range.end - 1]);
        self.period_s * (sum - ends / 2.0)
    }
}

impl Chunk for Timed<'_> {
    type Value = f64;

    fn values(&self) -> &[f64] {
        self.values
    }

    fn time_s(&self, index: usize) -> f64 {
        self.times_s[index]
    }

    fn period_s(&self) -> Option<f64> {
        None
    }

    fn integral(&self, range: Range<usize>, _sum: f64) -> f64 {
        let steps = self.times_s[range.clone()].windows(2).zip(self.values[range].windows(2));
        steps.map(|(t, v)| (t[1] - t[0]) * (v[0] + v[1])).sum::<f64>() / 2.0
    }
}
