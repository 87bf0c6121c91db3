//! When nodes are out of range, and how much longer that makes a trial.

use std::time::Duration;

use eesmr_control::Outage;
use eesmr_yaml::Diagnostic;

use crate::expand::Variant;
use crate::file::{File, OutageEntry};
use crate::resolve::key;
use crate::{Trial, timing};

/// The blocks' time that a node is given to find its neighbours again and ask them for the chain.
const REJOINING_BLOCKS: u32 = 12;
/// Covers a command to a board, with its retries.
const SENDING_US: u64 = 15_000_000;
/// The link's clock can run fast by this many times the stated drift.
const DRIFTS: u64 = 4;

impl Trial {
    /// A node's outages in order, with those that overlap or touch joined into one.
    pub fn outages(&self, node: usize) -> Vec<Outage> {
        let entries: Vec<OutageEntry> = self.list("outages");
        let micros = |seconds: f64| (seconds * 1e6).round() as u64;
        let own = entries.iter().filter(|entry| usize::from(entry.node) == node);
        joined(own.map(|it| Outage::new(micros(it.at.0), micros(it.at.0 + it.length.0))).collect())
    }

    /// The times in which some node is away.
    fn disturbed(&self) -> Vec<Outage> {
        joined((0..self.nodes()).flat_map(|node| self.outages(node)).collect())
    }

    /// `length`, or until a node is back that would be away by then.
    pub(crate) fn past_outages(&self, length: Duration) -> Duration {
        let length_us = length.as_micros() as u64;
        let last = self.disturbed().into_iter().rfind(|outage| outage.from_us < length_us);
        length.max(Duration::from_micros(last.map_or(0, |outage| outage.until_us)))
    }
}

fn joined(mut outages: Vec<Outage>) -> Vec<Outage> {
    outages.sort_by_key(|outage| outage.from_us);
    outages.dedup_by(|next, kept| {
        let touches = next.from_us <= kept.until_us;
        if touches {
            kept.until_us = kept.until_us.max(next.until_us);
        }
        touches
    });
    outages
}

/// Checks each entry, before anything is derived from it.
pub(crate) fn check_entries(
    variant: &Variant<'_>,
    file: &File,
    nodes: u8,
) -> Result<(), Diagnostic> {
    for (index, entry) in file.outages.iter().flatten().enumerate() {
        let place = |name| key("outages").index(index).key(name);
        if entry.node >= nodes {
            let cause =
                format!("an outage is on node {}, but there are only {nodes} nodes", entry.node);
            let fix = format!("nodes count from 0, so use 0 to {}", nodes - 1);
            return Err(variant.error(place("node"), cause, fix));
        }
        let at = Some(entry.at).filter(|at| at.0 > 0.0);
        timing::duration(variant, place("at"), at, timing::LONGEST)?;
        timing::duration(variant, place("for"), Some(entry.length), timing::LONGEST)?;
    }
    Ok(())
}

/// Holds the outages against the finished trial.
pub(crate) fn check(
    variant: &Variant<'_>,
    file: &File,
    trial: &mut Trial,
) -> Result<(), Diagnostic> {
    let entries = file.outages.as_deref().unwrap_or_default();
    if entries.is_empty() {
        return Ok(());
    }
    if !trial.uses_radio() {
        let cause = "this protocol leaves the radio off, so an outage would change nothing".into();
        return Err(variant.error(
            key("outages"),
            cause,
            "remove `outages`, or set another `protocol`",
        ));
    }
    for node in 0..trial.nodes() {
        let outages = trial.outages(node);
        // The host sends each further one halfway between the two, by a clock of its own.
        for (ended, next) in outages.iter().zip(outages.iter().skip(Outage::HELD)) {
            let doubt_us = next.from_us / 1_000_000 * DRIFTS * u64::from(trial.schedule.drift_ppm);
            let least_us = 2 * (doubt_us + SENDING_US);
            if next.from_us - ended.until_us < least_us {
                let cause = format!(
                    "node {node} has over {} outages within {} s of {} s, which is more than a \
                     board can be told in time",
                    Outage::HELD,
                    least_us.div_ceil(1_000_000),
                    ended.until_us / 1_000_000,
                );
                let fix = "join or spread them, or state short losses as `burst`";
                return Err(variant.error(key("outages"), cause, fix));
            }
        }
    }
    let expected_s = trial.expected_duration().as_secs_f64();
    let late = entries.iter().filter(|entry| entry.at.0 >= expected_s).count();
    if late > 0 {
        trial.warnings.push(format!(
            "the trial should end after about {expected_s:.0} s, before {late} of its `outages` can \
             begin; raise `blocks`, or move them"
        ));
    }
    Ok(())
}

/// Lengthens the protocol's own `bound` by what outages and the losses of bursts may cost.
///
/// A node that is away may be the leader, or one of too few. So nothing need be committed meanwhile,
/// catching up may take as long again, and a view change may follow.
pub(crate) fn deadline(trial: &Trial, bound: Duration, delta_us: u64) -> Duration {
    let (disturbed, is_bursty) = (trial.disturbed(), trial.burst().is_some());
    if disturbed.is_empty() && !is_bursty {
        return bound;
    }
    let pace = trial.pacing().unwrap_or_default().pace;
    let config = eesmr_consensus::Config { delta_us, ..trial.consensus };
    let block_us = pace.period_us.unwrap_or(pace.commit_latency_us(&config));
    let recovery_us = block_us.saturating_mul(REJOINING_BLOCKS.into());
    let recovery = trial.board_time(recovery_us.saturating_add(pace.view_change_us(&config)));

    let failure = trial.node_failure().filter(|_| is_bursty).map_or(0.0, |(_, failure)| failure);
    let misses = (failure * trial.nodes() as f64).min(1.0) * f64::from(trial.proposals());
    let mut deadline = bound.saturating_add(recovery.saturating_mul(misses.ceil() as u32));
    for outage in disturbed {
        if Duration::from_micros(outage.from_us) < deadline {
            let length = Duration::from_micros(outage.until_us - outage.from_us);
            deadline = deadline.saturating_add(2 * length).saturating_add(recovery);
        }
    }
    deadline.min(timing::LONGEST.max(bound))
}
