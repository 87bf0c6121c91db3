//! From quitting one view to entering the next: votes in the head become a certificate.
//!
//! These messages carry the number of the view that they prepare.

use super::{Context, Core, FIRST_STEADY_ROUND, NO_SUBJECT, Stage, ViewState};
use crate::rules::Handover;
use crate::wire::{Key, Kind, Rank};
use crate::{Event, NodeId};

impl Core<'_> {
    pub(super) fn quit(&mut self, cx: &mut Context<'_>) {
        self.halt(cx);
        self.keep_parting();
        let handover = self.config.handover();
        if handover == Handover::Locked {
            self.unlock_doomed_blocks();
        }
        let number = self.view.number.saturating_add(1);
        self.view = ViewState { number, next_round: 1, ..Default::default() };
        self.stage = Stage::Quitting;
        self.stage_ends_us = cx.after(self.timers.quitting_us);
        if let Some(truce) = self.timers.truce {
            self.view.truce_us = cx.after(truce.ends_us);
            self.view.settles_us = cx.after(truce.settles_us);
        }
        if handover == Handover::Highest {
            // Votes still count for Δ: they may certify a block that another node has committed.
            self.rounds.retain(|round| round.taken_us.is_some());
            let rounds = &self.rounds;
            self.store.retain(|label, _| match label.key.kind {
                Kind::Proposal | Kind::Vote => rounds.iter().any(|round| round.is(label.key)),
                kind => kind == Kind::Certificate,
            });
        } else {
            self.common = Rank { view: number, height: self.chain.committed() };
            self.forget_earlier_views();
        }
    }

    /// Had any correct node committed a block, this one would have held it undisturbed for 2Δ: it
    /// locks within Δ of the other, and its halting halts the other within Δ (2Δ if the other only
    /// follows blames). A younger lock protects nothing, and vouching for it would cost a signature.
    fn unlock_doomed_blocks(&mut self) {
        let deltas = if self.config.options.partial_verification { 1 } else { 2 };
        let Some(halted_us) = self.view.halted_us else { return };
        let young = self.rounds.iter().filter(|round| {
            round.number >= FIRST_STEADY_ROUND
                && round.number < self.view.next_round
                && round.taken_us.is_some_and(|taken_us| {
                    halted_us.saturating_sub(taken_us) < deltas * self.timers.skew_us
                })
        });
        if let Some(height) = young.map(|round| round.height).min() {
            self.chain.truncate(height.saturating_sub(1));
        }
    }

    fn forget_earlier_views(&mut self) {
        let view = self.view.number;
        let keeps_certificate = self.config.handover() == Handover::Highest;
        self.rounds.retain(|round| round.view == view);
        self.store.retain(|label, _| {
            label.key.view == view || (keeps_certificate && label.key.kind == Kind::Certificate)
        });
    }

    pub(super) fn end_stage(&mut self, cx: &mut Context<'_>) {
        let handover = self.config.handover();
        if self.stage == Stage::Handover || handover == Handover::Highest {
            return self.enter_view(cx);
        }
        self.stage = Stage::Handover;
        self.stage_ends_us = cx.after(self.timers.handover_us);
        if handover == Handover::Certified {
            self.vouch(cx, Kind::CommitUpdate, self.chain.committed());
        } else {
            for height in self.chain.committed()..=self.chain.height() {
                self.vouch(cx, Kind::Certify, height);
            }
        }
    }

    /// Makes the view current. What was buffered for it is taken next.
    pub(super) fn activate_view(&mut self) {
        self.forget_earlier_views();
        self.stage = Stage::Active;
        self.view.open_round = 1;
        self.emit(Event::ViewEntered { view: self.view.number, leader: self.leader() });
    }

    fn enter_view(&mut self, cx: &mut Context<'_>) {
        self.activate_view();
        if self.timers.truce.is_some() {
            // Those that matter have arrived, and later ones would delay the statuses.
            self.outbox.clear();
        }
        let best = self.best.0;
        self.view.blame_us = cx.after(self.timers.round_1_us);
        self.view.lead_us = cx.after(self.timers.lead_us).filter(|_| self.leader() == self.node);
        if self.config.handover() != Handover::Certified {
            self.view.floor = best;
        } else if best.view == self.view.number && !self.has_status_of(self.node) {
            let key = Key::new(Kind::Status, best.view, best.height);
            self.originate(cx, key, key, &NO_SUBJECT);
        }
    }

    /// From quitting a view until the next one's first proposal is taken.
    pub(super) fn is_preparing(&self) -> bool {
        self.view.next_round == 1
            && self.config.handover() != Handover::Trusted
            && !self.is_stranded()
    }

    /// Under a timetable, votes and then certificates each have a stage of their own.
    fn is_in_turn(&self, stage: Stage) -> bool {
        self.timers.truce.is_none() || self.stage == stage
    }

    /// Signs for this node's block at `height`, once.
    pub fn vouch(&mut self, cx: &mut Context<'_>, kind: Kind, height: u32) -> Option<()> {
        let key = Key::new(kind, self.view.number, height);
        let hash = self.chain.hash_at(height)?;
        if self.store.get(key.by(self.node)).is_some() {
            return None;
        }
        self.originate(cx, key, key, &hash)
    }

    /// Takes a request for votes, or a vote, for a block between this node's commit and its lock.
    /// The highest block that any correct node has committed is such a block at all of them.
    pub(super) fn on_vouch(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        message: &[u8],
    ) -> Option<()> {
        let enough = match (key.kind, self.config.handover()) {
            (Kind::CommitUpdate, Handover::Certified) => 1,
            (Kind::Certify, Handover::Certified | Handover::Locked) => self.quorum(),
            _ => return None,
        };
        let is_too_late = self.timers.truce.is_some() && self.stage == Stage::Active;
        if key.view != self.view.number || !self.is_preparing() || is_too_late {
            return None;
        }
        let signers = self.store.origins(key);
        if signers.contains(key.origin) || signers.len() >= enough {
            return None;
        }
        self.verify(cx, key, &self.chain.hash_at(key.index)?, message)?;
        self.accept(key, message)
    }

    pub(super) fn on_status(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        message: &[u8],
    ) -> Option<()> {
        if key.view != self.view.number
            || !self.is_preparing()
            || self.config.handover() != Handover::Certified
            || self.has_status_of(key.origin)
        {
            return None;
        }
        self.verify(cx, key, &NO_SUBJECT, message)?;
        self.accept(key, message)
    }

    fn has_status_of(&self, node: NodeId) -> bool {
        self.store
            .iter()
            .any(|(label, _)| (label.key.kind, label.key.origin) == (Kind::Status, node))
    }

    /// Answers a request for votes, assembles a certificate, or passes on a better one.
    pub(super) fn hand_over(&mut self, cx: &mut Context<'_>) -> bool {
        if !self.is_preparing() || self.stage == Stage::Quitting {
            return false;
        }
        let view = self.view.number;
        for height in (self.chain.committed()..=self.chain.height()).rev() {
            let votes = Key::new(Kind::Certify, view, height);
            let voters = self.store.origins(votes);
            if self.is_in_turn(Stage::Handover)
                && !voters.contains(self.node)
                && !self.store.origins(Key { kind: Kind::CommitUpdate, ..votes }).is_empty()
            {
                return self.vouch(cx, Kind::Certify, height).is_some();
            }
            let rank = Rank { view, height };
            if rank > self.best.0 && voters.len() >= self.quorum().max(1) {
                self.assemble_certificate(rank, votes);
            }
        }
        if self.is_in_turn(Stage::Active) {
            self.announce_best();
        }
        false
    }
}
