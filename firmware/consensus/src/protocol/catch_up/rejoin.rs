//! Moving this node's chain, view and round to where the reports put them.

use super::ask::Exchange;
use crate::Notice;
use crate::chain::block_hash;
use crate::protocol::{Context, Core, FIRST_STEADY_ROUND, Round, Stage, ViewState};
use crate::wire::{Key, Kind, Rank};

impl Core<'_> {
    /// Commits the next block, if the reports confirm one.
    pub(super) fn commit_confirmed(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &Exchange,
    ) -> Option<()> {
        let (committed, height) = (self.chain.committed(), self.chain.committed().checked_add(1)?);
        self.compose(|core, payload| {
            payload.put(core.confirmed_payload(exchange)?);
            if core.chain.payload_at(height) != Some(payload.bytes()) {
                let parent = core.chain.hash_at(committed)?;
                let hash = block_hash(cx.crypto, &core.config, height, &parent, payload.bytes());
                core.lose_place();
                core.chain.push(&hash, payload.bytes());
            }
            Some(())
        })?;
        self.commit_oldest(cx);
        let is_done = |round: &&Round| round.commit_us.is_some() && round.height <= height;
        if let Some(round) = self.rounds.iter().filter(is_done).max_by_key(|round| round.number) {
            self.retire(*round);
        }
        self.catch_up.as_mut()?.adrift.as_mut()?.recovered += 1;
        Some(())
    }

    /// Drops the locks. In the steady state, the node then no longer knows which round is next.
    fn lose_place(&mut self) {
        self.chain.truncate(0);
        if self.view.next_round >= FIRST_STEADY_ROUND {
            self.keep_rounds(|round| round.taken_us.is_none());
            (self.view.has_lost_place, self.view.settling) = (true, false);
            (self.view.blame_us, self.view.propose_us, self.view.votes_us) = (None, None, None);
        }
    }

    /// Keeps these rounds, and the stored proposals and votes that belong to them.
    fn keep_rounds(&mut self, keep: impl Fn(&Round) -> bool) {
        self.rounds.retain(keep);
        let rounds = &self.rounds;
        self.store.retain(|label, _| {
            !matches!(label.key.kind, Kind::Proposal | Kind::Vote)
                || rounds.iter().any(|round| round.is(label.key))
        });
    }

    /// Enters a later view as an onlooker: it missed the handover, so it has no say in round 1.
    pub(super) fn enter_confirmed_view(&mut self) {
        let Some(number) = self.confirmed_view().filter(|&view| view > self.view.number) else {
            return;
        };
        let floor = Rank { view: u32::MAX, height: u32::MAX };
        self.view = ViewState { number, next_round: 1, floor, ..Default::default() };
        self.stage_ends_us = None;
        self.outbox.clear();
        self.activate_view();
    }

    /// Takes part in the steady state again, where the block after the committed one is `round`'s.
    pub(super) fn rejoin(&mut self, round: u32) {
        let own_round = self.view.next_round.checked_sub(self.chain.uncommitted() as u32);
        let is_in_place = self.stage == Stage::Active
            && own_round == Some(round)
            && !(self.view.has_lost_place || self.view.settling);
        if !is_in_place {
            if self.stage != Stage::Active {
                self.activate_view();
            }
            self.view.next_round = round;
            self.lose_place();
            self.stage_ends_us = None;
            let view = &mut self.view;
            (view.lead_us, view.truce_us, view.settles_us, view.grievance) = Default::default();
        }
        let end = self.view.next_round.saturating_add(self.config.lookahead());
        self.keep_rounds(|kept| kept.taken_us.is_some() || (round..end).contains(&kept.number));
        // The round opens afresh, as if a view had just begun.
        let view = &mut self.view;
        (view.has_lost_place, view.has_rejoined) = (false, true);
        (view.open_round, view.due_us, view.on_pace_us) =
            (view.next_round - 1, None, Default::default());
        self.end_adrift();
    }

    pub(in crate::protocol) fn end_adrift(&mut self) {
        let Some(catch_up) = &mut self.catch_up else { return };
        (catch_up.idle_us, catch_up.views_failed) = (None, 0);
        if let Some(adrift) = catch_up.adrift.take() {
            let batch = u32::from(self.config.options.checkpoint_rounds);
            let blocks = adrift.recovered.saturating_mul(batch);
            self.notify(Notice::CaughtUp { height: self.committed_blocks(), blocks });
        }
    }

    /// While adrift, a node buffers the newest proposals however far ahead they are, so that it
    /// has the current one when it rejoins.
    pub(in crate::protocol) fn buffers_adrift(&self, key: Key) -> bool {
        let is_ahead = key.index >= self.view.next_round.max(FIRST_STEADY_ROUND);
        self.is_adrift() && is_ahead && self.oldest_surplus().is_none_or(|old| old < key.index)
    }

    /// Frees the buffer's oldest place for a proposal that [`Self::buffers_adrift`].
    pub(in crate::protocol) fn slide_buffer(&mut self) {
        if let Some(oldest) = self.oldest_surplus() {
            self.keep_rounds(|round| round.taken_us.is_some() || round.number != oldest);
        }
    }

    /// The oldest buffered round, if the buffer is full.
    fn oldest_surplus(&self) -> Option<u32> {
        let buffered = self.rounds.iter().filter(|round| round.taken_us.is_none());
        let is_full = buffered.clone().count() >= self.config.lookahead() as usize;
        buffered.map(|round| round.number).min().filter(|_| is_full)
    }
}
