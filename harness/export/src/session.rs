//! A timeline sampled at one rate, as a sigrok session needs it.

use std::io::{self, Write};

use eesmr_capture::sigrok::{MAX_UNPACKED_BYTES, Session};

use crate::Error;
use crate::timeline::{Node, Stretch, Timeline};

const DEFAULT_MAX_SAMPLES: f64 = 2e6;
const DEFAULT_MAX_RATE_HZ: u64 = 10_000_000;

/// The times of the samples.
#[derive(Clone, Copy)]
pub struct Grid {
    start_s: f64,
    rate_hz: u64,
    samples: u64,
}

impl Grid {
    pub fn new(timeline: &Timeline, rate_hz: Option<u64>) -> Result<Self, Error> {
        let length_s = timeline.end_s - timeline.start_s;
        let fitting = 10f64.powf((DEFAULT_MAX_SAMPLES / length_s).log10().floor()).round() as u64;
        let rate_hz = rate_hz.unwrap_or(fitting.clamp(1, DEFAULT_MAX_RATE_HZ));
        let samples = (length_s * rate_hz as f64).ceil() as u64;
        let bytes_of =
            |node: &Node| 4 * node.currents.len() + (1 + node.activities.len()).div_ceil(8);
        let sample_bytes: usize = timeline.nodes.iter().map(bytes_of).sum();
        if samples.saturating_mul(sample_bytes as u64) > MAX_UNPACKED_BYTES {
            return Err(Error::TooLarge { limit_gib: MAX_UNPACKED_BYTES >> 30 });
        }
        Ok(Self { start_s: timeline.start_s, rate_hz, samples })
    }

    pub fn notes(self, timeline: &Timeline) -> Vec<String> {
        let mut notes = vec![format!(
            "the session has {} samples a second, and its time 0 is the meter's {:.6} s",
            self.rate_hz, self.start_s
        )];
        let stretches =
            timeline.nodes.iter().flat_map(|node| &node.activities).flat_map(|a| &a.stretches);
        let is_short =
            |s: &&Stretch| timeline.shows(s) && (s.end_s - s.start_s) * (self.rate_hz as f64) < 1.0;
        let short = stretches.filter(is_short).count();
        if short > 0 {
            notes.push(format!("{short} operations are shorter than a sample, and may not show; narrow --from and --to, or raise --rate"));
        }
        notes
    }

    /// When each sample's period begins and ends.
    fn periods_s(self) -> impl Iterator<Item = (f64, f64)> {
        let time_s = move |index: u64| self.start_s + index as f64 / self.rate_hz as f64;
        (0..self.samples).map(move |index| (time_s(index), time_s(index + 1)))
    }

    fn marker(self, node: &Node) -> impl Iterator<Item = bool> {
        let (mut edges_s, mut high) = (node.edges_s.iter().peekable(), node.marker_starts_high);
        self.periods_s().map(move |(time_s, _)| {
            while edges_s.next_if(|&&edge_s| edge_s <= time_s).is_some() {
                high = !high;
            }
            high
        })
    }

    fn activity(self, stretches: &[Stretch]) -> impl Iterator<Item = bool> {
        let (mut ahead, mut until_s) = (stretches.iter().peekable(), f64::NEG_INFINITY);
        self.periods_s().map(move |(time_s, _)| {
            while let Some(stretch) = ahead.next_if(|stretch| stretch.start_s <= time_s) {
                until_s = until_s.max(stretch.end_s);
            }
            time_s < until_s
        })
    }

    /// The mean over each period, so that the charge is kept at any rate. NaN where none is known.
    fn current(self, mut stretches: &[Stretch]) -> impl Iterator<Item = f32> {
        self.periods_s().map(move |(start_s, end_s)| {
            while stretches.first().is_some_and(|stretch| stretch.end_s <= start_s) {
                stretches = &stretches[1..];
            }
            let (mut charge_c, mut covered_s) = (0.0, 0.0);
            for stretch in stretches.iter().take_while(|stretch| stretch.start_s < end_s) {
                let overlap_s = stretch.end_s.min(end_s) - stretch.start_s.max(start_s);
                charge_c += overlap_s * stretch.value;
                covered_s += overlap_s;
            }
            (charge_c / covered_s) as f32
        })
    }
}

pub fn write(timeline: &Timeline, grid: Grid, out: &mut dyn Write) -> io::Result<()> {
    let mut session = Session::new(grid.rate_hz, grid.samples);
    for node in &timeline.nodes {
        let number = node.number;
        session.logic(&format!("n{number} marker"), grid.marker(node));
        for activity in &node.activities {
            session
                .logic(&format!("n{number} {}", activity.name), grid.activity(&activity.stretches));
        }
        for current in &node.currents {
            let name = format!("n{number} {} (A) ({})", current.name, timeline.source);
            session.analog(&name, grid.current(&current.stretches));
        }
    }
    session.write(out)
}
