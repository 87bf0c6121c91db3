//! Runs one scenario in virtual time.

use std::rc::Rc;

use eesmr_consensus::{Batch, Command, Event, Host, NodeId, NodeSet, Outcome, Replica};

use crate::air::{Action, Air};
use crate::judge::{Judge, Violation};
use crate::scenario::{Fault, Scenario, ScenarioError};
use crate::stand_in::{self, StandIn};

/// How long a run goes on after the last correct node has reached the target, in Δ.
const AFTERMATH_DELTAS: u64 = 6;
const COMMANDS: u32 = 4;

/// What came of a scenario.
#[derive(Debug)]
pub struct Run {
    pub violation: Option<Violation>,
    /// Of view changes to a correct leader; 0 if there was none.
    pub longest_view_change_deltas: f64,
    /// By node. Twins are left out.
    pub nodes: Vec<NodeLog>,
    /// The commands that the host accepted, if blocks carry commands.
    pub outcomes: Vec<Outcome>,
}

#[derive(Debug, Default)]
pub struct NodeLog {
    /// Each with its time in µs.
    pub events: Vec<(u64, Event)>,
    pub signs: u64,
    pub verifies: u64,
    pub sent_messages: usize,
    pub sent_bytes: usize,
}

struct Actor<'m> {
    node: NodeId,
    replica: Replica<'m>,
    crypto: StandIn,
    fault: Option<Fault>,
    is_twin: bool,
    timeout_us: Option<u64>,
    has_slot: bool,
    view_quit: u32,
    log: NodeLog,
}

struct Network<'a> {
    scenario: &'a Scenario,
    now_us: u64,
    actors: Vec<Actor<'a>>,
    host: Host,
    air: Air,
    judge: Judge,
    backlog_bytes: usize,
    backlog_messages: usize,
}

impl Scenario {
    pub fn run(&self) -> Result<Run, ScenarioError> {
        self.run_with(&|_, _, _| {})
    }

    /// Calls `meddle` with the time, the node and its replica before each of the replica's inputs.
    pub fn run_with(&self, meddle: &Meddle<'_>) -> Result<Run, ScenarioError> {
        let hops = self.hops()?;
        let sizing = self.config.sizing();
        let twins = self.faults.iter().filter(|fault| fault.twin.is_some()).map(|fault| fault.node);
        let nodes: Vec<_> = (0..self.config.nodes).chain(twins).collect();
        // Exactly what the sizing asks for, so that a sizing that is too small shows.
        let mut memory = vec![0; nodes.len() * sizing.memory_bytes];
        let mut actors = Vec::with_capacity(nodes.len());
        for (&node, memory) in nodes.iter().zip(memory.chunks_mut(sizing.memory_bytes)) {
            actors.push(self.actor(node, actors.len() != usize::from(node), memory)?);
        }
        let most = |measure: fn(&Batch) -> usize| {
            sizing
                .backlogs
                .iter()
                .map(|moment| moment.iter().map(measure).sum())
                .fold(0, usize::max)
        };
        let network = Network {
            scenario: self,
            now_us: 0,
            host: Host::new(self.config, stand_in::hash),
            air: Air::new(self, hops, actors.len()),
            actors,
            judge: Judge::new(self.config, self.correct(), self.stretch > 1),
            backlog_bytes: most(|batch| batch.count * batch.bytes),
            backlog_messages: most(|batch| batch.count),
        };
        Ok(network.run(sizing.deadline_deltas * self.config.delta_us, meddle))
    }

    fn actor<'m>(
        &self,
        node: NodeId,
        is_twin: bool,
        memory: &'m mut [u8],
    ) -> Result<Actor<'m>, ScenarioError> {
        let fault = self.faults.iter().find(|fault| fault.node == node).copied();
        let mut replica = Replica::new(self.config, node, self.hearers[usize::from(node)], memory)?;
        replica.set_role(fault.and_then(|fault| fault.role));
        Ok(Actor {
            node,
            replica,
            crypto: StandIn::new(node, self.config.signature_bytes),
            fault,
            is_twin,
            timeout_us: None,
            has_slot: false,
            view_quit: 0,
            log: NodeLog::default(),
        })
    }
}

