//! Judges whether a run keeps the times that its pace promises.

use std::collections::BTreeMap;

use eesmr_consensus::{Config, Event, NodeId, NodeSet, Pace, Recovery, is_steady_proposal};
use serde::Serialize;

use crate::paced::PacedScenario;
use crate::referee::Instant;

const FIRST_STEADY_ROUND: u32 = 3;
/// A proposal's id is its view, and then this many bits of its round.
const ROUND_BITS: u32 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(tag = "kind", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mistiming {
    #[error("correct leader {node} did not propose height {height} as its next period began")]
    OffPeriod { node: NodeId, height: u32 },
    #[error("the first leader missed its period, and node {node} took over too late")]
    SlowSuccession { node: NodeId },
    #[error("node {node} committed height {height} more than the steady Δ after another")]
    CommitSkew { node: NodeId, height: u32 },
    #[error("node {node} quit view {view} more than the steady Δ after another")]
    QuitSkew { node: NodeId, view: u32 },
    #[error("node {node} committed a correct leader's block {height} after the stated latency")]
    SlowCommit { node: NodeId, height: u32 },
}

/// All times are those of exact clocks, but for a leader's periods, which it counts by its own.
pub struct Timekeeper {
    config: Config,
    pace: Pace,
    steady_us: u64,
    drift_ppm: u64,
    latency_us: u64,
    correct: NodeSet,
    started: Vec<Option<Instant>>,
    views_quit: Vec<u32>,
    first_quit_us: BTreeMap<u32, u64>,
    /// The steady blocks, by view and height.
    blocks: BTreeMap<(u32, u32), Block>,
    /// The view, round and time of the latest proposal of a correct leader.
    proposed: (u32, u32, u64),
    /// How many proposals of the first view have reached a correct node.
    first_view_proposals: u32,
    pub mistiming: Option<Mistiming>,
}

struct Block {
    proposed_us: u64,
    first_commit_us: Option<u64>,
}

impl Timekeeper {
    /// Only a scenario that has a pace or recovery, and a link that keeps to it, has times to keep.
    pub fn new(paced: &PacedScenario) -> Option<Self> {
        let (config, pace) = (paced.scenario.config, paced.pacing.pace);
        let latency_us = match paced.conditions.recovery() {
            Some(_) => Recovery::commit_latency_us(&config, &pace),
            None => pace.commit_latency_us(&config),
        };
        let has_times = pace != Pace::default() || paced.conditions.recovery().is_some();
        (has_times && !paced.is_safety_only()).then(|| Self {
            config,
            pace,
            steady_us: paced.steady_us(),
            drift_ppm: paced.drift_ppm().into(),
            latency_us,
            correct: paced.sound(),
            started: vec![None; config.nodes.into()],
            views_quit: vec![0; config.nodes.into()],
            first_quit_us: BTreeMap::new(),
            blocks: BTreeMap::new(),
            proposed: (0, 0, 0),
            first_view_proposals: 0,
            mistiming: None,
        })
    }

    /// A time stretched by so many drifts: one for a slow clock, and one for its allowance.
    fn with_drift(&self, time_us: u64, drifts: u64) -> u64 {
        time_us + time_us.div_ceil(1_000_000) * self.drift_ppm * drifts
    }

    fn check(&mut self, holds: bool, otherwise: Mistiming) {
        if !holds {
            self.mistiming.get_or_insert(otherwise);
        }
    }

    /// Takes the events of faulty nodes too, which tell what their messages are.
    pub fn on_event(&mut self, at: Instant, node: NodeId, event: Event) {
        let now_us = at.exact_us;
        match event {
            Event::Proposed { height, view, round } if round >= FIRST_STEADY_ROUND => {
                let block = Block { proposed_us: now_us, first_commit_us: None };
                self.blocks.entry((view, height)).or_insert(block);
                let is_same_batch = (self.proposed.0, self.proposed.1) == (view, round);
                if self.correct.contains(node) && !is_same_batch {
                    self.check_period(at, node, view, height);
                    self.proposed = (view, round, at.reading_us);
                }
            }
            _ if !self.correct.contains(node) => {}
            Event::ViewEntered { view: 1, .. } => self.started[usize::from(node)] = Some(at),
            Event::Accepted(id) if is_steady_proposal(id) && id >> ROUND_BITS == 1 => {
                let count = id % (1 << ROUND_BITS) + 1 - FIRST_STEADY_ROUND;
                self.first_view_proposals = self.first_view_proposals.max(count);
            }
            Event::Committed { height, view, .. } => self.on_commit(now_us, node, view, height),
            _ => {}
        }
    }

    pub fn on_quit(&mut self, now_us: u64, node: NodeId, view: u32) {
        self.views_quit[usize::from(node)] = view;
        let first_us = self.first_quit_us.entry(view).or_insert(now_us);
        let skew_us = now_us.abs_diff(*first_us);
        *first_us = now_us.min(*first_us);
        self.check(skew_us <= self.steady_us, Mistiming::QuitSkew { node, view });
    }

    fn check_period(&mut self, at: Instant, node: NodeId, view: u32, height: u32) -> Option<()> {
        let (period_us, started_us) =
            (self.pace.period_us?, self.started[usize::from(node)]?.reading_us);
        let now_us = at.reading_us;
        let (last_view, _, last_us) = self.proposed;
        let is_on_time = match view {
            _ if view == last_view => now_us == last_us + period_us,
            1 => now_us == started_us,
            _ => (now_us - started_us).is_multiple_of(period_us),
        };
        self.check(is_on_time, Mistiming::OffPeriod { node, height });
        let batch = u32::from(self.config.options.checkpoint_rounds);
        let has_missed = self.first_view_proposals * batch < self.config.blocks;
        if view == 2 && last_view != 2 && has_missed {
            let latest_start_us = self.started.iter().flatten().map(|it| it.exact_us).max()?;
            let missed_us = latest_start_us + u64::from(self.first_view_proposals) * period_us;
            let ready_us = missed_us + self.pace.view_change_us(&self.config);
            self.check(
                at.exact_us < self.with_drift(ready_us + period_us, 2),
                Mistiming::SlowSuccession { node },
            );
        }
        Some(())
    }

    fn on_commit(&mut self, now_us: u64, node: NodeId, view: u32, height: u32) {
        // A node that has quit the view commits its blocks only to make room for later ones.
        let is_in_view = self.views_quit[usize::from(node)] < view;
        let Some(block) = self.blocks.get_mut(&(view, height)).filter(|_| is_in_view) else {
            return;
        };
        let (proposed_us, first_us) = (block.proposed_us, block.first_commit_us.unwrap_or(now_us));
        block.first_commit_us = Some(first_us.min(now_us));
        let is_prompt = now_us <= proposed_us + self.with_drift(self.latency_us, 1);
        let is_excused = !self.correct.contains(self.config.leader(view));
        self.check(is_prompt || is_excused, Mistiming::SlowCommit { node, height });
        // A node that waits for a certificate commits up to that much later.
        let waited_us = self.latency_us - self.pace.commit_latency_us(&self.config);
        let is_together = now_us.abs_diff(first_us) <= self.steady_us + waited_us;
        self.check(is_together, Mistiming::CommitSkew { node, height });
    }
}
