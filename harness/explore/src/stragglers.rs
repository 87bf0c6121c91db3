//! Judges the correct nodes that lose messages.

use eesmr_consensus::{Hash, NodeId, NodeSet};

use crate::lapse::Lapse;
use crate::paced::PacedScenario;

pub struct Stragglers {
    target: u32,
    /// Whose commits define the chain: the sound nodes, or with none of those whoever is first.
    witnesses: NodeSet,
    chain: Vec<Hash>,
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
    /// It has left the chain for good, or cannot catch up, and counts as faulty.
    is_excused: bool,
}

struct Commit {
    hash: Hash,
    is_by_reports: bool,
    is_excusable: bool,
}

impl Stragglers {
    pub fn new(paced: &PacedScenario) -> Option<Self> {
        let (correct, sound) = (paced.scenario.correct(), paced.sound());
        let straggler = |node| Straggler {
            node,
            commits: Vec::new(),
            agreed: 0,
            lost_in_view: 0,
            is_excused: false,
        };
        (sound != correct).then(|| Self {
            target: paced.scenario.config.blocks,
            witnesses: if sound.is_empty() { correct } else { sound },
            chain: Vec::new(),
            nodes: correct.without(sound).iter().map(straggler).collect(),
            has_excused: false,
        })
    }

    fn find(&mut self, node: NodeId) -> Option<&mut Straggler> {
        self.nodes.iter_mut().find(|straggler| straggler.node == node)
    }

    pub fn on_loss(&mut self, node: NodeId, view: u32) {
        if let Some(straggler) = self.find(node) {
            straggler.lost_in_view = straggler.lost_in_view.max(view);
        }
    }

    /// Takes the commits of all correct nodes.
    pub fn on_commit(
        &mut self,
        node: NodeId,
        (height, hash, view): (u32, Hash, u32),
        is_by_reports: bool,
    ) -> Result<(), Lapse> {
        if self.witnesses.contains(node) && height as usize == self.chain.len() + 1 {
            self.chain.push(hash);
        }
        let has_sound_nodes = !self.witnesses.contains(node);
        if let Some(straggler) = self.find(node) {
            // Only a node that missed part of a view can have missed its end or its equivocation.
            let is_excusable = has_sound_nodes && straggler.lost_in_view >= view;
            straggler.commits.push(Commit { hash, is_by_reports, is_excusable });
        }
        for straggler in self.nodes.iter_mut().filter(|straggler| !straggler.is_excused) {
            straggler.compare(&self.chain)?;
            self.has_excused |= straggler.is_excused;
        }
        Ok(())
    }

    /// The node is further behind than the others remember.
    pub fn give_up_on(&mut self, node: NodeId) {
        if let Some(straggler) = self.find(node) {
            straggler.is_excused = true;
        }
    }

    /// A node that has yet to reach the target.
    pub fn left_behind(&self) -> Option<Lapse> {
        let is_behind = |it: &&Straggler| !it.is_excused && it.commits.len() < self.target as usize;
        let Straggler { node, commits, .. } = self.nodes.iter().find(is_behind)?;
        Some(Lapse::LeftBehind { node: *node, committed: commits.len() as u32 })
    }
}

impl Straggler {
    fn compare(&mut self, chain: &[Hash]) -> Result<(), Lapse> {
        for (commit, hash) in self.commits.iter().zip(chain).skip(self.agreed) {
            let (node, height) = (self.node, self.agreed as u32 + 1);
            match commit {
                _ if commit.hash == *hash => self.agreed += 1,
                Commit { is_by_reports: true, .. } => {
                    return Err(Lapse::WrongCatchUp { node, height });
                }
                Commit { is_excusable: false, .. } => {
                    return Err(Lapse::WrongCommit { node, height });
                }
                _ => {
                    self.is_excused = true;
                    break;
                }
            }
        }
        Ok(())
    }
}
