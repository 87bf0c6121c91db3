//! Shows each judge what concerns it, and counts what a run exercises.
//!
//! A *sound* node is correct and loses nothing.

use std::collections::BTreeMap;

use eesmr_consensus::{ANSWERS_IN_A_ROW, Config, Event, Hash, NodeId, NodeSet, Notice, Recovery};

use crate::client::Client;
use crate::coverage::{Coverage, DEEP_PIPELINE};
use crate::judge::Judge;
use crate::lapse::Lapse;
use crate::paced::PacedScenario;
use crate::stragglers::Stragglers;
use crate::timekeeper::Timekeeper;

/// One moment at one node.
#[derive(Clone, Copy)]
pub struct Instant {
    pub true_us: u64,
    /// In lock step, the node's next turn.
    pub exact_us: u64,
    pub reading_us: u64,
}

pub struct Referee {
    config: Config,
    correct: NodeSet,
    pub sound: NodeSet,
    is_safety_only: bool,
    deep_blocks: u32,
    refill_us: u64,
    history_blocks: u32,
    pub judge: Judge,
    pub timekeeper: Option<Timekeeper>,
    stragglers: Option<Stragglers>,
    pub client: Option<Client>,
    /// By node.
    pub committed: Vec<u32>,
    pub adrift: NodeSet,
    /// By node and asker: when it first answered, and how often.
    answers: BTreeMap<(NodeId, NodeId), (u64, u64)>,
    /// The latest view that a correct node has quit, and what that was at the first loss.
    view_quit: u32,
    view_quit_at_loss: Option<u32>,
    /// Whether a faulty node went silent only after the first loss.
    has_late_fault: bool,
    acting: NodeSet,
    pub lapse: Option<Lapse>,
    pub coverage: Coverage,
}

impl Referee {
    pub fn new(paced: &PacedScenario, history_blocks: u32) -> Self {
        let (config, sound) = (paced.scenario.config, paced.sound());
        let mut judge = Judge::new(config, sound, paced.is_safety_only());
        judge.seeks_fork = !paced.conditions.is_default();
        Self {
            config,
            correct: paced.scenario.correct(),
            sound,
            is_safety_only: paced.is_safety_only(),
            deep_blocks: u32::from(DEEP_PIPELINE) * u32::from(config.options.checkpoint_rounds),
            refill_us: Recovery::refill_us(&config, &paced.pacing.pace),
            history_blocks,
            judge,
            timekeeper: Timekeeper::new(paced),
            stragglers: Stragglers::new(paced),
            client: Client::new(paced),
            committed: vec![0; config.nodes.into()],
            adrift: NodeSet::EMPTY,
            answers: BTreeMap::new(),
            view_quit: 0,
            view_quit_at_loss: None,
            has_late_fault: false,
            acting: NodeSet::EMPTY,
            lapse: None,
            coverage: Coverage {
                with_drift: (paced.true_drift_ppm() > 0).into(),
                ..Coverage::default()
            },
        }
    }

    pub fn has_verdict(&self) -> bool {
        !self.judge.looks_on() || self.lapse.is_some()
    }

    pub fn all_finished(&self) -> bool {
        self.judge.all_finished() && self.left_behind().is_none()
    }

    pub fn left_behind(&self) -> Option<Lapse> {
        self.stragglers.as_ref()?.left_behind()
    }

    pub fn flag(&mut self, lapse: Option<Lapse>) {
        if !self.is_safety_only {
            self.lapse = self.lapse.or(lapse);
        }
    }

    /// Beyond f faulty and lossy nodes, recovery is promised only under a correct leader who stays,
    /// and while no further node fails.
    pub fn excuse_excess_loss(&mut self) {
        let Some(view_quit) = self.view_quit_at_loss.filter(|_| self.sound.is_empty()) else {
            return;
        };
        let leader = self.config.leader(view_quit + 1);
        let is_stalled = matches!(self.lapse, Some(Lapse::LeftBehind { .. }));
        let is_hopeless = self.has_late_fault || (is_stalled && self.has_too_few_witnesses());
        if view_quit == self.view_quit && self.correct.contains(leader) && !is_hopeless {
            return;
        }
        self.coverage.with_no_promise = 1;
        match self.lapse {
            Some(Lapse::LeftBehind { .. }) => self.coverage.with_excused_stall = 1,
            Some(Lapse::WrongCommit { .. } | Lapse::WrongCatchUp { .. }) => {
                self.coverage.with_excused_fork = 1;
            }
            _ => return,
        }
        self.lapse = None;
    }

