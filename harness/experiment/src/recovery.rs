//! Whether the boards have the memory to catch up after what a trial will lose.

use eesmr_consensus::Recovery;

use crate::Trial;

/// A trial of this many blocks is likely to lose a message, however good its link.
const LONG_BLOCKS: u32 = 100;
const LESS_MEMORY: &str = "use smaller blocks, shorter signatures or a lower `k`";

pub(crate) fn warning(trial: &Trial) -> Option<String> {
    if !trial.is_consensus() || !trial.uses_radio() {
        return None;
    }
    let outages = || (0..trial.nodes()).flat_map(|node| trial.outages(node));
    let kept = (0..trial.nodes()).filter_map(|node| history_blocks(trial, node)).min()?;
    if kept == 0 {
        let will_lose = outages().next().is_some()
            || trial.burst().is_some()
            || trial.consensus.blocks >= LONG_BLOCKS;
        return will_lose.then(|| {
            format!(
                "a board has no RAM left for catching up, so one lost message can stop a node for \
                 good; {LESS_MEMORY}"
            )
        });
    }
    let longest_s = outages().map(|it| it.until_us - it.from_us).max()? as f64 / 1e6;
    let share = (longest_s / trial.expected_duration().as_secs_f64()).min(1.0);
    let missed = (share * f64::from(trial.consensus.blocks)).round();
    (missed > kept.into()).then(|| {
        format!(
            "the longest outage spans about {missed} blocks, and a board has RAM for only its \
             latest {kept}, so that node may never catch up; shorten the outage, lengthen \
             `block_period`, or {LESS_MEMORY}"
        )
    })
}

fn history_blocks(trial: &Trial, node: usize) -> Option<u32> {
    let setup = trial.setup(node, 0);
    let memory_bytes = setup.recovery_bytes(&setup.check().ok()?);
    Some(Recovery::history_blocks(&setup.consensus, memory_bytes))
}
