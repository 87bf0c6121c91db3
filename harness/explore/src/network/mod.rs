//! Runs one scenario in virtual time.

mod sending;

use std::rc::Rc;
use std::sync::Arc;

use eesmr_consensus::{
    Batch, Class, Command, Event, Host, NodeId, Notice, Outcome, Recovery, Replica,
};

use crate::actor::Actor;
use crate::air::{Action, Air};
use crate::copies::Copies;
use crate::forger::Forger;
use crate::judge::Violation;
use crate::lapse::Lapse;
use crate::paced::{PacedError, PacedRun, PacedScenario};
use crate::referee::{Instant, Referee};
use crate::rendezvous::Slots;
use crate::scenario::{Scenario, ScenarioError};
use crate::stand_in::{self, StandIn};

/// How long a run goes on after the last correct node has reached the target, in Δ.
const AFTERMATH_DELTAS: u64 = 6;
const COMMANDS: u32 = 4;
/// Far more than a flood of every message among 64 nodes takes.
const MOST_STEPS_IN_AN_INSTANT: u32 = 20_000_000;
const NEVER: u64 = u64::MAX;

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

/// A test's hand in a run: see [`Scenario::run_with`].
pub type Meddle<'a> = dyn Fn(u64, NodeId, &mut Replica<'_>) + Sync + 'a;

/// A search has no use for the nodes' events and notices.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Logs {
    Keep,
    Drop,
}

struct Network<'a> {
    paced: &'a PacedScenario,
    meddle: Option<&'a Meddle<'a>>,
    logs: Logs,
    now_us: u64,
    actors: Vec<Actor<'a>>,
    /// When each actor's timer fires, and then the host's.
    timers_us: Vec<u64>,
    host: Host,
    air: Air,
    /// In lock step.
    slots: Option<Arc<Slots>>,
    copies: Option<Copies>,
    forger: Option<Forger>,
    referee: Referee,
    notices: Vec<(u64, NodeId, Notice)>,
    backlog_bytes: usize,
    backlog_messages: usize,
}

impl Scenario {
    pub fn run(&self) -> Result<Run, ScenarioError> {
        self.run_with(&|_, _, _| {})
    }

    /// Calls `meddle` with the time, the node and its replica before each of the replica's inputs.
    pub fn run_with(&self, meddle: &Meddle<'_>) -> Result<Run, ScenarioError> {
        let paced = PacedScenario::from(self.clone());
        Ok(paced.run_over(self.hops()?, None, Some(meddle), Logs::Keep)?.run)
    }
}

impl PacedScenario {
    pub fn run(&self) -> Result<PacedRun, PacedError> {
        self.run_as(None, Logs::Keep)
    }

    /// See [`Scenario::run_with`].
    pub fn run_with(&self, meddle: &Meddle<'_>) -> Result<PacedRun, PacedError> {
        self.run_as(Some(meddle), Logs::Keep)
    }

    pub(crate) fn run_as(
        &self,
        meddle: Option<&Meddle<'_>>,
        logs: Logs,
    ) -> Result<PacedRun, PacedError> {
        let hops = self.hops()?;
        let slots = || self.pacing.pace.steady.and(Slots::of(&self.scenario, hops));
        let slots = self.pacing.lock_step.then(|| slots().ok_or(PacedError::Slots)).transpose()?;
        Ok(self.run_over(hops, slots, meddle, logs)?)
    }

