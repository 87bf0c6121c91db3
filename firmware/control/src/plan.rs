//! The link that a protocol needs.

use eesmr_consensus::Sizing;
use eesmr_link::{Batch, Plan, PlanError, Requirements};

/// Plans `network` for the protocol's messages, with the Δ of whichever backlog takes it longest.
pub fn plan_link(network: &Requirements<'_>, sizing: &Sizing) -> Result<Plan, PlanError> {
    plan_link_in_bursts(network, None, sizing)
}

/// As [`plan_link`], where losses come in spells that last `burst_us` on average.
pub fn plan_link_in_bursts(
    network: &Requirements<'_>,
    burst_us: Option<u64>,
    sizing: &Sizing,
) -> Result<Plan, PlanError> {
    let [first, rest @ ..] = sizing.backlogs.map(|backlog| {
        Requirements {
            steady_message_bytes: sizing.proposal_bytes,
            largest_message_bytes: sizing.largest_message_bytes,
            backlog: &backlog.map(|batch| Batch { count: batch.count, bytes: batch.bytes }),
            ..*network
        }
        .plan_in_bursts(burst_us)
    });
    rest.into_iter().try_fold(first?, |slowest, plan| {
        Ok(core::cmp::max_by_key(slowest, plan?, |plan| plan.sound_delta_us))
    })
}
