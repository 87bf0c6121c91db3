//! Finds a first match: a short run of times from one clock that fits among those of the other.

use std::collections::HashMap;
use std::ops::Range;

use super::filter::{Filter, Tolerance, seek};

pub const WINDOW: usize = 16;
/// Windows are taken from this many equal parts, since the other side may cover only some of them.
const PARTS: usize = 24;

/// A place where a window fits.
#[derive(Debug, Clone, Copy)]
pub struct Fit {
    /// The index that matches the window's first time.
    pub place: usize,
    pub score: f64,
    /// The filter at the window's last match.
    pub filter: Filter,
}

/// Windows spread over the times, those around the rarest intervals first.
pub fn windows(times_s: &[f64]) -> Vec<Range<usize>> {
    // The exponent and four bits of the mantissa: classes about 4% wide.
    let class = |pair: &[f64]| (pair[1] - pair[0]).to_bits() >> 48;
    let shapes = || times_s.windows(3).map(|three| (class(&three[..2]), class(&three[1..])));
    let mut counts = HashMap::<_, usize>::new();
    shapes().for_each(|shape| *counts.entry(shape).or_default() += 1);
    let ranked: Vec<(usize, usize)> = shapes().map(|shape| counts[&shape]).zip(0..).collect();

    let part = ranked.len().div_ceil(PARTS).max(1);
    let mut rarest: Vec<_> = ranked.chunks(part).filter_map(|part| part.iter().min()).collect();
    rarest.sort();
    let windows = rarest.into_iter().map(|&(_, index)| {
        // A short log has no time to spare, so its windows shrink rather than coincide.
        let start = index.saturating_sub(2).min(times_s.len().saturating_sub(WINDOW / 4));
        start..times_s.len().min(start + WINDOW)
    });
    windows.collect()
}

/// Every place, in order, where most of the window fits.
pub fn fits(window_s: &[f64], times_s: &[f64], tolerance: Tolerance) -> Vec<Fit> {
    (0..times_s.len()).filter_map(|place| fit(window_s, times_s, place, tolerance)).collect()
}

/// The closest fit; and, since among like intervals none stands out, the one that keeps the two
/// sides' counts in step.
pub fn likeliest(fits: &[Fit], window_start: usize) -> impl Iterator<Item = Fit> + use<> {
    let closest = fits.iter().max_by(|a, b| a.score.total_cmp(&b.score));
    let in_step = fits.iter().min_by_key(|fit| fit.place.abs_diff(window_start));
    [closest.copied(), in_step.copied()].into_iter().flatten()
}

fn fit(window_s: &[f64], times_s: &[f64], place: usize, tolerance: Tolerance) -> Option<Fit> {
    const MISS: f64 = -12.0;
    let mut filter = Filter::new(window_s[0], times_s[place], tolerance);
    let (mut next, mut misses, mut score) = (place + 1, 0, 0.0);
    for (index, &from_s) in window_s.iter().enumerate().skip(1) {
        let expected = filter.predict(from_s, tolerance);
        let centre = seek(times_s, next, expected.time_s());
        let distance_s = |other: usize| (times_s[other] - expected.time_s()).abs();
        let neighbours = centre.saturating_sub(1).max(next)..times_s.len().min(centre + 1);
        let nearest = neighbours.min_by(|&a, &b| distance_s(a).total_cmp(&distance_s(b)));
        if let Some(found) = nearest.filter(|&other| expected.admits(times_s[other])) {
            score -= expected.surprise(times_s[found]) / 2.0;
            filter = expected.matched(from_s, times_s[found]);
            next = found + 1;
        } else {
            (misses, score) = (misses + 1, score + MISS);
            if misses > (2 + index / 4).min(window_s.len() / 4) {
                return None;
            }
        }
    }
    Some(Fit { place, score, filter })
}