    fn run_over(
        &self,
        hops: u64,
        slots: Option<Arc<Slots>>,
        meddle: Option<&Meddle<'_>>,
        logs: Logs,
    ) -> Result<PacedRun, ScenarioError> {
        let (config, cast) = (self.scenario.config, self.cast());
        let (sizing, air) = (config.sizing(), Air::new(self, hops, cast.len()));
        // Exactly what the sizing asks for, so that a sizing that is too small shows.
        let actor_bytes = sizing.memory_bytes + self.recovery_bytes();
        let mut memory = vec![0; cast.len() * actor_bytes];
        let mut actors = Vec::with_capacity(cast.len());
        for (part, memory) in cast.into_iter().enumerate().zip(memory.chunks_mut(actor_bytes)) {
            let memory = memory.split_at_mut(sizing.memory_bytes);
            actors.push(self.actor(part, air.lock_step, memory)?);
        }
        let most = |measure: fn(&Batch) -> usize| {
            let moments = sizing.backlogs.iter();
            moments.map(|moment| moment.iter().map(measure).sum()).fold(0, usize::max)
        };
        let network = Network {
            paced: self,
            meddle,
            logs,
            now_us: 0,
            timers_us: vec![NEVER; actors.len() + 1],
            copies: self
                .conditions
                .drops_copies
                .then(|| Copies::new(actors.len(), self.steady_us())),
            referee: Referee::new(self, actors[0].replica.history_blocks()),
            actors,
            host: Host::new(config, stand_in::hash),
            air,
            slots,
            forger: self.conditions.forgery.and_then(|it| Forger::new(&self.scenario, it)),
            notices: Vec::new(),
            backlog_bytes: most(|batch| batch.count * batch.bytes),
            backlog_messages: most(|batch| batch.count),
        };
        Ok(network.run())
    }

    /// When the sound nodes must have reached the target.
    fn deadline_us(&self) -> u64 {
        Recovery::new(self.drift_ppm()).deadline_us(&self.scenario.config, &self.pacing.pace)
    }

    /// When the lossy nodes must have: a whole run after the losses, and the time for requests.
    fn last_deadline_us(&self) -> u64 {
        let (config, pace) = (&self.scenario.config, &self.pacing.pace);
        let reports = config.blocks.div_ceil(Recovery::proposals_per_report(config));
        let requests_us = Recovery::refill_us(config, pace).saturating_mul(u64::from(reports) + 8);
        let runs_us = self.deadline_us().saturating_mul(2);
        self.conditions.losses_end_us().saturating_add(runs_us).saturating_add(requests_us)
    }
}

