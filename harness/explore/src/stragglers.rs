//! Judges the correct nodes that lose messages.

use eesmr_consensus::{Config, Hash, NodeId, NodeSet};

use crate::forger::wire::{ASK, Head, REPORT};
use crate::lapse::Lapse;
use crate::paced::PacedScenario;

pub struct Stragglers {
    config: Config,
    sound: NodeSet,
    faulty: usize,
    /// Whose commits define the chain: the sound nodes, or with none of those whoever is first.
    witnesses: NodeSet,
    /// Each block with the view in which it was first committed.
    chain: Vec<(Hash, u32)>,
    nodes: Vec<Straggler>,
    pub has_excused: bool,
}

struct Straggler {
    node: NodeId,
    commits: Vec<Commit>,
    /// How many of them are known to be on the chain.
    agreed: usize,
    /// The latest view of which it has lost a message, its own or another's.
    lost_in_view: u32,
    has_lost_errand: bool,
    /// It has left the chain for good, or cannot catch up, and counts as faulty.
    is_excused: bool,
}

struct Commit {
    hash: Hash,
    view: u32,
    is_by_reports: bool,
}

impl Stragglers {
    pub fn new(paced: &PacedScenario) -> Option<Self> {
        let (correct, sound) = (paced.scenario.correct(), paced.sound());
        let straggler = |node| Straggler {
            node,
            commits: Vec::new(),
            agreed: 0,
            lost_in_view: 0,
            has_lost_errand: false,
            is_excused: false,
        };
        (sound != correct).then(|| Self {
            config: paced.scenario.config,
            sound,
            faulty: paced.scenario.faults.len(),
            witnesses: if sound.is_empty() { correct } else { sound },
            chain: Vec::new(),
            nodes: correct.without(sound).iter().map(straggler).collect(),
            has_excused: false,
        })
    }

    fn find(&mut self, node: NodeId) -> Option<&mut Straggler> {
        self.nodes.iter_mut().find(|straggler| straggler.node == node)
    }

    pub fn on_loss(&mut self, node: NodeId, mut message: &[u8]) -> Option<()> {
        let (straggler, head) = (self.find(node)?, Head::read(&mut message)?);
        match head.kind {
            ASK | REPORT => straggler.has_lost_errand = true,
            _ => straggler.lost_in_view = straggler.lost_in_view.max(head.view),
        }
        Some(())
    }

    /// Takes the commits of all correct nodes.
    pub fn on_commit(
        &mut self,
        node: NodeId,
        (height, hash, view): (u32, Hash, u32),
        is_by_reports: bool,
    ) -> Result<(), Lapse> {
        if self.witnesses.contains(node) && height as usize == self.chain.len() + 1 {
            self.chain.push((hash, view));
        }
        if let Some(straggler) = self.find(node) {
            straggler.commits.push(Commit { hash, view, is_by_reports });
        }
        (0..self.nodes.len()).try_for_each(|place| self.compare(place))
    }

    fn compare(&mut self, place: usize) -> Result<(), Lapse> {
        let straggler = &mut self.nodes[place];
        let pairs = straggler.commits.iter().zip(&self.chain).skip(straggler.agreed);
        straggler.agreed += pairs.take_while(|(commit, (hash, _))| commit.hash == *hash).count();
        let straggler = &self.nodes[place];
        let is_decided = straggler.agreed < self.chain.len() && !straggler.is_excused;
        let Some(wrong) = straggler.commits.get(straggler.agreed).filter(|_| is_decided) else {
            return Ok(());
        };
        let (node, height) = (straggler.node, straggler.agreed as u32 + 1);
        if !self.excuses(straggler, wrong) {
            return Err(match wrong.is_by_reports {
                true => Lapse::WrongCatchUp { node, height },
                false => Lapse::WrongCommit { node, height },
            });
        }
        (self.nodes[place].is_excused, self.has_excused) = (true, true);
        Ok(())
    }

    /// docs/search.md has the reasons.
    fn excuses(&self, straggler: &Straggler, wrong: &Commit) -> bool {
        if self.sound.is_empty() {
            return false;
        }
        if !wrong.is_by_reports {
            let (_, decided_in_view) = self.chain[straggler.agreed];
            return straggler.lost_in_view >= wrong.view.min(decided_in_view);
        }
        let leader = self.config.leader(wrong.view);
        let has_leaders_word = leader != straggler.node && !self.sound.contains(leader);
        has_leaders_word && self.faulty >= 2 && straggler.has_lost_errand
    }

    /// The node is further behind than the others remember.
    pub fn give_up_on(&mut self, node: NodeId) {
        if let Some(straggler) = self.find(node) {
            straggler.is_excused = true;
        }
    }

    /// A node that has yet to reach the target.
    pub fn left_behind(&self) -> Option<Lapse> {
        let is_behind =
            |it: &&Straggler| !it.is_excused && it.commits.len() < self.config.blocks as usize;
        let Straggler { node, commits, .. } = self.nodes.iter().find(is_behind)?;
        Some(Lapse::LeftBehind { node: *node, committed: commits.len() as u32 })
    }
}
