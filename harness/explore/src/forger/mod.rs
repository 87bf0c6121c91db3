//! An adversary that builds messages from nothing. It holds the keys of all faulty nodes, hears all
//! that is sent, and knows where each correct node stands.
//!
//! Most fields are drawn near what the target is waiting for, since a message far from that is
//! dropped unread. Any field may stray.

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
}

/// The correct node at which a move is aimed.
#[derive(Clone, Copy)]
pub struct Target {
    pub node: NodeId,
    /// The view that it is in, or is preparing.
    pub view: u32,
    pub committed: u32,
    pub is_adrift: bool,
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
        Some(Self {
            config: scenario.config,
            gang,
            ringleader,
            forgery,
            rng: Rng::seed_from_u64(scenario.seed.rotate_left(17)),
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
        self.forgery.moves = moves;
        let mut messages = Vec::new();
        for _ in 0..pick(&mut self.rng, &[1, 1, 2, 3]) {
            for message in self.make_move(target) {
                let message = message.into();
                self.lore.overhear(None, &message);
                messages.push(message);
            }
        }
        let others = NodeSet(self.rng.random());
        let others = pick(&mut self.rng, &[NodeSet::EMPTY, others, NodeSet::ALL]);
        let to = others.union(NodeSet::only(target.node));
        Strike { messages, to, for_host: self.lie_to_host(target) }
    }
}
