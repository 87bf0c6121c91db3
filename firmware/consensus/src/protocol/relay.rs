//! What is passed on, when, and in which order.
//!
//! With two Δs, the steady state's Δ covers one proposal or proof, and one blame, for each turn.
//! So those go first, blames are spaced a turn apart, and a truce keeps them and the long messages
//! of a view change out of each other's way.

use super::{Context, Core, FIRST_STEADY_ROUND, Stage};
use crate::Class;
use crate::planted::flawed;
use crate::records::Label;
use crate::wire::{Key, Kind, Reader, varint_len};

impl Core<'_> {
    /// Queues the stored messages that have become current.
    pub(super) fn relay_current(&mut self, cx: &Context<'_>) {
        while let Some(key) = self.next_current() {
            self.store.retain(|label, _| {
                label.done |= label.key == key;
                true
            });
            if key.kind == Kind::Blame {
                self.view.blames_passed += 1;
                let steady = self.pace.steady.filter(|_| !flawed!(self, UnspacedBlames));
                self.view.next_blame_us = steady.map(|it| cx.now_us.saturating_add(it.turn_us));
            }
            self.send_stored(key);
        }
    }

    fn next_current(&self) -> Option<Key> {
        let waiting = self.store.iter().filter(|(label, _)| !label.done);
        waiting.map(|(label, _)| label.key).find(|&key| self.is_current(key))
    }

    fn is_current(&self, key: Key) -> bool {
        let has_timetable = self.timers.truce.is_some();
        match key.kind {
            Kind::Vote => self.round(key).is_some_and(|round| round.taken_us.is_some()),
            Kind::Blame => self.may_accuse() && self.view.next_blame_us.is_none(),
            Kind::Proof => self.may_accuse(),
            Kind::CommitUpdate | Kind::Certify if has_timetable => self.stage == Stage::Handover,
            Kind::Status if has_timetable => self.stage == Stage::Active,
            Kind::CommitUpdate | Kind::Certify | Kind::Status => self.stage != Stage::Quitting,
            Kind::Proposal | Kind::Certificate => false,
        }
    }

    pub(super) fn send_stored(&mut self, key: Key) -> Option<()> {
        let has_classes = self.pace.steady.is_some();
        if has_classes && key.kind == Kind::Proof && self.knows_equivocation() {
            // The proof stops every commit, so it can take the place of what is queued.
            self.outbox.retain(|label, _| !matches!(label.key.kind, Kind::Proposal | Kind::Proof));
        }
        let message = self.store.get(key)?;
        if has_classes && is_urgent(key) {
            self.outbox.push_behind(Label::new(key), message, is_urgent);
        } else {
            self.outbox.push(Label::new(key), message);
        }
        Some(())
    }

    /// Whether this node has all the messages of this one's kind that it will ever take.
    pub fn is_surplus(&self, message: &[u8]) -> bool {
        let Some(key) = Key::read(&mut Reader(message)) else { return false };
        match key.kind {
            Kind::Vote => self.round(key).is_some_and(|round| self.has_enough_votes(&round)),
            Kind::Blame => key.by(0) == self.blame_key() && self.view.blames.len() >= self.quorum(),
            Kind::CommitUpdate => !self.store.origins(key).is_empty(),
            Kind::Certify => self.store.origins(key).len() >= self.quorum(),
            Kind::Proposal | Kind::Proof | Kind::Status | Kind::Certificate => false,
        }
    }

    /// With two Δs a turn has room for numbers as long as a correct leader's. Longer ones in a
    /// proposal or a proof could push the blame beside it into the next turn.
    pub(super) fn fits_turn(&self, round: u32, height: u32) -> bool {
        let target = self.config.target();
        self.pace.steady.is_none()
            || (varint_len(round) <= varint_len(target.saturating_add(2))
                && varint_len(height) <= varint_len(target))
    }

    /// Whether blames and proofs take effect now.
    pub(super) fn may_accuse(&self) -> bool {
        self.stage == Stage::Active && self.view.truce_us.is_none()
    }

    /// The truce has ended before the view's first rounds did, so this node can only help to end it.
    pub(super) fn is_stranded(&self) -> bool {
        self.timers.truce.is_some()
            && self.view.truce_us.is_none()
            && self.view.next_round < FIRST_STEADY_ROUND
    }

    pub(super) fn end_truce(&mut self, cx: &mut Context<'_>) {
        self.outbox.clear();
        self.wants_flush = true;
        if let Some(reason) = self.view.grievance.take() {
            self.blame(cx, reason);
        }
    }
}

fn is_urgent(key: Key) -> bool {
    Class::of(key) == Class::Urgent
}
