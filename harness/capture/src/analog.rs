//! Screens an analog channel: what cannot be integrated becomes a gap, and the rest is summarised.

use eesmr_signal::Samples;

use crate::extent::{Extent, Flatness, Run};
use crate::pass::Event;
use crate::{Channel, Unit};

/// An analog channel in SI units. Samples that were left out count in none of the statistics.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct AnalogSummary {
    pub samples: u64,
    pub sum: f64,
    pub min: f64,
    pub max: f64,
    /// By the trapezoid rule, with the gaps left out.
    pub integral: f64,
    pub start_s: f64,
    pub end_s: f64,
    pub gaps: u64,
    /// The total length of the gaps.
    pub gap_s: f64,
    pub first_gap_s: Option<f64>,
    /// Unusually long steps that were integrated, because the steps beside them are long too.
    pub long_steps: u64,
    /// Samples left out because they are not numbers, or beyond any instrument's range.
    pub impossible: u64,
    pub first_impossible_s: Option<f64>,
    /// Samples left out because they reach the stated clipping level.
    pub clipped: u64,
    /// At least this many samples form a flat top at `max`, in a signal that is not flat elsewhere: a sign of clipping.
    pub flat_top: u64,
}

impl AnalogSummary {
    pub fn mean(&self) -> Option<f64> {
        (self.samples > 0).then(|| self.sum / self.samples as f64)
    }
}

/// No bench instrument reads this many amperes, volts or watts.
const MAX_ELECTRICAL: f64 = 1e6;
/// Oscilloscopes write 9.9e37 for a reading out of range.
const MAX_READING: f64 = 1e30;

pub(crate) struct Screen {
    summary: AnalogSummary,
    max_magnitude: f64,
    clip: f64,
    pace: Option<Pace>,
    /// The last sample passed on, and the step that led to it.
    last: Option<(f64, f64)>,
    last_step_s: f64,
    in_gap: bool,
    /// A sample after a long step, which only the next step can tell from a change of rate.
    held: Option<(f64, f64)>,
    flatness: Flatness,
}

