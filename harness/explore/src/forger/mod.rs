//! An adversary that builds messages from nothing. It holds the keys of all faulty nodes, hears all
//! that is sent, and knows where each correct node stands.
//!
//! Most fields are drawn near what the target is waiting for, since a message far from that is
//! dropped unread. Any field may stray.
//!
//! Undoing a commit takes a dozen right moves in a row, which chance seldom gives. So one forger
//! in four follows a *plot*: it leads well until the first commit, ends the view at once, and then
//! signs only for the parent of the committed block.

mod errands;
mod lore;
mod moves;
pub mod wire;

use std::rc::Rc;

use eesmr_consensus::{Config, NodeId, NodeSet};
use rand::{RngExt, SeedableRng};

use self::lore::Lore;
use crate::conditions::Forgery;
use crate::generate::{Rng, pick};
use crate::scenario::Scenario;

pub struct Forger {
    config: Config,
    gang: NodeSet,
    /// Whose key signs what the gang has no key for.
    ringleader: NodeId,
    forgery: Forgery,
    rng: Rng,
    lore: Lore,
    plots: bool,
    /// Of the move that is being made.
    target: Target,
}

/// The correct node at which a move is aimed.
#[derive(Clone, Copy, Default)]
pub struct Target {
    pub node: NodeId,
    /// The view that it is in, or is preparing.
    pub view: u32,
    pub committed: u32,
    pub is_adrift: bool,
    /// By any correct node.
    pub most_committed: u32,
}

/// What one move sends.
#[derive(Default)]
pub struct Strike {
    pub messages: Vec<Rc<[u8]>>,
    pub to: NodeSet,
    pub for_host: Vec<(NodeId, Vec<u8>)>,
}

impl Forger {
    pub fn new(scenario: &Scenario, forgery: Forgery) -> Option<Self> {
        let gang: NodeSet = scenario.faults.iter().map(|fault| fault.node).collect();
        let ringleader = gang.iter().next()?;
        let mut rng = Rng::seed_from_u64(scenario.seed.rotate_left(17));
        Some(Self {
            config: scenario.config,
            gang,
            ringleader,
            forgery,
            plots: rng.random_ratio(1, 4),
            rng,
            target: Target::default(),
            lore: Lore::new(scenario.config),
        })
    }

    pub fn overhear(&mut self, sender: NodeId, message: &Rc<[u8]>) {
        if self.forgery.moves > 0 {
            self.lore.overhear(Some(sender), message);
        }
    }

    /// A correct node has set a timer. Says when to make a move, if at all: at once, at any time
    /// before it fires, or just around that or a few Δ earlier.
    pub fn plan(&mut self, now_us: u64, timer_us: u64, delta_us: u64) -> Option<u64> {
        if self.forgery.moves == 0 || self.rng.random_range(0..100) >= self.forgery.percent {
            return None;
        }
        let timer_us = timer_us.max(now_us);
        let early_us = delta_us * pick(&mut self.rng, &[0, 0, 0, 1, 2]);
        Some(match self.rng.random_range(0..4) {
            0 => now_us,
            1 => self.rng.random_range(now_us..=timer_us),
            2 => timer_us.saturating_sub(early_us + 1).max(now_us),
            _ => (timer_us + 1).saturating_sub(early_us).max(now_us),
        })
    }

    pub fn strike(&mut self, target: Target) -> Strike {
        let Some(moves) = self.forgery.moves.checked_sub(1) else { return Strike::default() };
        (self.forgery.moves, self.target) = (moves, target);
        let mut messages = Vec::new();
        for _ in 0..pick(&mut self.rng, &[1, 1, 2, 3]) {
            for message in self.make_move() {
                let message = message.into();
                self.lore.overhear(None, &message);
                messages.push(message);
            }
        }
        let others = NodeSet(self.rng.random());
        let others = pick(&mut self.rng, &[NodeSet::EMPTY, others, NodeSet::ALL]);
        let to = if self.plots { NodeSet::ALL } else { others.union(NodeSet::only(target.node)) };
        Strike { messages, to, for_host: self.lie_to_host() }
    }
}
