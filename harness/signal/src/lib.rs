//! What a meter sees of one board: the edges of its marker pin and the samples of its rails.
//!
//! A capture can be far larger than memory, so every source (an emulated meter, a real one, a
//! file) streams into a [`BoardSink`]. Times are seconds on the meter's clock.

mod stretch;
mod summary;
mod tap;

pub use stretch::{Count, Stretch, StretchSink};
pub use summary::{Summary, Value};
pub use tap::Tap;

/// A run of consecutive samples of one analog channel, in the channel's own unit.
#[derive(Debug, Clone, Copy)]
pub enum Samples<'a> {
    /// Sample `i` lies at `start_s + i * period_s`.
    Uniform { start_s: f64, period_s: f64, values: &'a [f32] },
    /// Each sample has its own time. The slices are equally long and the times never decrease.
    Timed { times_s: &'a [f64], values: &'a [f64] },
}

/// Receives the capture of one board.
///
/// Calling order: [`marker_start`](Self::marker_start) comes once and first, unless there is no
/// marker. Edges come in time order, and so do the samples of each rail. An edge is delivered
/// before any sample that lies after it. The rails may be interleaved in any way.
pub trait BoardSink {
    /// The marker's level when its capture began.
    fn marker_start(&mut self, time_s: f64, high: bool);

    /// Times at which the marker toggled.
    fn marker_edges(&mut self, times_s: &[f64]);

    /// The next samples of the rail with this index.
    fn samples(&mut self, rail: usize, samples: Samples<'_>);

    /// Samples are missing between those of this rail delivered so far and the next ones.
    fn gap(&mut self, rail: usize);

    /// This sink, if it takes steady stretches too. One that does not gets every sample.
    fn stretches(&mut self) -> Option<&mut dyn StretchSink> {
        None
    }
}
