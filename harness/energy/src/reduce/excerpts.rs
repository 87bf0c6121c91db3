//! Keeps a few intervals in detail.
//!
//! Names are not known while samples stream, but instances of one operation last about equally
//! long. So intervals are classed by length, and a few of each class are kept, spread over the run.

use std::collections::BTreeMap;
use std::ops::Range;

use eesmr_signal::Value;

use super::rail::Chunk;
use crate::Excerpt;

const MARGIN_SAMPLES: usize = 32;
const MAX_SAMPLES: usize = 1 << 17;
const MAX_POINTS: usize = 512;
const CLASSES_PER_OCTAVE: u64 = 4;
/// Which occurrences of a class are kept.
const KEPT: [u64; 6] = [1, 2, 4, 16, 256, 4096];

#[derive(Debug, Default)]
pub struct ExcerptRecorder {
    /// The present interval after its margin; or only the latest samples, once it is too long.
    recent: Recording,
    samples: usize,
    occurrences: BTreeMap<u64, u64>,
    /// Kept intervals, and how many samples of their closing margin are still to come.
    unfinished: Vec<(usize, Recording, usize)>,
    excerpts: Vec<Excerpt>,
}

#[derive(Debug, Clone, Default)]
struct Recording {
    values: Vec<f32>,
    runs: Vec<Run>,
}

/// Evenly spaced values, from `first` up to the next run.
#[derive(Debug, Clone, Copy)]
struct Run {
    first: usize,
    start_s: f64,
    period_s: f64,
}

impl ExcerptRecorder {
    pub fn add(&mut self, interval: usize, chunk: &impl Chunk, range: Range<usize>) {
        let first = |count: usize| range.start..range.end.min(range.start + count);
        for (_, recording, wanted) in &mut self.unfinished {
            recording.add(chunk, first(*wanted));
            *wanted = wanted.saturating_sub(range.len());
        }
        let finished = self.unfinished.extract_if(.., |(_, _, wanted)| *wanted == 0);
        self.excerpts.extend(finished.map(|(interval, recording, _)| recording.excerpt(interval)));

        let head = first(MAX_SAMPLES.saturating_sub(self.samples));
        self.recent.add(chunk, head.clone());
        self.samples = self.samples.saturating_add(range.len());
        if self.samples >= MAX_SAMPLES {
            if !head.is_empty() && self.is_kept(MAX_SAMPLES) {
                self.excerpts.push(self.recent.excerpt(interval));
            }
            self.recent.keep_margin();
            let tail = head.end.max(range.end.saturating_sub(MARGIN_SAMPLES));
            self.recent.add(chunk, tail..range.end);
        }
    }

    /// The present interval goes on with samples that are not given.
    pub fn cut_short(&mut self, interval: usize) {
        if self.samples < MAX_SAMPLES && self.is_kept(MAX_SAMPLES) {
            self.excerpts.push(self.recent.excerpt(interval));
        }
        self.recent.keep_margin();
        self.samples = MAX_SAMPLES;
    }

    pub fn close(&mut self, interval: usize) {
        if self.samples < MAX_SAMPLES && self.is_kept(self.samples) {
            self.unfinished.push((interval, self.recent.clone(), MARGIN_SAMPLES));
        }
        self.recent.keep_margin();
        self.samples = 0;
    }

    pub fn finish(mut self) -> Vec<Excerpt> {
        let rest = self.unfinished.iter().filter(|(_, recording, _)| !recording.values.is_empty());
        self.excerpts.extend(rest.map(|(interval, recording, _)| recording.excerpt(*interval)));
        self.excerpts.sort_by_key(|excerpt| excerpt.interval);
        self.excerpts
    }

    fn is_kept(&mut self, samples: usize) -> bool {
        let length = samples as u64 + 1;
        let octave = length.ilog2();
        let class =
            u64::from(octave) * CLASSES_PER_OCTAVE + ((length * CLASSES_PER_OCTAVE) >> octave);
        let occurrences = self.occurrences.entry(class).or_default();
        *occurrences += 1;
        KEPT.contains(occurrences)
    }
}

impl Recording {
    fn add(&mut self, chunk: &impl Chunk, range: Range<usize>) {
        let (offset, period_s) = (self.values.len(), chunk.period_s());
        let run_length = if period_s.is_some() { range.len().max(1) } else { 1 };
        self.runs.extend(range.clone().step_by(run_length).map(|index| Run {
            first: offset + index - range.start,
            start_s: chunk.time_s(index),
            period_s: period_s.unwrap_or_default(),
        }));
        self.values.extend(chunk.values()[range].iter().map(|value| value.narrowed()));
    }

    fn keep_margin(&mut self) {
        let dropped = self.values.len().saturating_sub(MARGIN_SAMPLES);
        if dropped == 0 {
            return;
        }
        let (run, start_s) = (self.run_of(dropped), self.time_s(dropped));
        self.values.drain(..dropped);
        self.runs.drain(..run);
        self.runs[0].start_s = start_s;
        self.runs.iter_mut().for_each(|run| run.first = run.first.saturating_sub(dropped));
    }

    fn run_of(&self, index: usize) -> usize {
        self.runs.partition_point(|run| run.first <= index) - 1
    }

    fn time_s(&self, index: usize) -> f64 {
        let run = self.runs[self.run_of(index)];
        run.start_s + (index - run.first) as f64 * run.period_s
    }

    fn excerpt(&self, interval: usize) -> Excerpt {
        let (start_s, stride) = (self.time_s(0), self.values.len().div_ceil(MAX_POINTS));
        let points = self.values.chunks(stride).enumerate().map(|(point, values)| {
            let first = point * stride;
            let middle_s = self.time_s(first).midpoint(self.time_s(first + values.len() - 1));
            ((middle_s - start_s) as f32, values.iter().sum::<f32>() / values.len() as f32)
        });
        Excerpt { interval, samples_per_point: stride as u32, start_s, points: points.collect() }
    }
}
