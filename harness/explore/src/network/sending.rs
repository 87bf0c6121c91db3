//! What replicas, the host and the forger send.

use std::rc::Rc;

use eesmr_consensus::{Class, NodeId, NodeSet};

use super::{NEVER, Network};
use crate::actor::Actor;
use crate::air::Action;
use crate::forger::Target;
use crate::forger::wire::PROPOSAL;
use crate::judge::Violation;

impl Network<'_> {
    /// Gives a replica that has something to send its first slot from `from_us` on, and says
    /// whether it did. Faulty nodes need none.
    pub(super) fn await_slot(&mut self, index: usize, from_us: u64) -> bool {
        let actor = &mut self.actors[index];
        if actor.has_slot || !actor.has_something_to_send() {
            return false;
        }
        match self.air.slot_us(from_us, index).filter(|_| actor.fault.is_none()) {
            Some(slot_us) => {
                actor.has_slot = true;
                self.air.schedule(slot_us, Action::Slot { actor: index });
            }
            None => self.transmit(index),
        }
        true
    }

    pub(super) fn transmit(&mut self, index: usize) {
        let actor = &mut self.actors[index];
        actor.has_slot = false;
        let backlog = actor.replica.backlog();
        let (messages, bytes) = backlog.fold((0, 0), |(count, sum), len| (count + 1, sum + len));
        let is_overloaded = bytes > self.backlog_bytes || messages > self.backlog_messages;
        if is_overloaded && self.referee.sound.contains(actor.node) {
            self.referee.judge.flag(Violation::Overload { node: actor.node });
        }
        if let Some(slots) = self.slots.as_ref().filter(|_| actor.fault.is_none()) {
            for (to, bytes) in slots.fill(&mut actor.replica, &mut actor.half_sent) {
                // The slots alone decide how long a message waits.
                self.send(index, to, Class::Urgent, &bytes);
            }
            self.await_slot(index, self.now_us + 1);
            return;
        }
        while let Some(transmit) = self.actors[index].replica.poll_transmit() {
            let (to, class, bytes) = (transmit.to, transmit.class(), transmit.bytes.into());
            self.send(index, to, class, &bytes);
        }
        while let Some(errand) = self.actors[index].replica.poll_errand() {
            let (to, bytes) = (errand.to, errand.bytes.into());
            self.send(index, to, Class::Errand, &bytes);
        }
    }

    fn send(&mut self, index: usize, to: NodeSet, class: Class, bytes: &Rc<[u8]>) {
        let (now_us, actor) = (self.now_us, &mut self.actors[index]);
        let Actor { node, fault, is_twin, .. } = *actor;
        actor.log.sent_messages += 1;
        actor.log.sent_bytes += bytes.len();
        if let Some(forger) = &mut self.forger {
            forger.overhear(node, bytes);
        }
        // A leader must still hear its proposal echoed.
        if let Some(copies) = self.copies.as_mut().filter(|_| bytes.first() != Some(&PROPOSAL)) {
            copies.note(now_us, index, bytes);
        }
        let hearers = to.intersection(self.paced.scenario.hearers[usize::from(node)]);
        let is_hoarded = fault.is_some() && self.air.is_hoarded(node, bytes);
        let listeners = self.actors.iter().enumerate();
        for (to, hearer) in listeners.filter(|(_, actor)| hearers.contains(actor.node)) {
            if self.is_copy(to, bytes) {
                continue;
            }
            let Some(fault) = &fault else {
                let action = Action::Deliver { from: node, to, bytes: bytes.clone() };
                self.air.carry(now_us, (index, to), class, action);
                continue;
            };
            if is_hoarded && hearer.fault.is_none() {
                self.air.hoard(node, to, bytes);
                continue;
            }
            let is_other_twin = hearer.fault.is_none()
                && fault.twin.is_some_and(|own| own.contains(hearer.node) != is_twin);
            self.air.carry_faulty(now_us, fault, is_other_twin, (to, bytes));
        }
    }

    pub(super) fn flush_host(&mut self) {
        self.timers_us[self.air.host()] = self.host.poll_timeout().unwrap_or(NEVER);
        while let Some(transmit) = self.host.poll_transmit() {
            let bytes: Rc<[u8]> = transmit.bytes.into();
            let sent_us = self.now_us + self.air.broadcast_us();
            for (to, actor) in self.actors.iter().enumerate() {
                if transmit.to.contains(actor.node) {
                    let action = Action::FromHost { to, bytes: bytes.clone() };
                    self.air.carry(sent_us, (self.air.host(), to), Class::Urgent, action);
                }
            }
        }
    }

    /// Lets the forger aim at a correct replica whose timer fires at `timer_us`.
    pub(super) fn plan_forgery(&mut self, to: usize, timer_us: u64) {
        let Some(forger) = &mut self.forger else { return };
        if let Some(due_us) = forger.plan(self.now_us, timer_us, self.paced.steady_us()) {
            self.air.schedule(due_us, Action::Forge { to });
        }
    }

    pub(super) fn forge(&mut self, to: usize) {
        let Some(forger) = &mut self.forger else { return };
        let Actor { node, replica, .. } = &self.actors[to];
        let strike = forger.strike(Target {
            node: *node,
            view: replica.last_view_quit() + 1,
            committed: self.referee.committed[to],
            most_committed: self.referee.coverage.most_blocks,
            is_adrift: self.referee.adrift.contains(*node),
        });
        for (from, bytes) in strike.for_host {
            self.host.handle_message(self.now_us, from, &bytes);
            self.flush_host();
        }
        let scenario = &self.paced.scenario;
        for node in strike.to.intersection(scenario.correct()).iter() {
            let mut gang = scenario.faults.iter().map(|fault| fault.node);
            let reaches = |&from: &NodeId| scenario.hearers[usize::from(from)].contains(node);
            let Some(from) = gang.find(reaches) else { continue };
            for bytes in &strike.messages {
                let is_accepted = self.deliver(from, node.into(), bytes);
                let coverage = &mut self.referee.coverage;
                coverage.forged_sent += 1;
                coverage.forged_accepted[usize::from(bytes[0])] += u64::from(is_accepted);
            }
        }
    }
}
