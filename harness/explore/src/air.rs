//! The adversary's hold on the network: what arrives, and when.

use std::rc::Rc;

use eesmr_consensus::{Class, NodeId, NodeSet};
use rand::{RngExt, SeedableRng};

use crate::agenda::Agenda;
use crate::conditions::Loss;
use crate::generate::{Rng, mutate, pick};
use crate::lock_step::LockStep;
use crate::paced::{Hoard, PacedScenario};
use crate::scenario::{Delays, Fault};

/// What happens next. `to` and `actor` number the replicas: the nodes, then the twins.
pub enum Action {
    Start { actor: usize },
    Deliver { from: NodeId, to: usize, bytes: Rc<[u8]> },
    Slot { actor: usize },
    FromHost { to: usize, bytes: Rc<[u8]> },
    ToHost { from: NodeId, bytes: Rc<[u8]> },
    Burst { to: usize },
    Forge { to: usize },
    Command,
}

pub struct Air {
    delays: Delays,
    /// The steady state's.
    delta_us: u64,
    /// Just under that Δ's share of one hop. A message that ties with a timer could count either way.
    hop_us: u64,
    vote_hop_us: u64,
    view_change_hop_us: u64,
    has_classes: bool,
    pub lock_step: Option<LockStep>,
    rng: Rng,
    slow_links: u64,
    /// When each link last delivered; the host is one more end.
    link_busy_us: Vec<Busy>,
    ends: usize,
    agenda: Agenda<Action>,
    losses: Vec<Loss>,
    /// What waits for the first commit; `None` after it.
    ambush: Option<Vec<Action>>,
    hoards: Vec<Hoard>,
    /// What hoarding nodes keep from each replica.
    hoarded: Vec<Vec<Action>>,
}

#[derive(Clone, Copy, Default)]
struct Busy {
    urgent_us: u64,
    any_us: u64,
    errand_us: u64,
}

impl Air {
    pub fn new(paced: &PacedScenario, hops: u64, actors: usize) -> Self {
        let PacedScenario { scenario, pacing, conditions } = paced;
        let (mut rng, delta_us) = (Rng::seed_from_u64(scenario.seed), paced.steady_us());
        let (steady, stretch) = (pacing.pace.steady, u64::from(scenario.stretch));
        // With drift, a sixth of Δ is for the lag of slow nodes.
        let sixths = if paced.drift_ppm() > 0 { 5 } else { 6 };
        let share_us = |flood_us: u64| (flood_us * stretch * sixths / 6 / hops).saturating_sub(1);
        let lock_step = steady
            .filter(|_| pacing.lock_step)
            .map(|steady| LockStep::new(steady.turn_us * stretch, scenario.config.nodes));
        Self {
            delays: scenario.delays,
            delta_us,
            hop_us: lock_step.map_or(share_us(delta_us), |link| link.cycle_us - 2),
            vote_hop_us: share_us(steady.map_or(delta_us, |steady| steady.votes_us)),
            view_change_hop_us: share_us(scenario.config.delta_us),
            has_classes: steady.is_some(),
            lock_step,
            slow_links: rng.random(),
            rng,
            link_busy_us: vec![Busy::default(); (actors + 1).pow(2)],
            ends: actors + 1,
            agenda: Agenda::new(),
            losses: conditions.losses.clone(),
            ambush: Some(Vec::new()),
            hoards: pacing.hoards.clone(),
            hoarded: (0..actors).map(|_| Vec::new()).collect(),
        }
    }

    pub fn host(&self) -> usize {
        self.ends - 1
    }

    pub fn next_us(&self) -> Option<u64> {
        self.agenda.next_us()
    }

    pub fn pop(&mut self) -> Option<Action> {
        self.agenda.pop()
    }

    pub fn schedule(&mut self, due_us: u64, action: Action) {
        let is_turn = matches!(action, Action::Start { .. } | Action::Slot { .. });
        let due_us = due_us | u64::from(self.lock_step.is_some() && !is_turn);
        self.agenda.push(due_us, action);
    }

    /// Nodes start up to one hop apart.
    pub fn start_us(&mut self) -> u64 {
        let may_differ = self.delays != Delays::Longest && self.lock_step.is_none();
        if may_differ && self.rng.random() { self.hop_us } else { 0 }
    }

    /// The next slot of `actor`, if nodes send in slots.
    pub fn slot_us(&self, now_us: u64, actor: usize) -> Option<u64> {
        if let Some(link) = self.lock_step {
            return Some(link.next_turn_us(actor as NodeId, now_us));
        }
        (self.delays == Delays::Slots).then(|| {
            let offset_us = self.slow_links.rotate_left(7 * actor as u32) % self.hop_us;
            now_us + self.hop_us - (now_us + offset_us) % self.hop_us
        })
    }

