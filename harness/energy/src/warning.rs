//! What a reader of the figures should know.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::{Energy, Log, MIN_SAMPLES, Trace};

const NOTABLE_UNATTRIBUTED_PERCENT: f64 = 1.0;

/// Something that limits a result without spoiling it.
#[derive(Debug, Clone, PartialEq, Serialize, thiserror::Error)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Warning {
    #[error("{frames} log frames were damaged; check the serial line and its speed")]
    DamagedFrames { frames: usize },
    #[error("{lost} span frames were lost, and {rebuilt} of them rebuilt; log less or faster")]
    LostFrames { lost: usize, rebuilt: usize },
    #[error("{boundaries} boundaries have no marker edge; check the wire and the sample rate")]
    LostEdges { boundaries: usize },
    #[error("{edges} marker edges have no boundary; they are glitches, or the log lacks them")]
    StrayEdges { edges: usize },
    #[error("{boundaries} boundaries lie outside the capture, which started late or ended early")]
    OutsideCapture { boundaries: usize },
    #[error("the board restarted {times} times")]
    Restarted { times: usize },
    #[error("the capture shows no run id, so only timing ties it to this log")]
    RunIdNotSeen,
    #[error("spans nested too deeply to be marked, and count as part of their parents")]
    TooDeep,
    #[error("rail {rail} has {gaps} gaps, {missing_s:.6} s in all, which no figure includes")]
    Gaps { rail: String, gaps: u64, missing_s: f64 },
    #[error("rail {rail} clipped in {samples} samples, so its total is wrong; lower the gain")]
    Clipped { rail: String, samples: u64 },
    #[error("rail {rail} has no sleep reference window, so there are no net figures")]
    NoSleepReference { rail: String },
    #[error("{percent:.1}% of the energy on rail {rail} is unattributed")]
    Unattributed { rail: String, percent: f64 },
    #[error("{operation} lasts {samples:.1} samples and needs {MIN_SAMPLES}; sample faster")]
    TooShort { operation: String, samples: f64 },
    #[error("{instances} instances of {operation} could not be measured")]
    Unmeasured { operation: String, instances: usize },
}

pub(crate) fn warnings(
    energy: &Energy,
    never_measured: &BTreeMap<String, usize>,
    trace: &Trace,
    log: &Log,
) -> Vec<Warning> {
    let mut found = Vec::new();
    let mut warn = |applies: bool, warning: Warning| found.extend(applies.then_some(warning));

    let (frames, times) = (log.damaged_frames, log.boots.len().saturating_sub(1));
    let fit = energy.alignment;
    warn(frames > 0, Warning::DamagedFrames { frames });
    let (lost, rebuilt) = (fit.lost_frames, fit.rebuilt_frames);
    warn(lost > 0, Warning::LostFrames { lost, rebuilt });
    warn(fit.lost_edges > 0, Warning::LostEdges { boundaries: fit.lost_edges });
    warn(fit.stray_edges > 0, Warning::StrayEdges { edges: fit.stray_edges });
    // A meter is often armed after the board has started, which misses that one boundary.
    warn(fit.outside_capture > 1, Warning::OutsideCapture { boundaries: fit.outside_capture });
    warn(times > 0, Warning::Restarted { times });
    warn(fit.run_id.is_none(), Warning::RunIdNotSeen);
    warn(log.boots.iter().flatten().any(|boundary| boundary.too_deep), Warning::TooDeep);

    for (figures, captured) in energy.rails.iter().zip(&trace.rails) {
        let rail = || figures.name.clone();
        let (gaps, samples) = (captured.gaps, captured.total().clipped);
        let percent = 100.0 * figures.unattributed_mj / figures.total_mj;
        warn(gaps > 0, Warning::Gaps { rail: rail(), gaps, missing_s: captured.gap_s });
        warn(samples > 0, Warning::Clipped { rail: rail(), samples });
        warn(figures.sleep.is_none(), Warning::NoSleepReference { rail: rail() });
        warn(
            percent > NOTABLE_UNATTRIBUTED_PERCENT,
            Warning::Unattributed { rail: rail(), percent },
        );
    }
    for (name, operation) in &energy.operations {
        let (samples, instances) = (operation.samples_per_instance, operation.unmeasured);
        warn(operation.too_short, Warning::TooShort { operation: name.clone(), samples });
        warn(instances > 0, Warning::Unmeasured { operation: name.clone(), instances });
    }
    for (name, &instances) in never_measured {
        warn(true, Warning::Unmeasured { operation: name.clone(), instances });
    }
    found
}
