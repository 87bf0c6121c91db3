//! The adversary's hold on the network: what arrives, and when.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use eesmr_consensus::NodeId;
use rand::{RngExt, SeedableRng};

use crate::generate::{Rng, mutate};
use crate::scenario::{Delays, Fault, Scenario};

/// What happens next. `to` and `actor` number the replicas: the nodes, then the twins.
pub enum Action {
    Start { actor: usize },
    Deliver { from: NodeId, to: usize, bytes: Rc<[u8]> },
    Slot { actor: usize },
    FromHost { to: usize, bytes: Rc<[u8]> },
    ToHost { from: NodeId, bytes: Rc<[u8]> },
}

pub struct Air {
    delays: Delays,
    delta_us: u64,
    /// Just under Δ's share of one hop. A message that ties with a timer could count either way.
    pub hop_us: u64,
    rng: Rng,
    slow_links: u64,
    /// When each link last delivered; the host is one more end.
    link_busy_us: Vec<u64>,
    ends: usize,
    due: BinaryHeap<Reverse<(u64, usize)>>,
    actions: Vec<Option<Action>>,
    /// What waits for the first commit; `None` after it.
    ambush: Option<Vec<Action>>,
}

impl Air {
    pub fn new(scenario: &Scenario, hops: u64, actors: usize) -> Self {
        let (mut rng, delta_us) = (Rng::seed_from_u64(scenario.seed), scenario.config.delta_us);
        Self {
            delays: scenario.delays,
            delta_us,
            hop_us: delta_us * u64::from(scenario.stretch) / hops - 1,
            slow_links: rng.random(),
            rng,
            link_busy_us: vec![0; (actors + 1).pow(2)],
            ends: actors + 1,
            due: BinaryHeap::new(),
            actions: Vec::new(),
            ambush: Some(Vec::new()),
        }
    }

    pub fn host(&self) -> usize {
        self.ends - 1
    }

    pub fn next_us(&self) -> Option<u64> {
        self.due.peek().map(|&Reverse((due_us, _))| due_us)
    }

    pub fn pop(&mut self) -> Option<Action> {
        self.actions[self.due.pop()?.0.1].take()
    }

    pub fn schedule(&mut self, due_us: u64, action: Action) {
        self.due.push(Reverse((due_us, self.actions.len())));
        self.actions.push(Some(action));
    }

    /// Nodes start up to one hop apart.
    pub fn start_us(&mut self) -> u64 {
        if self.delays != Delays::Longest && self.rng.random() { self.hop_us } else { 0 }
    }

    /// The next slot of `actor`, if nodes send in slots.
    pub fn slot_us(&self, now_us: u64, actor: usize) -> Option<u64> {
        (self.delays == Delays::Slots).then(|| {
            let offset_us = self.slow_links.rotate_left(7 * actor as u32) % self.hop_us;
            now_us + self.hop_us - (now_us + offset_us) % self.hop_us
        })
    }

    /// Schedules what a correct node or the host sends: in order, and within one hop's time.
    pub fn carry(&mut self, now_us: u64, (from, to): (usize, usize), action: Action) {
        let link = from * self.ends + to;
        let delay_us = match self.delays {
            Delays::Longest => self.hop_us,
            Delays::Uniform => self.rng.random_range(0..=self.hop_us),
            Delays::Extremes => self.hop_us * u64::from(self.rng.random::<bool>()),
            Delays::SlowLinks => self.hop_us * (self.slow_links >> (link % 64) & 1),
            Delays::Slots => 0,
        };
        self.link_busy_us[link] = self.link_busy_us[link].max(now_us + delay_us);
        self.schedule(self.link_busy_us[link], action);
    }

    /// Schedules what a faulty node sends: at once, late, mutated or not at all. A correct
    /// node always hears its other twin late.
    pub fn carry_faulty(
        &mut self,
        now_us: u64,
        fault: &Fault,
        is_other_twin: bool,
        (to, bytes): (usize, &Rc<[u8]>),
    ) {
        let from = fault.node;
        if self.chance(fault.loss_percent) {
            return;
        }
        if let Some(waiting) = self.ambush.as_mut().filter(|_| is_other_twin && fault.ambush) {
            return waiting.push(Action::Deliver { from, to, bytes: bytes.clone() });
        }
        let is_late = (is_other_twin && !fault.ambush) || self.chance(fault.late_percent);
        let due_us = now_us + if is_late { self.lateness_us() } else { 0 };
        if self.chance(fault.mutation_percent) {
            let bytes = mutate(&mut self.rng, bytes).into();
            self.schedule(due_us, Action::Deliver { from, to, bytes });
        }
        self.schedule(due_us, Action::Deliver { from, to, bytes: bytes.clone() });
    }

    /// Ends the view while some nodes have committed a block and the rest have only locked it.
    pub fn spring_ambush(&mut self, now_us: u64) {
        for action in self.ambush.take().into_iter().flatten() {
            self.schedule(now_us, action);
        }
    }

    fn chance(&mut self, percent: u8) -> bool {
        percent > 0 && self.rng.random_range(0..100) < percent
    }

    /// Timers fire at multiples of Δ, so half of the delays end just around one.
    fn lateness_us(&mut self) -> u64 {
        if self.rng.random() {
            return self.rng.random_range(0..8 * self.delta_us);
        }
        self.rng.random_range(1..=6) * self.delta_us + self.rng.random_range(0..=4) - 3
    }
}