    /// Schedules what a correct node or the host sends: within one hop's time for its class, and in
    /// order, except that an urgent message may overtake others, and any may overtake an errand.
    pub fn carry(&mut self, now_us: u64, (from, to): (usize, usize), class: Class, action: Action) {
        let link = from * self.ends + to;
        let is_urgent = class == Class::Urgent && self.has_classes;
        let hop_us = match class {
            Class::Urgent => self.hop_us,
            Class::BlockVote => self.vote_hop_us,
            _ => self.view_change_hop_us,
        };
        let delay_us = match self.delays {
            _ if self.lock_step.is_some() && to != self.host() => 0,
            Delays::Longest => hop_us,
            Delays::Uniform => self.rng.random_range(0..=hop_us),
            Delays::Extremes => hop_us * u64::from(self.rng.random::<bool>()),
            Delays::SlowLinks => hop_us * (self.slow_links >> (link % 64) & 1),
            Delays::Slots => 0,
        };
        let busy = &mut self.link_busy_us[link];
        let due_us = (now_us + delay_us).max(if is_urgent { busy.urgent_us } else { busy.any_us });
        if class == Class::Errand {
            busy.errand_us = busy.errand_us.max(due_us);
            let due_us = busy.errand_us;
            return self.schedule(due_us, action);
        }
        busy.any_us = busy.any_us.max(due_us);
        if is_urgent {
            busy.urgent_us = due_us;
        }
        self.schedule(due_us, action);
    }

    /// Decides whether a message is lost. If so, gives the lossy nodes at whose end it was.
    pub fn losers(&mut self, now_us: u64, from: NodeId, to: NodeId) -> NodeSet {
        let spells = self.losses.iter().filter(|loss| loss.covers(now_us, from, to));
        let struck = spells.filter(|loss| self.rng.random_range(0..100) < loss.percent);
        struck.map(|loss| loss.node).collect()
    }

    /// In lock step, what the host sends reaches all nodes at once, after this time.
    pub fn broadcast_us(&mut self) -> u64 {
        if self.lock_step.is_some() { self.rng.random_range(0..self.hop_us) } else { 0 }
    }

    /// Drops what a correct node has in flight.
    pub fn flush(&mut self, node: NodeId) {
        self.agenda
            .cancel(|action| matches!(action, Action::Deliver { from, .. } if *from == node));
        let to_nodes = usize::from(node) * self.ends..(usize::from(node) + 1) * self.ends - 1;
        self.link_busy_us[to_nodes].fill(Busy::default());
    }

    /// Says whether a faulty node keeps this message from the correct ones.
    pub fn is_hoarded(&mut self, node: NodeId, bytes: &[u8]) -> bool {
        let kind = bytes.first().and_then(|&kind| 1u8.checked_shl(kind.into())).unwrap_or(0);
        let mut hoards = self.hoards.iter_mut();
        let Some(hoard) = hoards.find(|hoard| hoard.node == node && hoard.kinds & kind != 0) else {
            return false;
        };
        let is_hoarded = hoard.after == 0;
        hoard.after = hoard.after.saturating_sub(1);
        is_hoarded
    }

    pub fn hoard(&mut self, from: NodeId, to: usize, bytes: &Rc<[u8]>) {
        self.hoarded[to].push(Action::Deliver { from, to, bytes: bytes.clone() });
    }

    /// A correct replica has set a timer. A burst may come just before or after it fires, or a few
    /// hops or Δs earlier, so that it is the relayed burst that meets the others' timers.
    pub fn plan_burst(&mut self, now_us: u64, to: usize, timer_us: u64) {
        if self.hoards.is_empty() || !self.rng.random_ratio(1, 3) {
            return;
        }
        let hop_us = self.lock_step.map_or(self.hop_us, |link| link.cycle_us);
        let step_us = pick(&mut self.rng, &[hop_us, self.delta_us]);
        let early_us = step_us * pick(&mut self.rng, &[0, 0, 0, 1, 1, 2, 3, 4, 5]);
        let due_us = (timer_us + pick(&mut self.rng, &[0, 0, 2])).saturating_sub(early_us + 1);
        self.schedule(due_us.max(now_us), Action::Burst { to });
    }

    pub fn burst(&mut self, now_us: u64, to: usize) {
        for action in std::mem::take(&mut self.hoarded[to]) {
            self.schedule(now_us, action);
        }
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
