//! A reduced capture, and the file that holds it.

use serde::{Deserialize, Serialize};

const MAGIC: &[u8; 8] = b"EESMRTRC";
/// The body is the postcard encoding of the types below, so any change to them is a new format,
/// and the old types must stay to read old files.
const FORMAT: u32 = 1;
pub(crate) static CRC: crc::Crc<u32, crc::Table<16>> =
    crc::Crc::<u32, crc::Table<16>>::new(&crc::CRC_32_ISO_HDLC);

/// What is kept of one board's capture. Times are seconds on the meter's clock, and values are in
/// each channel's own unit.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Trace {
    pub marker: Option<Marker>,
    pub edges_s: Vec<f64>,
    pub rails: Vec<RailTrace>,
}

/// The marker when its capture began.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Marker {
    pub start_s: f64,
    pub starts_high: bool,
}

/// One analog channel.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RailTrace {
    /// The times of the first and the last sample, if there is any.
    pub extent_s: Option<(f64, f64)>,
    /// Interval `i` ends at edge `i`. The last one follows the last edge.
    pub intervals: Vec<Interval>,
    /// How often samples were missing or not finite.
    pub gaps: u64,
    /// The time that those gaps took.
    pub gap_s: f64,
    pub overview: Overview,
    pub excerpts: Vec<Excerpt>,
}

/// The samples between two edges.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    /// By the trapezoid rule, interpolated at the edges and leaving out gaps: unit × seconds.
    pub integral: f64,
    /// The time that the integral covers.
    pub covered_s: f64,
    pub samples: u64,
    /// Samples at or beyond the [`Limits`](crate::Limits).
    pub clipped: u64,
    /// Samples too near zero to tell from a sensor that has cut off.
    pub dark: u64,
    /// The standard deviation of a sample, from the differences of neighbours.
    pub noise: f32,
    /// How much of the integral belongs to the next interval, if the signal stepped at the closing
    /// edge where interpolation has it ramp from one sample to the next.
    pub step_share: f32,
    /// Part of the interval has no samples.
    pub incomplete: bool,
}

/// The whole channel at a resolution that fits a plot.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Overview {
    pub bin_s: f64,
    /// In time order, at most 16,384. Bins without samples are left out.
    pub bins: Vec<Bin>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Bin {
    pub start_s: f64,
    pub min: f32,
    pub mean: f32,
    pub max: f32,
}

/// One interval in detail, with a margin on each side. Of one that is very long, or
/// holds a steady stretch, only the beginning.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Excerpt {
    pub interval: usize,
    /// Each point is the mean of this many samples: 1 means raw.
    pub samples_per_point: u32,
    pub start_s: f64,
    /// Seconds since `start_s`, and the value.
    pub points: Vec<(f32, f32)>,
}

/// Why a trace cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum TraceError {
    #[error("not a trace file: it does not begin with `EESMRTRC`")]
    NotATrace,
    #[error("the trace has format {0}, and this release reads format {FORMAT}; use a newer eesmr")]
    UnknownFormat(u32),
    #[error("the trace file is truncated or damaged; restore it, or run the trial again")]
    Damaged,
    #[error("the trace is invalid: {0}")]
    Invalid(&'static str),
}

impl Trace {
    /// The file: magic, format number, body and a CRC-32 of all three.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = postcard::to_extend(self, header()).expect("a vector takes any plain data");
        bytes.extend(CRC.checksum(&bytes).to_le_bytes());
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, TraceError> {
        let rest = bytes.strip_prefix(MAGIC).ok_or(TraceError::NotATrace)?;
        let (format, rest) = rest.split_first_chunk().ok_or(TraceError::Damaged)?;
        let format = u32::from_le_bytes(*format);
        if format != FORMAT {
            return Err(TraceError::UnknownFormat(format));
        }
        let (body, checksum) = rest.split_last_chunk::<4>().ok_or(TraceError::Damaged)?;
        if CRC.checksum(&bytes[..bytes.len() - checksum.len()]).to_le_bytes() != *checksum {
            return Err(TraceError::Damaged);
        }
        let trace: Self = postcard::from_bytes(body).map_err(|_| TraceError::Damaged)?;
        trace.validate()?;
        Ok(trace)
    }

