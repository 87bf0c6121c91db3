use crate::{Count, Samples, Stretch};

/// Passes a stretch on, and keeps every sample that is taken of it, those in tallies too.
pub struct Tap<'a> {
    stretch: &'a mut dyn Stretch,
    start_s: f64,
    values: Vec<f32>,
    tally: Vec<Count>,
    tallied_count: usize,
}

impl<'a> Tap<'a> {
    pub fn new(stretch: &'a mut dyn Stretch) -> Self {
        let start_s = stretch.next_s();
        Self { stretch, start_s, values: Vec::new(), tally: Vec::new(), tallied_count: 0 }
    }

    /// All that have been taken.
    pub fn samples(&self) -> Samples<'_> {
        Samples::Uniform { start_s: self.start_s, period_s: self.period_s(), values: &self.values }
    }

    /// How many of them were taken in tallies.
    pub fn tallied_count(&self) -> usize {
        self.tallied_count
    }
}

impl Stretch for Tap<'_> {
    fn next_s(&self) -> f64 {
        self.stretch.next_s()
    }

    fn period_s(&self) -> f64 {
        self.stretch.period_s()
    }

    fn remaining(&self) -> usize {
        self.stretch.remaining()
    }

    fn take_samples(&mut self, values: &mut [f32]) {
        self.stretch.take_samples(values);
        self.values.extend_from_slice(values);
    }

    fn take_tally(&mut self, samples: usize) -> &[Count] {
        self.tallied_count += samples;
        self.tally = self.stretch.take_tally(samples).to_vec();
        self.values.extend(self.stretch.tallied_samples());
        &self.tally
    }

    fn tallied_samples(&mut self) -> Vec<f32> {
        self.stretch.tallied_samples()
    }
}
