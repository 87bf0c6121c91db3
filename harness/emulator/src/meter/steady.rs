//! The samples of a rail whose current does not change, made only as they are asked for.

use eesmr_signal::{Count, Stretch};

use super::converter::Converter;

pub(super) struct Steady<'a> {
    pub converter: &'a mut Converter,
    pub input_v: f64,
    pub period_s: f64,
    /// The indices of the next sample, and of the first one after the stretch.
    pub next: u64,
    pub end: u64,
}

impl Stretch for Steady<'_> {
    fn next_s(&self) -> f64 {
        (self.next as f64 + 0.5) * self.period_s
    }

    fn period_s(&self) -> f64 {
        self.period_s
    }

    fn remaining(&self) -> usize {
        self.end.saturating_sub(self.next) as usize
    }

    fn take_samples(&mut self, values: &mut [f32]) {
        self.next += values.len() as u64;
        self.converter.fill(self.input_v, values);
    }

    fn take_tally(&mut self, samples: usize) -> &[Count] {
        self.next += samples as u64;
        self.converter.tally(self.input_v, samples as u64)
    }

    fn tallied_samples(&mut self) -> Vec<f32> {
        self.converter.tallied_samples()
    }
}
