//! Faults of a channel's time base, which are named so that nobody looks for a loose wire.

use super::WireFault;
use super::channel::Channel;
use super::course::Stretch;
use crate::{Rail, RailTrace, Trace};

pub const RATE: &str = "Check the sample rate that is stated against the one that was used";
const SHIFT: &str = "Check that the marker and the current were recorded together, from one start";
/// Bounds the search's work.
const MOST_WINDOWS: usize = 64;

/// The samples must last as long as the marker's edges do.
pub fn shortfall(trace: &Trace, rail: &Rail, captured: &RailTrace) -> Option<WireFault> {
    let (first_s, last_s) = captured.extent_s?;
    let (&first_edge_s, &last_edge_s) = trace.edges_s.first().zip(trace.edges_s.last())?;
    let slack_s = 2.0 * (last_s - first_s) / captured.total().samples.max(1) as f64 + 1e-3;
    let cause = format!(
        "has samples from {first_s:.3} to {last_s:.3} s, and the marker has edges from \
         {first_edge_s:.3} to {last_edge_s:.3} s"
    );
    let falls_short = first_s > first_edge_s + slack_s || last_s < last_edge_s - slack_s;
    falls_short.then(|| WireFault { wire: rail.name.clone(), at_s: None, cause, remedy: RATE })
}

/// Samples that jump between zero and the reading have neighbours as far apart as their range,
/// where noise keeps them within a quarter of it.
pub fn alternation(channel: &Channel<'_>) -> Option<WireFault> {
    /// An interval's noise is estimated from about this many samples at its start.
    const SAMPLES: f64 = 1024.0;
    let (stretch, interval) = (channel.rest.stretch, channel.rest.interval());
    let time_s = SAMPLES * channel.period_s + 2.0 * channel.captured.overview.bin_s;
    let bins = channel.bins_within(stretch.start_s, stretch.end_s.min(stretch.start_s + time_s));
    let low = bins.iter().map(|bin| bin.min).reduce(f32::min)?;
    let high = bins.iter().map(|bin| bin.max).reduce(f32::max)?;
    let reaches_zero = low.abs().min(high.abs()) < 0.1 * (high - low);
    let alternates =
        interval.samples >= 100 && reaches_zero && interval.noise > 0.65 * (high - low);
    let remedy = "Check the samples' format and the count of channels: another channel, or \
                  padding, lies between them";
    alternates.then(|| channel.fault(None, "reads zero in every other sample".into(), remedy))
}

/// Looks for a shift or a stretch of time that puts the current's steps where the marker has them.
pub fn displacement(
    channel: &Channel<'_>,
    is_working: &dyn Fn(&Stretch) -> bool,
) -> Option<WireFault> {
    let pattern = Pattern::new(channel, is_working)?;
    let (origin_s, bin_s) = (pattern.origin_s, pattern.bin_s);
    let bins = pattern.sums_a.len() as i64;
    let reach_s = pattern.windows.iter().map(|it| it.1 - origin_s).fold(bin_s, f64::max);
    let shifts = (-bins..bins).map(|step| (1.0, step as f64 * bin_s));
    let scales = (1..bins).map(|step| (step as f64 * bin_s / reach_s, 0.0));
    let fits = shifts.chain(scales).filter_map(|map| Some((map, pattern.fit(map)?)));
    let ((scale, shift_s), best) = fits.max_by(|a, b| a.1.score_a().total_cmp(&b.1.score_a()))?;

    let step_a = best.work_a - best.rest_a;
    let first_s = scale * (pattern.windows[0].1 - pattern.windows[0].0);
    let is_clean = step_a > 2.0 * channel.scatter_a(first_s)
        && best.first_a - best.rest_a > 0.4 * step_a
        && pattern.peak_a - best.rest_a < 1.3 * step_a;
    let as_it_is_a = pattern.fit((1.0, 0.0)).map_or(0.0, |fit| fit.score_a());
    if !is_clean || as_it_is_a > 0.9 * best.score_a() {
        return None;
    }
    let (cause, remedy) = if shift_s == 0.0 {
        (format!("takes {scale:.3} times as long as the marker over the same work"), RATE)
    } else {
        let side = if shift_s > 0.0 { "after" } else { "before" };
        (format!("steps about {:.0} ms {side} the marker says", 1e3 * shift_s.abs()), SHIFT)
    };
    Some(channel.fault(None, cause, remedy))
}