    /// Whether the marker was high during this interval.
    pub fn is_high(&self, interval: usize) -> bool {
        self.marker.is_some_and(|marker| marker.starts_high == interval.is_multiple_of(2))
    }

    /// From the first sample of any rail to the last.
    pub fn extent_s(&self) -> Option<(f64, f64)> {
        let extents = self.rails.iter().filter_map(|rail| rail.extent_s);
        extents.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
    }

    pub(crate) fn validate(&self) -> Result<(), TraceError> {
        self.validate_after(0)
    }

    /// For a trace that lacks this many of its first edges and intervals.
    pub(crate) fn validate_after(&self, earlier: usize) -> Result<(), TraceError> {
        let marker_s = self.marker.iter().map(|marker| &marker.start_s);
        require(marker_s.chain(&self.edges_s).all(|t| t.is_finite()), "an edge has no time")?;
        require(self.edges_s.is_sorted(), "its edges are out of order")?;
        self.rails.iter().try_for_each(|rail| rail.validate(self.edges_s.len(), earlier))
    }
}

impl RailTrace {
    /// All intervals as one.
    pub fn total(&self) -> Interval {
        self.intervals.iter().fold(Interval::default(), |sum, next| sum.joined(next))
    }

    fn validate(&self, edges: usize, earlier: usize) -> Result<(), TraceError> {
        let (first_s, last_s) = self.extent_s.unwrap_or_default();
        let times_s = [last_s - first_s, self.gap_s, self.overview.bin_s];
        require(times_s.into_iter().all(is_size), "a rail's times are impossible")?;
        require(self.intervals.len() == edges + 1, "a rail's intervals do not match the edges")?;
        require(self.intervals.iter().all(Interval::is_possible), "an interval is impossible")?;
        let bins = &self.overview.bins;
        require(bins.is_sorted_by(|a, b| a.start_s <= b.start_s), "an overview is out of order")?;
        require(
            self.excerpts.iter().all(|e| e.interval <= earlier + edges),
            "an excerpt has no interval",
        )
    }
}

impl Interval {
    /// This interval and the next, as if there were no edge between them.
    pub fn joined(&self, next: &Self) -> Self {
        let samples = self.samples.saturating_add(next.samples);
        let squares = |part: &Self| f64::from(part.noise).powi(2) * part.samples as f64;
        Self {
            integral: self.integral + next.integral,
            covered_s: self.covered_s + next.covered_s,
            samples,
            clipped: self.clipped.saturating_add(next.clipped),
            dark: self.dark.saturating_add(next.dark),
            noise: ((squares(self) + squares(next)) / samples.max(1) as f64).sqrt() as f32,
            step_share: next.step_share,
            incomplete: self.incomplete || next.incomplete,
        }
    }

    /// The standard deviation that sample noise gives the integral.
    pub(crate) fn integral_noise(&self) -> f64 {
        f64::from(self.noise) * self.covered_s / (self.samples.max(1) as f64).sqrt()
    }

    pub(crate) fn dark_s(&self) -> f64 {
        self.covered_s * self.dark as f64 / self.samples.max(1) as f64
    }

    pub(crate) fn is_possible(&self) -> bool {
        self.integral.is_finite()
            && self.step_share.is_finite()
            && is_size(self.covered_s)
            && is_size(self.noise.into())
            && self.clipped.max(self.dark) <= self.samples
    }
}

pub(crate) fn header() -> Vec<u8> {
    [MAGIC.as_slice(), &FORMAT.to_le_bytes()].concat()
}

fn is_size(value: f64) -> bool {
    value.is_finite() && value >= 0.0
}

fn require(holds: bool, otherwise: &'static str) -> Result<(), TraceError> {
    holds.then_some(()).ok_or(TraceError::Invalid(otherwise))
}
