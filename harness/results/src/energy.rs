//! The per-node part of the results.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// One node in one trial. Energies are null, and `operations` is empty, for an unmetered node.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub node: usize,
    /// `correct`, or the Byzantine role.
    pub role: String,
    /// The board that played this node.
    #[serde(default)]
    pub board: String,
    /// Block hashes, from height 1.
    #[serde(default)]
    pub committed: Vec<String>,
    /// All `self_mj`, plus `idle_mj`, plus `unattributed_mj`.
    pub total_mj: Option<f64>,
    pub idle_mj: Option<f64>,
    pub unattributed_mj: Option<f64>,
    /// Energy of the protocol, view changes included, net of sleep power, per committed block.
    pub mj_per_block: Option<f64>,
    /// Energy in view changes, net of sleep power. Null in a trial without one.
    #[serde(default)]
    pub view_change_mj: Option<f64>,
    #[serde(default)]
    pub operations: BTreeMap<String, Operation>,
    /// A separate cut of the same time, over all rails.
    #[serde(default)]
    pub phases: BTreeMap<String, Phase>,
    /// The rails that the energies cover.
    #[serde(default)]
    pub rails: BTreeMap<String, Rail>,
    #[serde(default)]
    pub alignment: Option<Alignment>,
    /// Operations and packets as the log counts them, metered or not.
    #[serde(default)]
    pub counts: BTreeMap<String, u64>,
    /// Those counts times a cost table. Not a measurement.
    #[serde(default)]
    pub priced: Option<Priced>,
    /// The stack's high-water mark.
    #[serde(default)]
    pub stack_bytes: Option<u32>,
}

/// All instances of one span or radio state. Energies are gross unless named net.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Operation {
    pub count: u64,
    /// Sum without nested spans.
    pub self_mj: f64,
    /// Sum with nested spans.
    pub total_mj: f64,
    /// `total_mj / count`.
    pub mean_mj: f64,
    /// Half the width of the 95% interval of the mean, from the scatter of the instances.
    pub ci95_mj: Option<f64>,
    /// What repeats cannot show (shunt, gain, offset, supply, timing), for the mean, at 95%.
    pub systematic_mj: Option<f64>,
    /// `total_mj` less sleep power.
    pub net_mj: Option<f64>,
    /// Time in all instances, nested spans included.
    pub duration_s: f64,
    pub rail: String,
    /// Too short for the sample rate: the energies are rough.
    pub undersampled: bool,
}

/// All the time spent in one protocol phase.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Phase {
    pub duration_s: f64,
    pub gross_mj: f64,
    pub net_mj: Option<f64>,
}

/// One supply rail of a board.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Rail {
    /// The integral of the trace.
    pub total_mj: f64,
    pub idle_mj: f64,
    pub unattributed_mj: f64,
    /// The sleep power that net figures subtract.
    pub sleep_mw: Option<f64>,
    /// Present when the sensor cannot resolve the sleep power, which is then at most this.
    pub sleep_below_mw: Option<f64>,
    pub calibrated: bool,
}

/// How well the log matched the marker.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Alignment {
    pub matched: u64,
    pub unmatched_edges: u64,
    pub unmatched_frames: u64,
    /// The board's clock against the meter's.
    pub drift_ppm: f64,
    pub residual_us: f64,
}

/// A node's counts, priced with a cost table.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Priced {
    /// The cost table's name.
    pub costs: String,
    pub total_mj: f64,
    pub mj_per_block: Option<f64>,
    pub view_change_mj: Option<f64>,
    /// `total_mj` by operation.
    pub parts_mj: BTreeMap<String, f64>,
}