/// A test's hand in a run: see [`Scenario::run_with`].
pub type Meddle<'a> = dyn Fn(u64, NodeId, &mut Replica<'_>) + Sync + 'a;

impl Network<'_> {
    fn run(mut self, mut end_us: u64, meddle: &Meddle<'_>) -> Run {
        self.submit_commands();
        for actor in 0..self.actors.len() {
            let start_us = self.air.start_us();
            self.air.schedule(start_us, Action::Start { actor });
        }
        while self.judge.violation.is_none() && self.step(end_us, meddle) {
            if self.judge.all_finished() {
                end_us = end_us.min(self.now_us + AFTERMATH_DELTAS * self.scenario.config.delta_us);
            }
        }
        self.judge.on_end();
        let logs = self.actors.into_iter().filter(|actor| !actor.is_twin).map(|actor| NodeLog {
            signs: actor.crypto.signs,
            verifies: actor.crypto.verifies,
            ..actor.log
        });
        Run {
            violation: self.judge.violation,
            longest_view_change_deltas: self.judge.longest_view_change_deltas,
            nodes: logs.collect(),
            outcomes: std::iter::from_fn(|| self.host.poll_outcome()).collect(),
        }
    }

    /// Fills the pools before the start. A twin's pool differs, so its blocks do.
    fn submit_commands(&mut self) {
        if !self.scenario.config.options.clients {
            return;
        }
        let mut forger = Host::new(self.scenario.config, stand_in::hash);
        for id in 1..=4 * COMMANDS {
            if id <= COMMANDS {
                self.host.submit(0, Command { id, register: id as u16 % 2, amount: 10 });
            }
            forger.submit(0, Command { id, register: 9, amount: 1 });
        }
        for (source, is_twin) in [(&mut self.host, false), (&mut forger, true)] {
            while let Some(transmit) = source.poll_transmit() {
                for actor in self.actors.iter_mut().filter(|actor| actor.is_twin == is_twin) {
                    actor.replica.handle_host_message(0, &transmit.bytes, &mut actor.crypto);
                }
            }
        }
    }

    /// Does the next thing that is due by `end_us`, and says whether there was one.
    fn step(&mut self, end_us: u64, meddle: &Meddle<'_>) -> bool {
        let timeouts = self.actors.iter().map(|actor| actor.timeout_us);
        let candidates = timeouts.chain([self.host.poll_timeout(), self.air.next_us()]).zip(0..);
        let next = candidates.filter_map(|(due_us, source)| Some((due_us?, source))).min();
        let Some((due_us, source)) = next.filter(|&(due_us, _)| due_us <= end_us) else {
            return false;
        };
        self.now_us = self.now_us.max(due_us);
        let now_us = self.now_us;
        if source < self.actors.len() {
            self.drive(source, meddle, |replica, crypto| replica.handle_timeout(now_us, crypto));
        } else if source == self.air.host() {
            self.host.handle_timeout(now_us);
            self.flush_host();
        } else if let Some(action) = self.air.pop() {
            self.perform(action, meddle);
        }
        true
    }

    fn perform(&mut self, action: Action, meddle: &Meddle<'_>) {
        let now_us = self.now_us;
        match action {
            Action::Start { actor } => {
                self.drive(actor, meddle, |replica, crypto| replica.start(now_us, crypto));
            }
            Action::Deliver { from, to, bytes } => self.drive(to, meddle, |replica, crypto| {
                replica.handle_message(now_us, from, &bytes, crypto);
            }),
            Action::FromHost { to, bytes } => self.drive(to, meddle, |replica, crypto| {
                replica.handle_host_message(now_us, &bytes, crypto);
            }),
            Action::Slot { actor } => self.transmit(actor),
            Action::ToHost { from, bytes } => {
                self.host.handle_message(now_us, from, &bytes);
                self.flush_host();
            }
        }
    }

    fn drive(
        &mut self,
        index: usize,
        meddle: &Meddle<'_>,
        input: impl FnOnce(&mut Replica<'_>, &mut StandIn),
    ) {
        let (now_us, actor) = (self.now_us, &mut self.actors[index]);
        let (node, is_correct) = (actor.node, actor.fault.is_none());
        meddle(now_us, node, &mut actor.replica);
        input(&mut actor.replica, &mut actor.crypto);
        actor.timeout_us = actor.replica.poll_timeout();
        while let Some(event) = actor.replica.poll_event() {
            actor.log.events.push((now_us, event));
            if is_correct {
                self.judge.on_event(now_us, node, event);
                if matches!(event, Event::Committed { .. }) {
                    self.air.spring_ambush(now_us);
                }
            }
        }
        if is_correct && actor.replica.last_view_quit() > actor.view_quit {
            actor.view_quit += 1;
            self.judge.on_quit(now_us, node, actor.view_quit);
        }
        if is_correct && actor.replica.dropped_messages() > 0 {
            self.judge.flag(Violation::Overload { node });
        }
        while let Some(bytes) = actor.replica.poll_host_transmit() {
            let action = Action::ToHost { from: node, bytes: bytes.into() };
            self.air.carry(now_us, (index, self.air.host()), action);
        }
        if actor.has_slot || actor.replica.next_transmit_len().is_none() {
            return;
        }
        match self.air.slot_us(now_us, index).filter(|_| is_correct) {
            Some(slot_us) => {
                actor.has_slot = true;
                self.air.schedule(slot_us, Action::Slot { actor: index });
            }
            None => self.transmit(index),
        }
    }

    fn transmit(&mut self, index: usize) {
        let now_us = self.now_us;
        let Actor { node, fault, is_twin, .. } = self.actors[index];
        self.actors[index].has_slot = false;
        let backlog = || self.actors[index].replica.backlog();
        if fault.is_none()
            && (backlog().sum::<usize>() > self.backlog_bytes
                || backlog().count() > self.backlog_messages)
        {
            self.judge.flag(Violation::Overload { node });
        }
        while let Some((hearers, bytes)) = self.take_transmit(index) {
            let listeners = self.actors.iter().enumerate();
            for (to, hearer) in listeners.filter(|(_, actor)| hearers.contains(actor.node)) {
                let Some(fault) = &fault else {
                    let action = Action::Deliver { from: node, to, bytes: bytes.clone() };
                    self.air.carry(now_us, (index, to), action);
                    continue;
                };
                let is_other_twin = hearer.fault.is_none()
                    && fault.twin.is_some_and(|own| own.contains(hearer.node) != is_twin);
                self.air.carry_faulty(now_us, fault, is_other_twin, (to, &bytes));
            }
        }
    }

    fn take_transmit(&mut self, index: usize) -> Option<(NodeSet, Rc<[u8]>)> {
        let actor = &mut self.actors[index];
        let transmit = actor.replica.poll_transmit()?;
        actor.log.sent_messages += 1;
        actor.log.sent_bytes += transmit.bytes.len();
        let hearers = self.scenario.hearers[usize::from(actor.node)];
        Some((transmit.to.intersection(hearers), transmit.bytes.into()))
    }

    fn flush_host(&mut self) {
        while let Some(transmit) = self.host.poll_transmit() {
            let bytes: Rc<[u8]> = transmit.bytes.into();
            for (to, actor) in self.actors.iter().enumerate() {
                if transmit.to.contains(actor.node) {
                    let action = Action::FromHost { to, bytes: bytes.clone() };
                    self.air.carry(self.now_us, (self.air.host(), to), action);
                }
            }
        }
    }
}