impl Network<'_> {
    fn run(mut self) -> PacedRun {
        self.fill_pools();
        for actor in 0..self.actors.len() {
            let start_us = self.air.start_us();
            self.air.schedule(start_us, Action::Start { actor });
        }
        self.run_until(self.paced.deadline_us());
        if self.referee.lapse.is_none() {
            self.referee.judge.on_end();
        }
        if self.referee.judge.violation.is_none() && !self.referee.all_finished() {
            self.run_until(self.paced.last_deadline_us());
            self.referee.flag(self.referee.left_behind());
        }
        self.referee.excuse_excess_loss();
        let logs = self.actors.into_iter().filter(|actor| !actor.is_twin).map(|actor| NodeLog {
            signs: actor.crypto.signs,
            verifies: actor.crypto.verifies,
            ..actor.log
        });
        let Referee { judge, timekeeper, lapse, mut coverage, .. } = self.referee;
        let run = Run {
            violation: judge.violation,
            longest_view_change_deltas: judge.longest_view_change_deltas,
            nodes: logs.collect(),
            outcomes: std::iter::from_fn(|| self.host.poll_outcome()).collect(),
        };
        coverage.commands_accepted = run.outcomes.len() as u64;
        let mistiming = timekeeper.and_then(|keeper| keeper.mistiming);
        PacedRun { run, mistiming, lapse, notices: self.notices, coverage }
    }

    fn run_until(&mut self, mut end_us: u64) {
        let aftermath_us = AFTERMATH_DELTAS * self.paced.scenario.config.delta_us;
        let (mut instant_us, mut steps) = (self.now_us, 0);
        while !self.referee.has_verdict() && self.step(end_us.min(NEVER - 1)) {
            if self.referee.all_finished() {
                end_us = end_us.min(self.now_us + aftermath_us);
            }
            steps = if instant_us == self.now_us { steps + 1 } else { 0 };
            instant_us = self.now_us;
            if steps > MOST_STEPS_IN_AN_INSTANT {
                self.referee.lapse = Some(Lapse::Livelock);
            }
        }
    }

    /// A twin's pool differs, so its blocks do. A stream of commands takes the place of the nodes'.
    fn fill_pools(&mut self) {
        let config = self.paced.scenario.config;
        if !config.options.clients {
            return;
        }
        let has_stream = self.referee.client.is_some();
        if has_stream {
            self.air.schedule(0, Action::Command);
        }
        for id in (1..=COMMANDS).filter(|_| !has_stream) {
            self.host.submit(0, Command { id, register: id as u16 % 2, amount: 10 });
        }
        let mut rival = Host::new(config, stand_in::hash);
        for id in (1..=4 * COMMANDS).filter(|_| self.actors.len() > config.nodes.into()) {
            rival.submit(0, Command { id, register: 9, amount: 1 });
        }
        for (source, is_twin) in [(&mut self.host, false), (&mut rival, true)] {
            while let Some(transmit) = source.poll_transmit() {
                for actor in self.actors.iter_mut().filter(|actor| actor.is_twin == is_twin) {
                    actor.replica.handle_host_message(0, &transmit.bytes, &mut actor.crypto);
                }
            }
        }
    }

    /// Does the next thing that is due by `end_us`, and says whether there was one. Timers go
    /// before messages of the same instant.
    fn step(&mut self, end_us: u64) -> bool {
        let timer_us = self.timers_us.iter().copied().fold(NEVER, u64::min);
        let due_us = timer_us.min(self.air.next_us().unwrap_or(NEVER));
        if due_us > end_us {
            return false;
        }
        self.now_us = self.now_us.max(due_us);
        if due_us < timer_us {
            if let Some(action) = self.air.pop() {
                self.perform(action);
            }
        } else if let Some(actor) = (0..self.actors.len()).find(|&it| self.timers_us[it] == due_us)
        {
            self.drive(actor, |replica, clock_us, crypto| replica.handle_timeout(clock_us, crypto));
        } else {
            self.host.handle_timeout(self.now_us);
            self.flush_host();
        }
        true
    }

    fn perform(&mut self, action: Action) {
        let now_us = self.now_us;
        match action {
            Action::Start { actor } => {
                self.drive(actor, |replica, clock_us, crypto| replica.start(clock_us, crypto));
            }
            Action::Deliver { from, to, bytes } => _ = self.deliver(from, to, &bytes),
            Action::FromHost { to, bytes } => {
                self.drive(to, |replica, clock_us, crypto| {
                    replica.handle_host_message(clock_us, &bytes, crypto);
                });
            }
            Action::Slot { actor } => self.transmit(actor),
            Action::Burst { to } => self.air.burst(now_us, to),
            Action::Forge { to } => self.forge(to),
            Action::ToHost { from, bytes } => {
                self.host.handle_message(now_us, from, &bytes);
                self.flush_host();
            }
            Action::Command => {
                let Some(client) = &mut self.referee.client else { return };
                client.submit(now_us, &mut self.host);
                let next_us = now_us.saturating_add(client.stream.interval_us);
                if !self.referee.judge.all_finished() {
                    self.air.schedule(next_us, Action::Command);
                }
                self.flush_host();
            }
        }
    }

    /// Says whether the message had any effect.
    fn deliver(&mut self, from: NodeId, to: usize, bytes: &Rc<[u8]>) -> bool {
        if self.is_copy(to, bytes) {
            return false;
        }
        let lossy = self.air.losers(self.now_us, from, self.actors[to].node);
        for node in lossy.iter() {
            self.referee.on_loss(node, bytes);
        }
        let is_taken = lossy.is_empty()
            && self.drive(to, |replica, clock_us, crypto| {
                replica.handle_message(clock_us, from, bytes, crypto);
            });
        if let Some(copies) = self.copies.as_mut().filter(|_| is_taken) {
            copies.note(self.now_us, to, bytes);
        }
        is_taken
    }

    fn is_copy(&self, to: usize, bytes: &[u8]) -> bool {
        self.copies.as_ref().is_some_and(|copies| copies.is_copy(self.now_us, to, bytes))
    }

    /// Gives a replica an input, and says whether it logged, queued or scheduled anything.
    fn drive(
        &mut self,
        index: usize,
        input: impl FnOnce(&mut Replica<'_>, u64, &mut StandIn),
    ) -> bool {
        let actor = &mut self.actors[index];
        let exact_us = actor.clock.exact_us(self.now_us);
        let reading_us = actor.clock.reading_us(exact_us);
        if let Some(meddle) = self.meddle {
            meddle(reading_us, actor.node, &mut actor.replica);
        }
        input(&mut actor.replica, reading_us, &mut actor.crypto);
        self.follow_up(index, Instant { true_us: self.now_us, exact_us, reading_us })
    }

    fn follow_up(&mut self, index: usize, at: Instant) -> bool {
        let has_new_timer = self.reset_timer(index, at);
        let actor = &mut self.actors[index];
        let node = actor.node;
        if actor.replica.poll_flush() && actor.fault.is_none() {
            actor.half_sent = None;
            self.air.flush(node);
        }
        while let Some(bytes) = actor.replica.poll_host_transmit() {
            self.referee.on_uplink(node, bytes);
            let action = Action::ToHost { from: node, bytes: bytes.into() };
            self.air.carry(at.true_us, (index, self.air.host()), Class::Urgent, action);
        }
        let has_logged = self.observe(index, at);
        self.await_slot(index, at.true_us) || has_logged || has_new_timer
    }

    fn reset_timer(&mut self, index: usize, at: Instant) -> bool {
        let actor = &mut self.actors[index];
        let timeout_us = actor.replica.poll_timeout();
        if timeout_us == actor.timeout_us && self.timers_us[index] > at.true_us {
            return false;
        }
        actor.timeout_us = timeout_us;
        let fires_us = timeout_us.map_or(NEVER, |due_us| actor.clock.fires_us(due_us, at.exact_us));
        let is_new = std::mem::replace(&mut self.timers_us[index], fires_us) != fires_us;
        if is_new && fires_us != NEVER && actor.fault.is_none() {
            self.air.plan_burst(at.true_us, index, fires_us);
            self.plan_forgery(index, fires_us);
        }
        is_new
    }

    /// Shows the referee what a replica has just done, and says whether there was an event.
    fn observe(&mut self, index: usize, at: Instant) -> bool {
        let (actor, keeps_logs) = (&mut self.actors[index], self.logs == Logs::Keep);
        let (node, is_correct) = (actor.node, actor.fault.is_none());
        let (mut has_event, mut has_committed) = (false, false);
        while let Some(event) = actor.replica.poll_event() {
            if keeps_logs {
                actor.log.events.push((at.exact_us, event));
            }
            self.referee.on_event(at, node, event);
            has_event = true;
            has_committed |= matches!(event, Event::Committed { .. });
        }
        if !is_correct {
            return has_event;
        }
        while let Some(notice) = actor.replica.poll_notice() {
            if keeps_logs {
                self.notices.push((at.exact_us, node, notice));
            }
            self.referee.on_notice(at, node, notice);
        }
        if actor.replica.last_view_quit() > actor.view_quit {
            actor.view_quit = actor.replica.last_view_quit();
            self.referee.on_quit(at, node, actor.view_quit);
        }
        if actor.replica.dropped_messages() > 0 {
            self.referee.judge.flag(Violation::Overload { node });
        }
        if has_committed {
            self.air.spring_ambush(at.true_us);
            self.plan_forgery(index, at.true_us);
        }
        has_event
    }
}
