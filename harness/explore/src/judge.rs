//! Judges a run from the events of its correct nodes.

use std::collections::BTreeMap;

use eesmr_consensus::{Config, Event, Hash, NodeId, NodeSet, Phase, Protocol};
use serde::Serialize;

#[derive(Clone, Debug, PartialEq, Serialize, thiserror::Error)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Violation {
    #[error("safety: node {node} committed another block at height {height} than an earlier node")]
    Safety { node: NodeId, height: u32 },
    #[error("progress: node {node} had committed only {committed} blocks by the deadline")]
    Progress { node: NodeId, committed: u32 },
    #[error("node {node} blamed or left view {view}, whose leader is correct")]
    CorrectLeaderDeposed { node: NodeId, view: u32 },
    #[error("node {node} took {deltas:.2}Δ to reach the steady state of view {view}")]
    SlowViewChange { node: NodeId, view: u32, deltas: f64 },
    #[error("node {node} ran out of memory, or queued more than its sizing allows")]
    Overload { node: NodeId },
}

pub struct Judge {
    config: Config,
    correct: NodeSet,
    /// Delays may exceed Δ, so nothing but safety can be asked.
    safety_only: bool,
    /// A lesser violation does not end the run, as a fork may follow from it.
    pub seeks_fork: bool,
    log: Vec<Hash>,
    committed: Vec<u32>,
    views: Vec<u32>,
    finished: NodeSet,
    first_quit_us: BTreeMap<u32, u64>,
    pub longest_view_change_deltas: f64,
    pub violation: Option<Violation>,
}

impl Judge {
    pub fn new(config: Config, correct: NodeSet, safety_only: bool) -> Self {
        Self {
            config,
            correct,
            safety_only,
            seeks_fork: false,
            log: Vec::new(),
            committed: vec![0; config.nodes.into()],
            views: vec![1; config.nodes.into()],
            finished: if config.blocks == 0 { correct } else { NodeSet::EMPTY },
            first_quit_us: BTreeMap::new(),
            longest_view_change_deltas: 0.0,
            violation: None,
        }
    }

    pub fn all_finished(&self) -> bool {
        self.finished == self.correct
    }

    pub fn flag(&mut self, violation: Violation) {
        if matches!(violation, Violation::Safety { .. }) && self.looks_on() {
            self.violation = Some(violation);
        } else if !self.safety_only {
            self.violation.get_or_insert(violation);
        }
    }

    /// Whether the run is to go on.
    pub fn looks_on(&self) -> bool {
        match self.violation {
            None => true,
            Some(Violation::Safety { .. }) => false,
            Some(_) => self.seeks_fork,
        }
    }

    pub fn on_quit(&mut self, now_us: u64, node: NodeId, view: u32) {
        self.first_quit_us.entry(view).or_insert(now_us);
        self.on_distrust(node, view);
    }

    pub fn on_event(&mut self, now_us: u64, node: NodeId, event: Event) {
        match event {
            Event::Committed { height, hash, .. } => self.on_commit(node, height, hash),
            Event::Blamed { view, .. } => self.on_distrust(node, view),
            Event::ViewEntered { view, .. } => self.views[usize::from(node)] = view,
            Event::PhaseChanged(Phase::Steady) => self.on_steady(now_us, node),
            _ => {}
        }
    }

    pub fn on_end(&mut self) {
        if let Some(node) = self.correct.without(self.finished).iter().next() {
            self.flag(Violation::Progress { node, committed: self.committed[usize::from(node)] });
        }
    }

    fn on_commit(&mut self, node: NodeId, height: u32, hash: Hash) {
        let committed = &mut self.committed[usize::from(node)];
        if self.log.len() == *committed as usize {
            self.log.push(hash);
        }
        let agrees = self.log[*committed as usize] == hash;
        *committed += 1;
        if !agrees || *committed != height {
            self.flag(Violation::Safety { node, height });
        }
        if height >= self.config.blocks {
            self.finished.insert(node);
        }
    }

    fn on_distrust(&mut self, node: NodeId, view: u32) {
        if self.correct.contains(self.config.leader(view)) {
            self.flag(Violation::CorrectLeaderDeposed { node, view });
        }
    }

    /// Table 3 of the paper bounds a view change to a correct leader. The time runs from the first
    /// correct node's quitting.
    fn on_steady(&mut self, now_us: u64, node: NodeId) {
        let view = self.views[usize::from(node)];
        let Some(quit_us) = self.first_quit_us.get(&(view - 1)) else { return };
        if self.correct.contains(self.config.leader(view)) {
            let deltas = (now_us - quit_us) as f64 / self.config.delta_us as f64;
            self.longest_view_change_deltas = self.longest_view_change_deltas.max(deltas);
            if deltas > if self.config.protocol == Protocol::SyncHotstuff { 14.0 } else { 21.0 } {
                self.flag(Violation::SlowViewChange { node, view, deltas });
            }
        }
    }
}
