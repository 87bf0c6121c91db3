//! Reduces a stream of samples to a [`Trace`], in memory that does not grow with the samples.

mod excerpts;
mod overview;
mod rail;
mod spooled;

use eesmr_signal::{BoardSink, Samples, Stretch, StretchSink};

use crate::{Marker, Trace};
use rail::RailReducer;
pub use spooled::{SpooledReducer, SpooledTrace};

/// Where a channel stops telling the truth, in its own unit. The default is nowhere.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limits {
    /// Samples at or below this are clipped.
    pub clip_below: f64,
    /// Samples at or above this are clipped.
    pub clip_above: f64,
    /// Samples below this may come from a sensor that has cut off at zero.
    pub dark_below: f64,
}

impl Default for Limits {
    fn default() -> Self {
        let below = f64::NEG_INFINITY;
        Self { clip_below: below, clip_above: f64::INFINITY, dark_below: below }
    }
}

impl Limits {
    /// A sensor such as the INA169, whose output stays between zero and a ceiling. Both ends are
    /// drawn in by four steps of a 12-bit, ±10 V input, which its noise would otherwise cross.
    pub fn unipolar(ceiling_v: f64) -> Self {
        const MARGIN_V: f64 = 0.02;
        Self { clip_above: ceiling_v - MARGIN_V, dark_below: MARGIN_V, ..Self::default() }
    }
}

/// Why a capture could not be reduced.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ReduceError {
    #[error("the marker's edge at {time_s} s is out of order")]
    EdgeOutOfOrder { time_s: f64 },
    #[error("the samples of rail {rail} at {time_s} s are out of order")]
    SamplesOutOfOrder { rail: usize, time_s: f64 },
    #[error("samples arrived for rail {rail}, which was not declared")]
    UnknownRail { rail: usize },
    #[error("the samples or their times are too large to add up")]
    Overflow,
}

/// Receives one board's capture. A sample that is not finite counts as a gap.
#[derive(Debug)]
pub struct Reducer {
    marker: Option<Marker>,
    edges_s: Vec<f64>,
    rails: Vec<RailReducer>,
    error: Option<ReduceError>,
}

impl Reducer {
    /// A reducer for as many rails as there are limits.
    pub fn new(rails: &[Limits]) -> Self {
        let rails = rails.iter().copied().map(RailReducer::new).collect();
        Self { marker: None, edges_s: Vec::new(), rails, error: None }
    }

    /// For a capture that is known to last at least this long. The overview then begins with bins
    /// as wide as they would become, so that stretches need not be cut as finely.
    #[must_use]
    pub fn lasting(mut self, least_s: f64) -> Self {
        self.rails.iter_mut().for_each(|rail| rail.expect(least_s));
        self
    }

    /// Keeps no overview and no excerpts, which is quicker.
    #[must_use]
    pub fn without_views(mut self) -> Self {
        self.rails.iter_mut().for_each(RailReducer::drop_views);
        self
    }

    /// Leaves every interval's noise at zero, which is quicker. Not for a trace to be analysed.
    #[must_use]
    pub fn without_noise(mut self) -> Self {
        self.rails.iter_mut().for_each(RailReducer::drop_noise);
        self
    }

    /// The trace, or the first thing that was wrong with the stream.
    pub fn finish(self) -> Result<Trace, ReduceError> {
        self.finish_after(0)
    }

    /// The rest of a trace from which this many edges and intervals have been taken.
    fn finish_after(self, taken: usize) -> Result<Trace, ReduceError> {
        if let Some(error) = self.error {
            return Err(error);
        }
        let rails = self.rails.into_iter().map(|rail| rail.finish(&self.edges_s)).collect();
        let trace = Trace { marker: self.marker, edges_s: self.edges_s, rails };
        trace.validate_after(taken).map_err(|_| ReduceError::Overflow)?;
        Ok(trace)
    }

    fn fail(&mut self, error: ReduceError) {
        self.error.get_or_insert(error);
    }
}

impl BoardSink for Reducer {
    fn marker_start(&mut self, time_s: f64, high: bool) {
        self.marker = Some(Marker { start_s: time_s, starts_high: high });
    }

    fn marker_edges(&mut self, times_s: &[f64]) {
        for &time_s in times_s {
            let in_order = time_s.is_finite()
                && self.edges_s.last().is_none_or(|&last_s| last_s <= time_s)
                && !self.rails.iter().any(|rail| rail.has_passed(time_s));
            if !in_order {
                return self.fail(ReduceError::EdgeOutOfOrder { time_s });
            }
            self.edges_s.push(time_s);
        }
    }

    fn samples(&mut self, rail: usize, samples: Samples<'_>) {
        let Some(reducer) = self.rails.get_mut(rail) else {
            return self.fail(ReduceError::UnknownRail { rail });
        };
        if let Err(time_s) = reducer.push(samples, &self.edges_s) {
            self.fail(ReduceError::SamplesOutOfOrder { rail, time_s });
        }
    }

    fn gap(&mut self, rail: usize) {
        match self.rails.get_mut(rail) {
            Some(reducer) => reducer.gap(),
            None => self.fail(ReduceError::UnknownRail { rail }),
        }
    }

    fn stretches(&mut self) -> Option<&mut dyn StretchSink> {
        Some(self)
    }
}

impl StretchSink for Reducer {
    fn stretch(&mut self, rail: usize, stretch: &mut dyn Stretch) {
        let Some(reducer) = self.rails.get_mut(rail) else {
            return self.fail(ReduceError::UnknownRail { rail });
        };
        if let Err(time_s) = reducer.push_stretch(stretch, &self.edges_s) {
            self.fail(ReduceError::SamplesOutOfOrder { rail, time_s });
        }
    }
}