    /// Whether the block that the hindmost node needs rests on the word of too few to believe. A
    /// node keeps the leader's proposal only for the last block that it has committed.
    fn has_too_few_witnesses(&self) -> bool {
        let heights = || self.correct.iter().map(|node| self.committed[usize::from(node)]);
        let batch = u32::from(self.config.options.checkpoint_rounds);
        let beyond = heights().min().unwrap_or(0) + 2 * batch;
        let witnesses = heights().filter(|&height| height >= beyond).count();
        (1..usize::from(self.config.faults).max(2)).contains(&witnesses)
    }

    pub fn on_event(&mut self, at: Instant, node: NodeId, event: Event) {
        if let Some(timekeeper) = &mut self.timekeeper {
            timekeeper.on_event(at, node, event);
        }
        if self.sound.contains(node) {
            self.judge.on_event(at.true_us, node, event);
        }
        match event {
            Event::RoleActed(_) => {
                self.has_late_fault |= self.acting.insert(node) && self.view_quit_at_loss.is_some();
            }
            _ if !self.correct.contains(node) => {}
            Event::Committed { height, hash, view } => {
                self.on_commit(at, node, (height, hash, view));
            }
            Event::Proposed { height, .. } => {
                let in_flight = height.saturating_sub(self.committed[usize::from(node)]);
                self.coverage.with_deep_pipeline |= u64::from(in_flight >= self.deep_blocks);
            }
            _ => {}
        }
    }

    fn on_commit(&mut self, at: Instant, node: NodeId, commit: (u32, Hash, u32)) {
        let (height, _, view) = commit;
        self.committed[usize::from(node)] = height;
        self.coverage.most_blocks = self.coverage.most_blocks.max(height);
        // A node that is adrift commits nothing by its timers.
        let is_by_reports = self.adrift.contains(node);
        self.coverage.with_catching_up |= u64::from(is_by_reports);
        if let Some(stragglers) = &mut self.stragglers {
            let lapse = stragglers.on_commit(node, commit, is_by_reports).err();
            self.coverage.with_excused_commit = stragglers.has_excused.into();
            self.flag(lapse);
        }
        // Beyond the target a correct leader proposes nothing, so there is no better one to have.
        let is_watched = self.sound.contains(node) && height <= self.config.blocks;
        if let Some(client) = self.client.as_mut().filter(|_| is_watched) {
            let lapse = client.on_commit(at.true_us, node, view);
            self.flag(lapse);
        }
    }

    /// Takes those of correct nodes.
    pub fn on_quit(&mut self, at: Instant, node: NodeId, view: u32) {
        self.view_quit = self.view_quit.max(view);
        if !self.sound.contains(node) {
            return;
        }
        self.judge.on_quit(at.true_us, node, view);
        if let Some(timekeeper) = &mut self.timekeeper {
            timekeeper.on_quit(at.exact_us, node, view);
        }
    }

    /// Takes the notices of correct nodes.
    pub fn on_notice(&mut self, at: Instant, node: NodeId, notice: Notice) {
        match notice {
            Notice::Asked { .. } => {
                self.adrift.insert(node);
                self.flag(self.sound.contains(node).then_some(Lapse::NeedlessRequest { node }));
            }
            Notice::CaughtUp { .. } => self.adrift = self.adrift.without(NodeSet::only(node)),
            Notice::Answered { asker, .. } => {
                let (first_us, count) =
                    self.answers.entry((node, asker)).or_insert((at.reading_us, 0));
                *count += 1;
                // The first answer comes some time after the request that began the ration.
                let earned = (at.reading_us - *first_us).div_ceil(self.refill_us) + 1;
                let is_drained = *count > ANSWERS_IN_A_ROW + earned;
                self.flag(is_drained.then_some(Lapse::Drained { node, asker }));
            }
            Notice::BeyondHistory { height } => {
                let is_true =
                    self.coverage.most_blocks.saturating_sub(height) > self.history_blocks;
                if let Some(stragglers) = self.stragglers.as_mut().filter(|_| is_true) {
                    stragglers.give_up_on(node);
                    self.coverage.with_history_outrun = 1;
                }
            }
            Notice::Hasty { .. } => self.coverage.with_haste_blamed = 1,
            Notice::Censored { .. } => self.coverage.with_censorship_blamed = 1,
            _ => {}
        }
    }

    pub fn on_uplink(&mut self, node: NodeId, bytes: &[u8]) {
        let client = self.client.as_mut().filter(|_| self.sound.contains(node));
        let lapse = client.and_then(|client| client.on_uplink(node, bytes));
        self.flag(lapse);
    }

    /// `node` is the lossy one of the sender and the hearer.
    pub fn on_loss(&mut self, node: NodeId, message: &[u8]) {
        self.view_quit_at_loss.get_or_insert(self.view_quit);
        self.coverage.with_loss = 1;
        self.coverage.with_excess_loss = self.sound.is_empty().into();
        if let Some(stragglers) = &mut self.stragglers {
            stragglers.on_loss(node, message);
        }
    }
}
