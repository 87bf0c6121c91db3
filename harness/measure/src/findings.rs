//! Warnings about what was found in the samples.

use eesmr_capture::{AnalogSummary, Capture, Marker, Summary};

use crate::plan::Plan;

pub fn of_channels(capture: &Capture, summaries: &[Summary], plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::new();
    for (index, summary) in summaries.iter().enumerate() {
        let found = match summary {
            Summary::Analog(summary) => {
                let is_current = plan.wiring.rails.iter().any(|rail| rail.channel == index);
                of_analog(summary, is_current, capture.channels()[index].untimed.is_none())
            }
            Summary::Digital(summary) => {
                let is_marker =
                    matches!(plan.wiring.marker, Some(Marker::Digital(marker)) if marker == index);
                let count = summary.unknown;
                let unknown =
                    format!("has no known level in {count} places, where the level before is held");
                (is_marker && count > 0).then_some(unknown).into_iter().collect()
            }
        };
        warnings
            .extend(found.iter().map(|finding| format!("{} {finding}", capture.names([index]))));
    }
    warnings
}

fn of_analog(summary: &AnalogSummary, is_current: bool, is_timed: bool) -> Vec<String> {
    let AnalogSummary { impossible, clipped, gaps, gap_s, long_steps, flat_top, max, .. } =
        *summary;
    let mut found = Vec::new();
    if let Some(first_s) = summary.first_impossible_s {
        let first = if is_timed { format!("{first_s:.9} s") } else { format!("sample {first_s}") };
        found.push(format!("has {impossible} impossible values (not numbers, or out of range), the first at {first}; they are left out"));
    }
    if clipped > 0 {
        found.push(format!("clipped in {clipped} samples, which are left out, so the energy is too low; lower the gain"));
    }
    if let Some(first_s) = summary.first_gap_s.filter(|_| is_timed) {
        let remedy = if impossible + clipped < gaps {
            "; --max-step SECONDS allows longer steps between rows"
        } else {
            ""
        };
        found.push(format!("has {gaps} gaps, {gap_s:.9} s in all, the first at {first_s:.9} s; they are not integrated{remedy}"));
    }
    if long_steps > 0 && is_timed {
        found.push(format!("slows down for {long_steps} steps, which are integrated; --max-step SECONDS makes them gaps"));
    }
    if is_current && flat_top > 0 {
        found.push(format!("is flat at its maximum for at least {flat_top} samples and may have clipped, which would make the energy too low; --clip {max} leaves them out"));
    }
    if is_current && summary.integral < 0.0 {
        found.push("is negative on average; check the sensor's direction and its --offset".into());
    }
    found
}
