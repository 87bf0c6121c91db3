//! Bins of equal width, which double whenever the capture outgrows them.

use eesmr_signal::Summary;

use crate::{Bin, Overview};

const MAX_BINS: usize = 1 << 14;
const FIRST_BIN_S: f64 = 1.0 / (1u64 << 24) as f64;

#[derive(Debug)]
pub struct OverviewBuilder {
    start_s: f64,
    bin_s: f64,
    bins: Vec<Summary>,
}

impl Default for OverviewBuilder {
    fn default() -> Self {
        Self { start_s: 0.0, bin_s: FIRST_BIN_S, bins: Vec::new() }
    }
}

impl OverviewBuilder {
    /// Moves on to the bin that holds this time, and returns the time at which that bin ends.
    pub fn seek(&mut self, time_s: f64) -> f64 {
        if self.bins.is_empty() {
            self.start_s = time_s;
        }
        let elapsed_s = (time_s - self.start_s).min(f64::MAX);
        self.make_room(elapsed_s);
        let count = self.bins.len().max((elapsed_s / self.bin_s) as usize + 1);
        self.bins.resize(count, Summary::EMPTY);
        self.start_s + count as f64 * self.bin_s
    }

    /// Widens the bins until they can cover this long.
    pub fn make_room(&mut self, elapsed_s: f64) {
        while elapsed_s / self.bin_s >= MAX_BINS as f64 {
            let pairs = self.bins.chunks(2);
            self.bins = pairs.map(|p| p.iter().fold(Summary::EMPTY, |a, &b| a.joined(b))).collect();
            self.bin_s *= 2.0;
        }
    }

    /// Adds samples to the bin last sought.
    pub fn add(&mut self, summary: Summary) {
        if let Some(bin) = self.bins.last_mut() {
            *bin = bin.joined(summary);
        }
    }

    pub fn finish(self) -> Overview {
        let filled = self.bins.iter().enumerate().filter(|(_, bin)| bin.count > 0);
        let bins = filled.map(|(index, bin)| Bin {
            start_s: self.start_s + index as f64 * self.bin_s,
            min: bin.min as f32,
            mean: (bin.sum / bin.count as f64) as f32,
            max: bin.max as f32,
        });
        Overview { bin_s: self.bin_s, bins: bins.collect() }
    }
}