type Out<'a> = &'a mut dyn FnMut(Event<'_>);

impl Screen {
    pub fn new(channel: &Channel, clip: Option<f64>, max_step_s: Option<f64>) -> Self {
        let electrical = matches!(channel.unit, Some(Unit::Ampere | Unit::Volt | Unit::Watt));
        Self {
            summary: AnalogSummary::default(),
            max_magnitude: if electrical { MAX_ELECTRICAL } else { MAX_READING },
            clip: clip.unwrap_or(f64::INFINITY),
            pace: max_step_s.map(|long_step_s| Pace { long_step_s, contrast: 0.0 }),
            last: None,
            last_step_s: 0.0,
            in_gap: false,
            held: None,
            flatness: Flatness::default(),
        }
    }

    pub fn accept(&mut self, samples: Samples<'_>, extent: Option<Extent>, out: Out<'_>) {
        if samples.len() == 0 {
            return;
        }
        if let Samples::Timed { times_s, values } = samples {
            if let Some((time_s, value)) = self.held.take() {
                let (times_s, values) =
                    ([&[time_s], times_s].concat(), [&[value], values].concat());
                return self.accept(
                    Samples::Timed { times_s: &times_s, values: &values },
                    None,
                    out,
                );
            }
            self.pace = self.pace.or_else(|| Pace::of(times_s));
        }
        let extent = extent.unwrap_or_else(|| Extent::of(samples));
        let is_sound =
            extent.sum.is_finite() && self.is_usable(extent.min) && self.is_usable(extent.max);
        if is_sound && !self.is_long(extent.max_step_s.max(self.step_to(samples, 0))) {
            self.pass_on(samples, extent, out);
        } else {
            self.sift(samples, true, out);
        }
    }

    /// The file itself says that samples are missing here.
    pub fn gap(&mut self) {
        self.in_gap = true;
    }

    pub fn finish(mut self, out: Out<'_>) -> AnalogSummary {
        if let Some((time_s, value)) = self.held.take() {
            self.sift(Samples::Timed { times_s: &[time_s], values: &[value] }, false, out);
        }
        let Flatness { samples, at_top, repeats, repeats_at_top } = self.flatness;
        let stays_at_top = repeats_at_top >= 8 && repeats_at_top * 4 >= at_top * 3;
        let moves_elsewhere =
            samples - at_top >= 16 && (repeats - repeats_at_top) * 4 < samples - at_top;
        AnalogSummary {
            flat_top: if stays_at_top && moves_elsewhere { at_top } else { 0 },
            ..self.summary
        }
    }

    fn is_usable(&self, value: f64) -> bool {
        value.abs() < self.max_magnitude && value < self.clip
    }

    fn is_long(&self, step_s: f64) -> bool {
        self.pace.is_some_and(|pace| step_s > pace.long_step_s)
    }

    /// The step before a sample that has its own time, and otherwise zero.
    fn step_to(&self, samples: Samples<'_>, index: usize) -> f64 {
        let Samples::Timed { times_s, .. } = samples else { return 0.0 };
        let before = index.checked_sub(1).map(|i| times_s[i]).or(self.last.map(|last| last.0));
        before.zip(times_s.get(index)).map_or(0.0, |(before_s, time_s)| time_s - before_s)
    }

    /// Passes on the stretches between unusable values and gaps.
    fn sift(&mut self, samples: Samples<'_>, more_may_follow: bool, out: Out<'_>) {
        let (mut start, mut end) = (0, samples.len());
        let mut step_before_s = self.last_step_s;
        for index in 0..samples.len() {
            let (time_s, value) = samples.at(index);
            let step_s = self.step_to(samples, index);
            if !self.is_usable(value) {
                self.pass_part(samples.part(start..index), out);
                self.leave_out(time_s, value);
                start = index + 1;
            } else if self.is_long(step_s) && index + 1 == end && more_may_follow {
                self.held = Some((time_s, value));
                end = index;
                break;
            } else if self.is_long(step_s) {
                let beside_s = step_before_s.max(self.step_to(samples, index + 1));
                if self.pace.is_some_and(|pace| step_s > pace.contrast * beside_s) {
                    self.pass_part(samples.part(start..index), out);
                    self.in_gap = true;
                    start = index;
                } else {
                    self.summary.long_steps += 1;
                }
            }
            step_before_s = step_s;
        }
        self.pass_part(samples.part(start..end), out);
        self.last_step_s = step_before_s;
    }

    fn leave_out(&mut self, time_s: f64, value: f64) {
        if value.abs() < self.max_magnitude {
            self.summary.clipped += 1;
        } else {
            self.summary.impossible += 1;
            self.summary.first_impossible_s.get_or_insert(time_s);
        }
        self.in_gap = true;
    }

    fn pass_part(&mut self, samples: Samples<'_>, out: Out<'_>) {
        if samples.len() > 0 {
            self.pass_on(samples, Extent::of(samples), out);
        }
    }

    fn pass_on(&mut self, samples: Samples<'_>, extent: Extent, out: Out<'_>) {
        self.last_step_s = self.step_to(samples, samples.len() - 1);
        let (first, last) = (samples.at(0), samples.at(samples.len() - 1));
        let summary = &mut self.summary;
        match self.last.replace(last) {
            None => (summary.start_s, summary.min, summary.max) = (first.0, extent.min, extent.max),
            Some((before_s, _)) if self.in_gap => {
                summary.gaps += 1;
                summary.gap_s += first.0 - before_s;
                summary.first_gap_s.get_or_insert(before_s);
                out(Event::Gap);
            }
            Some((before_s, before)) => {
                summary.integral += (first.0 - before_s) * (before + first.1) / 2.0
            }
        }
        self.in_gap = false;
        if extent.max > summary.max {
            (summary.max, self.flatness) = (extent.max, Flatness::default());
        }
        if extent.max == summary.max {
            self.flatness.add(samples, extent.max);
        }
        summary.samples += samples.len() as u64;
        summary.sum += extent.sum;
        summary.integral += extent.integral;
        summary.min = summary.min.min(extent.min);
        summary.end_s = last.0;
        out(Event::Samples(samples));
    }
}

/// A step is a gap if it is long, and `contrast` times the steps on both sides of it.
#[derive(Clone, Copy)]
struct Pace {
    long_step_s: f64,
    contrast: f64,
}

impl Pace {
    const STEPS_JUDGED: usize = 4096;

    /// On a steady clock one missing row is a gap. Uneven times, such as those that a host gives
    /// to samples as they arrive, get much more room.
    fn of(times_s: &[f64]) -> Option<Self> {
        let steps = times_s.windows(2).map(|pair| pair[1] - pair[0]);
        let mut steps_s: Vec<f64> = steps.take(Self::STEPS_JUDGED).collect();
        steps_s.sort_by(f64::total_cmp);
        let outliers = (steps_s.len() / 50).max(1);
        let usual_s = *steps_s.iter().rev().nth(outliers).filter(|&&step_s| step_s > 0.0)?;
        let is_steady = steps_s.len() >= 16 && steps_s[0] > 0.99 * usual_s;
        let contrast = if is_steady { 1.5 } else { 20.0 };
        Some(Self { long_step_s: contrast * usual_s, contrast })
    }
}
