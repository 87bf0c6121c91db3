//! A block period and the rendezvous link: what a board is told, and how a host derives it.

use eesmr_consensus::{Config, Pace, SteadyDelta};
use eesmr_link::{Batch, Rendezvous, RendezvousError, Requirements, Schedule, Turns};
use serde::{Deserialize, Serialize};

use crate::{Setup, Workload};

/// A trial's timing beyond its [`Setup`]. The default changes nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pacing {
    /// On the rendezvous link its times leave out the roll calls and the sleep.
    pub pace: Pace,
    pub rendezvous: Option<Rendezvous>,
}

impl Pacing {
    /// For a link that never sleeps.
    pub fn new(pace: Pace) -> Self {
        Self { pace, rendezvous: None }
    }

    /// A board refuses exactly the pacings that fail this.
    pub fn suits(&self, setup: &Setup) -> bool {
        setup.workload == Workload::Consensus
            && self.pace.validate(&setup.consensus).is_ok()
            && self.pace.steady.is_some() == self.rendezvous.is_some()
            && self.rendezvous.is_none_or(|it| it.validate(&setup.schedule).is_ok())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RendezvousPlan {
    pub schedule: Schedule,
    pub pacing: Pacing,
    /// The Δ of a view change.
    pub delta_us: u64,
}

/// Plans `network` as a rendezvous link for a protocol, whose `delta_us` is not read.
///
/// `pace.period_us` is in real time, and `None` takes the shortest. `in_ring_order` says that every
/// node is heard by the f + 1 after it.
pub fn plan_rendezvous(
    network: &Requirements<'_>,
    in_ring_order: bool,
    config: &Config,
    pace: Pace,
) -> Result<RendezvousPlan, RendezvousError> {
    plan_rendezvous_in_bursts(network, None, 0, in_ring_order, config, pace)
}

/// As [`plan_rendezvous`], where losses come in spells that last `burst_us` on average, and
/// where slots may be out of place by `slot_skew_us`.
pub fn plan_rendezvous_in_bursts(
    network: &Requirements<'_>,
    burst_us: Option<u64>,
    slot_skew_us: u64,
    in_ring_order: bool,
    config: &Config,
    pace: Pace,
) -> Result<RendezvousPlan, RendezvousError> {
    let sizing = config.turn_sizing();
    let largest_message_bytes = config.sizing().largest_message_bytes;
    let loads = sizing.urgent_bytes.map(|load| {
        load.into_iter().filter(|&bytes| bytes > 0).collect::<heapless::Vec<usize, 3>>()
    });
    let turns = Turns::plan_in_bursts(
        &Requirements { largest_message_bytes, ..*network },
        burst_us,
        &loads.each_ref().map(|load| load.as_slice()),
        in_ring_order,
    )?
    .allowing_skew(slot_skew_us);

    let batch = |batch: eesmr_consensus::Batch| Batch { count: batch.count, bytes: batch.bytes };
    let steady_cycles = u64::from(turns.flood_cycles());
    let votes_cycles = u64::from(turns.backlog_cycles(&sizing.votes.map(batch)));
    let stages = sizing.stages.iter().map(|stage| turns.backlog_cycles(&stage.map(batch)));
    // A blame may wait a turn for each of the f + 1.
    let blame_cycles = steady_cycles + u64::from(config.faults) + 1;
    let delta_cycles = stages.map(u64::from).fold(blame_cycles, u64::max);
    let pace_with = |cycle_us: u64| {
        let mut paced = pace;
        paced.steady =
            Some(SteadyDelta::new(steady_cycles * cycle_us, cycle_us, votes_cycles * cycle_us));
        paced
    };

    // A block is proposed in the window's first cycle, and its last commit needs a cycle to fall in.
    let in_cycles = pace_with(1);
    let awake_cycles =
        in_cycles.shortest_period_us(config).max(in_cycles.commit_latency_us(config) + 1);
    let (schedule, rendezvous) =
        turns.schedule(awake_cycles.try_into().unwrap_or(u32::MAX), pace.period_us)?;
    let mut pace = pace_with(schedule.cycle_us());
    pace.period_us = Some(awake_cycles * schedule.cycle_us());
    Ok(RendezvousPlan {
        schedule,
        pacing: Pacing { pace, rendezvous: Some(rendezvous) },
        delta_us: delta_cycles * schedule.cycle_us(),
    })
}
