//! Turns levels, recorded or derived from an analog channel, into edges.

use eesmr_signal::Samples;

use crate::extent::Run;
use crate::pass::Event;

/// A digital channel. Its first known level is not an edge.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct DigitalSummary {
    pub edges: u64,
    /// Rows marked `X`, and breaks in the recording. The level before them is held.
    pub unknown: u64,
}

/// A stretch of a digital channel, which can be gathered without knowing what came before.
#[derive(Debug, Clone, Default)]
pub(crate) struct Levels {
    /// The first known level and its time. With none, the toggles continue the stretch before.
    pub first: Option<(f64, bool)>,
    pub toggles_s: Vec<f64>,
    pub unknown: u64,
}

impl Levels {
    pub fn clear(&mut self) {
        (self.first, self.unknown) = (None, 0);
        self.toggles_s.clear();
    }

    #[inline]
    pub fn push(&mut self, time_s: f64, high: bool) {
        match self.first {
            None => self.first = Some((time_s, high)),
            Some((_, first)) if high != first ^ is_odd(&self.toggles_s) => {
                self.toggles_s.push(time_s)
            }
            Some(_) => {}
        }
    }
}

fn is_odd(toggles_s: &[f64]) -> bool {
    toggles_s.len() % 2 == 1
}

/// Joins stretches.
#[derive(Default)]
pub(crate) struct Edges {
    pub summary: DigitalSummary,
    high: Option<bool>,
}

impl Edges {
    pub fn accept(&mut self, levels: &Levels, out: &mut dyn FnMut(Event<'_>)) {
        if let Some((time_s, high)) = levels.first {
            match self.high.replace(high) {
                None => out(Event::Start { time_s, high }),
                Some(before) if before != high => self.pass_on(&[time_s], out),
                Some(_) => {}
            }
        }
        if !levels.toggles_s.is_empty() {
            self.pass_on(&levels.toggles_s, out);
            self.high = self.high.map(|high| high ^ is_odd(&levels.toggles_s));
        }
        self.summary.unknown += levels.unknown;
    }

    fn pass_on(&mut self, times_s: &[f64], out: &mut dyn FnMut(Event<'_>)) {
        self.summary.edges += times_s.len() as u64;
        out(Event::Edges(times_s));
    }
}

/// Reads an analog channel as a digital one, as an oscilloscope records a marker.
///
/// An edge counts once the signal has cleared the threshold by the hysteresis, and lies where the
/// signal last crossed the threshold, between two samples.
pub(crate) struct Comparator {
    threshold: f64,
    hysteresis: f64,
    last: Option<(f64, f64)>,
    crossing_s: f64,
    high: bool,
    levels: Levels,
    edges: Edges,
}

impl Comparator {
    pub fn new(threshold: f64, hysteresis: f64) -> Self {
        let (levels, edges) = Default::default();
        Self { threshold, hysteresis, last: None, crossing_s: 0.0, high: false, levels, edges }
    }

    pub fn accept(&mut self, samples: Samples<'_>, out: &mut dyn FnMut(Event<'_>)) {
        self.levels.clear();
        for (time_s, value) in (0..samples.len()).map(|index| samples.at(index)) {
            let excess = value - self.threshold;
            let above = excess > 0.0;
            let Some((before_s, before)) = self.last.replace((time_s, excess)) else {
                (self.high, self.levels.first) = (above, Some((time_s, above)));
                continue;
            };
            if (before > 0.0) != above {
                self.crossing_s = before_s + (time_s - before_s) * before / (before - excess);
            }
            if above != self.high && excess.abs() >= self.hysteresis {
                self.high = above;
                self.levels.toggles_s.push(self.crossing_s);
            }
        }
        self.edges.accept(&self.levels, out);
    }
}
