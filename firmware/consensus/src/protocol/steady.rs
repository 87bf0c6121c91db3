//! Proposals: buffering, locking, relaying and the commit timers.

use super::{Context, Core, FIRST_STEADY_ROUND, Round, Stage};
use crate::chain::block_hash;
use crate::planted::{flawed, planted};
use crate::rules::Handover;
use crate::wire::{Block, Key, Kind, Rank, Reader, signature_of};
use crate::{BlameReason, Hash, Notice, Phase, TrickKind};

impl Core<'_> {
    pub(super) fn on_proposal(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        message: &[u8],
    ) -> Option<()> {
        if key.view != self.view.number || self.knows_equivocation() {
            return None;
        }
        let known = self.round(key);
        if known.is_some() {
            let first = signature_of(self.store.get(key)?, &self.config);
            if first == signature_of(message, &self.config) {
                return self.note_echo(cx, key.index);
            }
            if !self.watches_equivocation() {
                return None;
            }
        } else if !self.has_room_for(key.index) && !self.buffers_adrift(key) {
            return None;
        }
        let round = match key.index {
            1 => self.read_new_view(cx, message)?,
            _ => self.read_proposal(cx, key, message)?,
        };
        if let Some(known) = known {
            return self.prove_equivocation(cx, &known, &round.subject, message);
        }
        self.verify(cx, key.by(self.leader()), &round.subject, message)?;
        if self.is_adrift() {
            self.slide_buffer();
        }
        match key.index {
            1 => self.accept_new_view(cx, key, message)?,
            _ => self.accept(key, message)?,
        }
        self.rounds.push(round).ok()
    }

    fn has_room_for(&self, round: u32) -> bool {
        if planted!(self, NoBuffering) && round > self.view.open_round {
            return false;
        }
        let exists = match self.config.handover() {
            Handover::Trusted => round >= FIRST_STEADY_ROUND,
            Handover::Highest => round != 2,
            Handover::Certified | Handover::Locked => true,
        };
        let ahead = round.checked_sub(self.view.next_round);
        exists && ahead.is_some_and(|ahead| ahead < self.config.lookahead())
    }

    fn read_proposal(&self, cx: &mut Context<'_>, key: Key, message: &[u8]) -> Option<Round> {
        if key.index == 2 && !self.config.options.early_commands {
            let mut body = Reader(message);
            Key::read(&mut body).filter(|_| body.0.len() == self.config.signature_len())?;
            let first = self.round(self.proposal_key(1))?;
            return Some(Round::new(key, first.height, first.hash));
        }
        let Block { height, parent, payload } = Block::read(message, &self.config)?;
        if key.index >= FIRST_STEADY_ROUND && !self.fits_turn(key.index, height) {
            return None;
        }
        Some(Round::new(key, height, block_hash(cx.crypto, &self.config, height, &parent, payload)))
    }

    /// Opens, proposes or takes the next round, if it can.
    pub(super) fn run_round(&mut self, cx: &mut Context<'_>) -> bool {
        if self.stage != Stage::Active || self.view.halted_us.is_some() || self.is_stranded() {
            return false;
        }
        match self.view.next_round {
            1 => self.take_new_view(cx),
            2 => self.run_round_2(cx),
            _ => self.run_steady_round(cx),
        }
        .is_some()
    }

    fn run_steady_round(&mut self, cx: &mut Context<'_>) -> Option<()> {
        let is_full = self.chain.uncommitted() >= self.config.options.pipeline.into();
        if is_full || self.view.settling || self.view.votes_us.is_some() || self.view.has_lost_place
        {
            return None;
        }
        let key = self.proposal_key(self.view.next_round);
        let is_wanted = self.chain.height() < self.config.target();
        if self.view.open_round < key.index {
            self.view.open_round = key.index;
            self.view.blame_us = None;
            if is_wanted {
                self.await_proposal(cx);
            }
        }
        if !self.tip_may_be_extended() {
            return None;
        }
        match self.round(key) {
            Some(round) => self.take_block(cx, round),
            None if is_wanted && self.leader() == self.node && self.view.propose_us.is_none() => {
                self.propose_block(cx, key, self.chain.height(), self.chain.tip())
            }
            None => None,
        }
    }

    /// Sync HotStuff builds only on a block that is certified in this view.
    fn tip_may_be_extended(&self) -> bool {
        let tip = Rank { view: self.view.number, height: self.chain.height() };
        // With recovery only certified blocks commit, though this node may lack the certificate.
        let is_committed = self.catch_up.is_some() && self.chain.uncommitted() == 0;
        !self.config.votes_on_blocks()
            || self.best.0 == tip
            || tip == Rank { view: 1, height: 0 }
            || is_committed
    }

    pub(super) fn propose_block(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        parent_height: u32,
        parent: Hash,
    ) -> Option<()> {
        let height = parent_height.checked_add(1)?;
        let hash = self.compose(|core, writer| {
            key.write(writer);
            writer.varint(height);
            writer.put(&parent);
            let payload = writer.reserve(core.config.payload_len());
            core.fill_payload(payload, key);
            let hash = block_hash(cx.crypto, &core.config, height, &parent, payload);
            core.write_signature(cx, writer, key, &hash);
            core.store_own(key, writer.bytes()).map(|()| hash)
        })?;
        self.report_proposed(key, height);
        self.report_trick();
        let awaits_echo = self.catch_up.is_some() && self.config.nodes > 1;
        self.rounds.push(Round { awaits_echo, ..Round::new(key, height, hash) }).ok()
    }

    fn report_trick(&mut self) {
        let has_commands = self.service.waiting(&self.chain, &[]).next().is_some();
        if self.leads_with(TrickKind::Skew) {
            self.notify(Notice::TrickActed(TrickKind::Skew));
        } else if self.leads_with(TrickKind::Censor) && has_commands {
            self.notify(Notice::TrickActed(TrickKind::Censor));
        }
    }

    fn take_block(&mut self, cx: &mut Context<'_>, round: Round) -> Option<()> {
        let key = round.key(Kind::Proposal);
        self.relay_proposal(cx, key)?;
        if self.pace.steady.is_some() {
            // Every correct node has the last block's certificate by now.
            self.outbox.retain(|label, _| label.key.kind != Kind::Vote);
        }
        if self.lock_proposed(cx, &round).is_none() {
            self.blame(cx, BlameReason::BadProposal);
            return Some(());
        }
        self.start_commit_timer(cx, key);
        self.move_to_next_period(cx);
        self.view.votes_us = self.timers.votes_us.and_then(|wait_us| cx.after(wait_us));
        if self.config.votes_on_blocks() {
            self.vote(cx, &round);
        }
        self.watch_leader(cx);
        Some(())
    }

    /// Locks the block of a stored proposal, if it is a child of the lock.
    pub(super) fn lock_proposed(&mut self, cx: &mut Context<'_>, round: &Round) -> Option<()> {
        let key = round.key(Kind::Proposal);
        let block = Block::read(self.store.get(key)?, &self.config)?;
        let is_child =
            block.parent == self.chain.tip() && block.height.checked_sub(1)? == self.chain.height();
        if !is_child && !planted!(self, NoLockCheck) {
            return None;
        }
        self.make_room(cx);
        self.chain.push(&round.hash, Block::read(self.store.get(key)?, &self.config)?.payload);
        Some(())
    }

    /// Marks a proposal as taken and passes it on. Does so once.
    pub(super) fn relay_proposal(&mut self, cx: &Context<'_>, key: Key) -> Option<()> {
        let round = self.round_mut(key).filter(|round| round.taken_us.is_none())?;
        round.taken_us = Some(cx.now_us);
        if !planted!(self, NoRelay) || self.leader() == self.node {
            self.send_stored(key)?;
        }
        Some(())
    }

    /// Ends a round in the steady state: its block commits unless the leader is caught in time.
    pub(super) fn start_commit_timer(&mut self, cx: &Context<'_>, key: Key) {
        let wait_us = if planted!(self, ShortCommitWait) {
            self.timers.skew_us
        } else if flawed!(self, ForcedShortCommit) {
            2 * self.timers.skew_us
        } else if self.leads_with(TrickKind::Skew) {
            self.timers.commit_us - self.timers.commit_us / 16
        } else {
            self.timers.commit_us
        };
        let by_timetable = self.view.settles_us.take().filter(|_| !flawed!(self, EarlySettling));
        let commit_us = by_timetable.or(cx.after(wait_us));
        if let Some(round) = self.round_mut(key) {
            round.commit_us = commit_us;
        }
        self.view.settling = key.index < FIRST_STEADY_ROUND;
        if self.view.settling {
            // This node has been through the view change with the others.
            self.end_adrift();
        }
        self.view.next_round = key.index.saturating_add(1).max(FIRST_STEADY_ROUND);
        self.view.blame_us = commit_us.filter(|_| planted!(self, EarlyBlameTimer));
        self.set_phase(Phase::Steady);
    }

    fn committing(&self) -> impl Iterator<Item = &Round> {
        self.rounds.iter().filter(|round| round.commit_us.is_some() && !self.holds_commit(round))
    }

    pub(super) fn next_commit_us(&self) -> Option<u64> {
        self.committing().filter_map(|round| round.commit_us).min()
    }

    pub(super) fn commit_due(&mut self, cx: &mut Context<'_>) {
        let due = self.committing().filter(|round| round.commit_us <= Some(cx.now_us));
        let Some(&round) = due.max_by_key(|round| round.number) else { return };
        while self.chain.committed() < round.height.min(self.chain.height()) {
            self.commit_oldest(cx);
        }
        self.retire(round);
    }

    /// Forgets what came before a round whose block is committed.
    pub(super) fn retire(&mut self, round: Round) {
        if let Some(round) = self.round_mut(round.key(Kind::Proposal)) {
            round.commit_us = None;
        }
        self.view.settling = false;
        self.common = Rank { view: round.view, height: round.height };
        // The committed round stays, so that a late second proposal for it is still caught.
        self.rounds.retain(|kept| kept.number >= round.number);
        self.store.retain(|label, _| {
            !matches!(label.key.kind, Kind::Proposal | Kind::Vote)
                || label.key.index >= round.number
        });
    }
}
