//! Reduces a steady stretch from tallies, wherever single samples would add nothing.

use eesmr_signal::{Count, Samples, Stretch, Summary};

use super::{Point, RailReducer};
use crate::Limits;

/// Fewer samples than this are quicker made than tallied.
const LEAST_TALLY: usize = 2048;
const BATCH_SAMPLES: usize = 1024;
/// The stretch's last samples, which the next interval's excerpt may begin with.
const TAIL_SAMPLES: usize = 32;

impl RailReducer {
    /// Fails with the time of a sample that is out of order.
    pub fn push_stretch(&mut self, stretch: &mut dyn Stretch, edges_s: &[f64]) -> Result<(), f64> {
        // Single samples join the stretch to what came before, and show its noise.
        self.push_singly(stretch, 1, edges_s)?;
        while stretch.remaining() > 0 {
            let for_noise = self.noise_samples.saturating_sub(self.distances.1) as usize;
            match self.samples_alike(stretch, edges_s) {
                _ if for_noise > 0 => self.push_singly(stretch, for_noise, edges_s)?,
                alike @ LEAST_TALLY.. => self.push_tally(stretch, alike - 1),
                _ => self.push_singly(stretch, BATCH_SAMPLES, edges_s)?,
            }
        }
        Ok(())
    }

    fn push_singly(
        &mut self,
        stretch: &mut dyn Stretch,
        most: usize,
        edges_s: &[f64],
    ) -> Result<(), f64> {
        let (start_s, period_s) = (stretch.next_s(), stretch.period_s());
        let values = &mut [0.0; BATCH_SAMPLES][..most.min(stretch.remaining()).min(BATCH_SAMPLES)];
        stretch.take_samples(values);
        self.push(Samples::Uniform { start_s, period_s, values }, edges_s)
    }

    /// How many of the next samples surely share an interval and an overview bin.
    fn samples_alike(&mut self, stretch: &dyn Stretch, edges_s: &[f64]) -> usize {
        let next_s = stretch.next_s();
        let edge_s = edges_s.get(self.closed.len()).copied().unwrap_or(f64::INFINITY);
        let bin_end_s = self.views.as_mut().map_or(f64::INFINITY, |views| views.0.seek(next_s));
        // The bin's last sample is taken if it lies clear of the end, beyond any rounding.
        let in_bin = ((bin_end_s - next_s) / stretch.period_s() + 0.999) as usize;
        let in_interval = ((edge_s - next_s) / stretch.period_s()) as usize;
        in_bin.min(in_interval).min(stretch.remaining().saturating_sub(TAIL_SAMPLES))
    }

    /// Takes a tally and one sample more, since the trapezoids on both sides need their ends.
    fn push_tally(&mut self, stretch: &mut dyn Stretch, samples: usize) {
        let mut summary = Summary::EMPTY;
        stretch.take_tally(samples).iter().for_each(|&count| self.count(count, &mut summary));
        let (time_s, period_s, mut last) = (stretch.next_s(), stretch.period_s(), [0.0]);
        stretch.take_samples(&mut last);
        self.count((last[0], 1), &mut summary);

        let value = f64::from(last[0]);
        let before = self.last.replace(Point { time_s, value }).map_or(value, |last| last.value);
        self.open.integral += period_s * (summary.sum + (before - value) / 2.0);
        self.open.covered_s += period_s * summary.count as f64;
        self.open.samples += summary.count;
        if let Some((overview, excerpts)) = &mut self.views {
            overview.add(summary);
            excerpts.cut_short(self.taken + self.closed.len());
        }
    }

    fn count(&mut self, (value, count): Count, summary: &mut Summary) {
        let Limits { clip_below, clip_above, dark_below } = self.limits;
        let value = f64::from(value);
        let sum = value * count as f64;
        *summary = summary.joined(Summary { sum, min: value, max: value, count });
        if value <= clip_below || value >= clip_above {
            self.open.clipped += count;
        }
        if value < dark_below {
            self.open.dark += count;
        }
    }
}
