//! What a poor rack does to a capture and a log.

use std::f64::consts::TAU;

use eesmr_energy::{Calibration, Interval, Log, Trace};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

const LOST_FRAMES: f64 = 0.05;
const LOST_EDGES: f64 = 0.01;
const GLITCHES_PER_EDGE: f64 = 0.01;

/// An error whose 95% interval has this half-width.
pub fn error_within(u95: f64, rng: &mut ChaCha8Rng) -> f64 {
    ((0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0) * u95 / 1.96
}

pub fn lose_frames(log: &mut Log, rng: &mut ChaCha8Rng) {
    log.boots[0].retain(|_| !rng.random_bool(LOST_FRAMES));
}

/// Loses edges, and adds glitches: narrow pulses and lone edges.
pub fn spoil_marker(trace: &Trace, rng: &mut ChaCha8Rng) -> Trace {
    let mut spoilt = trace.clone();
    spoilt.edges_s.clear();
    for rail in &mut spoilt.rails {
        rail.intervals.truncate(1);
        rail.excerpts.clear();
    }
    for (edge, &start_s) in trace.edges_s.iter().enumerate() {
        let end_s = trace.edges_s.get(edge + 1).copied().unwrap_or(start_s);
        let mut cuts_s = vec![start_s, end_s];
        if end_s > start_s && rng.random_bool(GLITCHES_PER_EDGE) {
            let at_s = rng.random_range(start_s..end_s);
            let back_s = end_s.min(at_s + rng.random_range(0.16e-6..2e-6));
            cuts_s.splice(1..1, [at_s, back_s].into_iter().take(rng.random_range(1..=2)));
        }
        let is_lost = rng.random_bool(LOST_EDGES);
        spoilt.edges_s.extend(&cuts_s[usize::from(is_lost)..cuts_s.len() - 1]);
        for (rail, clean) in spoilt.rails.iter_mut().zip(&trace.rails) {
            let mut pieces = split(clean.intervals[edge + 1], &cuts_s).into_iter();
            if is_lost {
                let last = rail.intervals.last_mut().unwrap();
                *last = last.joined(&pieces.next().unwrap());
            }
            rail.intervals.extend(pieces);
        }
    }
    spoilt
}

/// Shares an interval out in proportion to time. The last piece takes the remainder.
fn split(mut rest: Interval, cuts_s: &[f64]) -> Vec<Interval> {
    let whole = rest;
    let pieces = cuts_s[..cuts_s.len() - 1].windows(2).map(|pair| {
        let share = (pair[1] - pair[0]) / (cuts_s[cuts_s.len() - 1] - cuts_s[0]);
        let count = |of: u64| (of as f64 * share) as u64;
        let (integral, covered_s) = (whole.integral * share, whole.covered_s * share);
        let (samples, dark) = (count(whole.samples), count(whole.dark));
        rest.integral -= integral;
        rest.covered_s = (rest.covered_s - covered_s).max(0.0);
        rest.samples -= samples;
        rest.dark = (rest.dark - dark).min(rest.samples);
        Interval { integral, covered_s, samples, dark, step_share: 0.0, ..whole }
    });
    let mut pieces: Vec<Interval> = pieces.collect();
    pieces.push(rest);
    pieces
}

/// Makes the board's clock up to 1% off, and swing about that by up to 100 ppm over ten minutes.
pub fn drift_clock(log: &mut Log, rng: &mut ChaCha8Rng) {
    const PERIOD_US: f64 = 600e6;
    let (rate, swing) = (rng.random_range(0.99..1.01), rng.random_range(0.0..100e-6));
    let (angle, per_us) = (rng.random_range(0.0..TAU), TAU / PERIOD_US);
    let drifted = |time_us: u64| {
        let wander_us = swing / per_us * ((angle + per_us * time_us as f64).sin() + 1.0);
        (rate * time_us as f64 + wander_us).round() as u64
    };
    for boundary in &mut log.boots[0] {
        let previous_us = drifted(boundary.time_us - u64::from(boundary.since_previous_us));
        boundary.time_us = drifted(boundary.time_us);
        boundary.since_previous_us = (boundary.time_us - previous_us) as u32;
    }
}

/// The emulator's references are exact. This adds the errors that real ones would leave.
pub fn misfit(calibration: &mut Calibration, rng: &mut ChaCha8Rng) {
    let gain_error = calibration.gain_v_per_a * error_within(calibration.gain_u95, rng);
    calibration.gain_v_per_a += gain_error;
    calibration.offset_v +=
        error_within(calibration.offset_u95_v, rng) - gain_error * calibration.pivot_a;
}