/// Where the marker says that the rail works and rests, and the overview to lay that on.
struct Pattern {
    /// The first one is the earliest.
    windows: Vec<(f64, f64)>,
    rest: (f64, f64),
    origin_s: f64,
    bin_s: f64,
    /// Of the bins' means, up to each bin.
    sums_a: Vec<f64>,
    peak_a: f64,
}

/// Mean currents.
struct Fit {
    work_a: f64,
    first_a: f64,
    rest_a: f64,
}

impl Fit {
    /// Work repeats, so the first window weighs as much as all, to tell one repeat from the next.
    fn score_a(&self) -> f64 {
        self.work_a.midpoint(self.first_a) - self.rest_a
    }
}

impl Pattern {
    fn new(channel: &Channel<'_>, is_working: &dyn Fn(&Stretch) -> bool) -> Option<Self> {
        let overview = &channel.captured.overview;
        let (origin_s, bin_s) = (overview.bins.first()?.start_s, overview.bin_s);
        let runs = channel.stretches.chunk_by(|a, b| is_working(a) == is_working(b));
        let runs = runs.filter(|run| is_working(&run[0]));
        let mut windows: Vec<_> =
            runs.map(|run| (run[0].start_s, run[run.len() - 1].end_s)).collect();
        let resolution_s = bin_s.max(channel.period_s);
        windows.retain(|(from_s, to_s)| to_s - from_s >= 2.0 * resolution_s);
        windows.get_mut(1..)?.sort_by(|a, b| (b.1 - b.0).total_cmp(&(a.1 - a.0)));
        windows.truncate(MOST_WINDOWS);
        if windows.iter().map(|it| it.1 - it.0).sum::<f64>() < 8.0 * resolution_s {
            return None;
        }

        let (mut sums_a, mut sum_a, mut peak_a) = (vec![0.0], 0.0, f64::NEG_INFINITY);
        for bin in &overview.bins {
            let mean_a = channel.above_rest_a(bin.mean);
            peak_a = peak_a.max(mean_a);
            // A bin without samples takes the next one's mean.
            let index =
                ((bin.start_s - origin_s) / bin_s).round().min(f64::from(u16::MAX)) as usize;
            while sums_a.len() <= index + 1 {
                sum_a += mean_a;
                sums_a.push(sum_a);
            }
        }
        let rest = (channel.rest.stretch.start_s, channel.rest.stretch.end_s);
        Some(Self { windows, rest, origin_s, bin_s, sums_a, peak_a })
    }

    /// `None` if the map takes a window out of the capture.
    fn fit(&self, map: (f64, f64)) -> Option<Fit> {
        let (mut sum_a, mut time_s) = (0.0, 0.0);
        for &window in &self.windows {
            sum_a += self.mean_a(window, map)? * (window.1 - window.0);
            time_s += window.1 - window.0;
        }
        let (first_a, rest_a) = (self.mean_a(self.windows[0], map)?, self.mean_a(self.rest, map)?);
        Some(Fit { work_a: sum_a / time_s, first_a, rest_a })
    }

    /// Over the part of the window that the capture holds, if that is most of it.
    fn mean_a(&self, window: (f64, f64), (scale, shift_s): (f64, f64)) -> Option<f64> {
        let place = |time_s: f64| ((time_s - self.origin_s) * scale + shift_s) / self.bin_s;
        let (from, to, last) = (place(window.0), place(window.1), self.sums_a.len() - 1);
        let [start, end] = [from, to].map(|place| place.clamp(0.0, last as f64));
        let sum_a = |place: f64| {
            let (before_a, after_a) =
                (self.sums_a[place as usize], self.sums_a[last.min(place as usize + 1)]);
            before_a + place.fract() * (after_a - before_a)
        };
        (end - start > 0.5 * (to - from)).then(|| (sum_a(end) - sum_a(start)) / (end - start))
    }
}
