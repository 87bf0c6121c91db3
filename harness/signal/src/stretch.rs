//! Samples of a steady signal, which need not all be made to be reduced.

/// A value that samples had, and how many had it.
pub type Count = (f32, u64);

/// Evenly spaced, finite samples of one rail, which differ by noise alone.
///
/// The receiver takes them in order, each part either one by one or as a tally. A tally costs the
/// same for any number of samples, and tells nothing that those samples would not.
pub trait Stretch {
    /// The time of the next sample.
    fn next_s(&self) -> f64;

    fn period_s(&self) -> f64;

    /// How many samples have yet to be taken. No more than this may be asked for.
    fn remaining(&self) -> usize;

    /// Takes as many samples as `values` holds.
    fn take_samples(&mut self, values: &mut [f32]);

    /// Takes `samples` samples, and gives each value that occurs among them.
    fn take_tally(&mut self, samples: usize) -> &[Count];

    /// The samples that the last tally counted, in their order. Asking changes no later sample.
    fn tallied_samples(&mut self) -> Vec<f32>;
}

/// A [`BoardSink`](crate::BoardSink) that can reduce a [`Stretch`] without all its samples.
pub trait StretchSink {
    /// Takes the whole stretch, as the next samples of the rail with this index.
    fn stretch(&mut self, rail: usize, stretch: &mut dyn Stretch);
}
