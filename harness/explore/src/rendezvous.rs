//! Gives a scenario the slots and the Δs that the rendezvous link plans for it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use eesmr_consensus::SteadyDelta;
use eesmr_link::{Batch, FRAGMENT_BYTES, Requirements, Tuning, Turns};

use crate::paced::PacedScenario;
use crate::scenario::{DELTA_US, Scenario, ring};

/// What a slot holds, in the link's steps.
pub struct Slots {
    turns: Turns,
    pub steps: u32,
    /// By the fragments in a message.
    message_steps: Vec<u32>,
}

/// All that decides a plan.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Needs {
    nodes: u8,
    k: u8,
    hops: u8,
    in_ring_order: bool,
    urgent_bytes: [[usize; 3]; 2],
    largest_bytes: usize,
}

/// A plan takes longer than a run, and a search needs few.
static PLANNED: Mutex<BTreeMap<Needs, Option<Arc<Slots>>>> = Mutex::new(BTreeMap::new());

impl Slots {
    /// `None` if the link cannot carry the messages of this valid scenario.
    pub fn of(scenario: &Scenario, hops: u64) -> Option<Arc<Self>> {
        let Scenario { config, hearers, .. } = scenario;
        let least = ring(config.nodes, config.faults + 1);
        let needs = Needs {
            nodes: config.nodes,
            k: hearers.iter().map(|heard| heard.len()).max()?.try_into().ok()?,
            hops: hops.try_into().ok()?,
            in_ring_order: least
                .iter()
                .zip(hearers)
                .all(|(next, &all)| next.without(all).is_empty()),
            urgent_bytes: config.turn_sizing().urgent_bytes,
            largest_bytes: config.sizing().largest_message_bytes,
        };
        let mut planned = PLANNED.lock().unwrap_or_else(PoisonError::into_inner);
        planned.entry(needs).or_insert_with(|| Self::plan(needs).map(Arc::new)).clone()
    }

    fn plan(needs: Needs) -> Option<Self> {
        let usual = Requirements::new(needs.nodes, needs.k, needs.largest_bytes);
        let requirements = Requirements { hops: needs.hops, tuning: Tuning::TUNED, ..usual };
        let loads: [Vec<_>; 2] =
            needs.urgent_bytes.map(|load| load.into_iter().filter(|&bytes| bytes > 0).collect());
        let turns =
            Turns::plan(&requirements, &[&loads[0], &loads[1]], needs.in_ring_order).ok()?;
        let sizes = 0..=needs.largest_bytes.div_ceil(FRAGMENT_BYTES);
        let message_steps = sizes.map(|size| turns.message_steps(size * FRAGMENT_BYTES)).collect();
        Some(Self { turns, steps: turns.slot_steps(), message_steps })
    }

    pub fn message_steps(&self, bytes: usize) -> u32 {
        let listed = self.message_steps.get(bytes.div_ceil(FRAGMENT_BYTES)).copied();
        listed.unwrap_or_else(|| self.turns.message_steps(bytes))
    }

    fn backlog_cycles<const N: usize>(&self, backlog: [eesmr_consensus::Batch; N]) -> u64 {
        let batches = backlog.map(|batch| Batch { count: batch.count, bytes: batch.bytes });
        self.turns.backlog_cycles(&batches).into()
    }
}

impl PacedScenario {
    /// The same scenario in lock step, with a cycle of [`DELTA_US`] and the Δs that a run would
    /// derive. `None` if a board could not run it.
    pub fn on_rendezvous(mut self) -> Option<Self> {
        let slots = Slots::of(&self.scenario, self.longest_path().ok()?)?;
        let config = &mut self.scenario.config;
        let (sizing, steady_cycles) = (config.turn_sizing(), u64::from(slots.turns.flood_cycles()));
        let blame_cycles = steady_cycles + u64::from(config.faults) + 1;
        let stages = sizing.stages.map(|stage| slots.backlog_cycles(stage));
        config.delta_us = stages.into_iter().fold(blame_cycles, u64::max) * DELTA_US;
        let votes_us = slots.backlog_cycles(sizing.votes) * DELTA_US;
        self.pacing.pace.steady =
            Some(SteadyDelta::new(steady_cycles * DELTA_US, DELTA_US, votes_us));
        self.pacing.lock_step = true;
        Some(self)
    }
}
