//! What `measure` finds, in the shape of its JSON.

use std::collections::BTreeMap;

use eesmr_capture::{Capture, Channel, Summary};
use eesmr_energy::{Alignment, Budget};
use eesmr_results::Operation;
use serde::Serialize;

const FORMAT: u32 = 1;

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    pub format: u32,
    pub channels: Vec<ChannelReport>,
    /// Where the files give dates, the Unix time from which all times count.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin_unix_s: Option<f64>,
    #[serde(flatten)]
    pub totals: Option<Totals>,
    /// Why there are no totals, and the flag that would give them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unsettled: Option<String>,
    /// The marker's high periods.
    pub windows: Vec<Window>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window_mean: Option<WindowMean>,
    #[serde(flatten)]
    pub attribution: Option<Attribution>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ChannelReport {
    pub name: String,
    #[serde(flatten)]
    pub signal: Signal,
}

/// Values are in SI units, or as written if `unit` is unknown. Times are unknown with no rate.
#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Signal {
    #[non_exhaustive]
    Analog {
        unit: Option<&'static str>,
        samples: u64,
        mean: Option<f64>,
        min: Option<f64>,
        max: Option<f64>,
        /// By the trapezoid rule, without the gaps.
        integral: Option<f64>,
        /// The time that the integral covers.
        duration_s: Option<f64>,
        gaps: u64,
        /// Impossible or clipped values, which count in no other field.
        left_out: u64,
    },
    #[non_exhaustive]
    Digital { edges: u64 },
}

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Totals {
    pub total_mj: f64,
    /// What the stated errors of shunt, gain, offset and supply amount to, at 95%.
    pub systematic_mj: f64,
    /// The time integrated, without the gaps.
    pub duration_s: f64,
    pub mean_power_mw: f64,
    /// The channel that gave the current or the power.
    pub current: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub supply_v: Option<f64>,
    /// The channel that gave the supply voltage.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub voltage: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Window {
    pub start_s: f64,
    pub end_s: f64,
    /// Unknown with no current during the window.
    pub energy_mj: Option<f64>,
    pub samples: u64,
    /// Both edges were seen, and no samples are missing between them.
    pub complete: bool,
}

/// The complete windows as repeats of one operation.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct WindowMean {
    pub count: usize,
    pub mean_mj: f64,
    /// Half the width of the 95% interval of the mean. Needs two windows.
    pub ci95_mj: Option<f64>,
    /// Too short for the sample rate: the energies are rough.
    pub undersampled: bool,
}

/// The total, shared out by the spans in a log.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Attribution {
    pub idle_mj: f64,
    pub unattributed_mj: f64,
    pub operations: BTreeMap<String, Operation>,
    /// The terms of each operation's `systematic_mj`.
    pub budgets: BTreeMap<String, Budget>,
    pub empty_span: Option<Operation>,
    pub alignment: Alignment,
}

impl Report {
    pub(crate) fn listing(capture: &Capture, summaries: &[Summary]) -> Self {
        Self {
            format: FORMAT,
            channels: capture.channels().iter().zip(summaries).map(ChannelReport::new).collect(),
            origin_unix_s: capture.origin_unix_s(),
            totals: None,
            unsettled: None,
            windows: Vec::new(),
            window_mean: None,
            attribution: None,
            warnings: Vec::new(),
        }
    }
}

impl ChannelReport {
    fn new((channel, summary): (&Channel, &Summary)) -> Self {
        let signal = match summary {
            Summary::Digital(summary) => Signal::Digital { edges: summary.edges },
            Summary::Analog(summary) => {
                let mean = summary.mean();
                let timed = |value: f64| mean.and(channel.untimed.is_none().then_some(value));
                Signal::Analog {
                    unit: channel.unit.map(|unit| unit.symbol()),
                    samples: summary.samples,
                    mean,
                    min: mean.and(Some(summary.min)),
                    max: mean.and(Some(summary.max)),
                    integral: timed(summary.integral),
                    duration_s: timed(summary.end_s - summary.start_s - summary.gap_s),
                    gaps: summary.gaps,
                    left_out: summary.impossible + summary.clipped,
                }
            }
        };
        Self { name: channel.name.clone(), signal }
    }

    pub(crate) fn mean(&self) -> Option<f64> {
        if let Signal::Analog { mean, .. } = self.signal { mean } else { None }
    }

    pub(crate) fn covered_s(&self) -> Option<f64> {
        if let Signal::Analog { duration_s, .. } = self.signal { duration_s } else { None }
    }
}
