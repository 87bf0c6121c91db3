//! Serving another node's request, within a ration that no asker can exceed.

use super::wire::{Ask, Report, Standing};
use super::{CatchUp, exchange_key};
use crate::protocol::{Context, Core, FIRST_STEADY_ROUND, Round, Stage};
use crate::records::Label;
use crate::recovery::ANSWERS_IN_A_ROW;
use crate::wire::{Key, Kind};
use crate::{NodeId, NodeSet, Notice, Recovery, RoleKind};

const ASKER_WORDS: usize = 4;
pub const ASKER_BYTES: usize = ASKER_WORDS * 8;

/// What a node remembers of one asker.
#[derive(Clone, Copy)]
struct Asker {
    /// The latest request that was accepted.
    ask: Ask,
    /// This node's committed height when it came.
    own_height: u32,
    /// Whose reports for it have been passed on.
    relayed: NodeSet,
    /// When the asker will have earned back every answer that it had.
    repaid_us: u64,
}

/// An [`Asker`] for each node, packed into the replica's memory.
pub struct Askers<'m>(&'m mut [[u8; 8]]);

impl<'m> Askers<'m> {
    pub fn new(memory: &'m mut [u8]) -> Self {
        memory.fill(0);
        Self(memory.as_chunks_mut().0)
    }

    fn get(&self, asker: NodeId) -> Asker {
        let word = |index| u64::from_le_bytes(self.0[usize::from(asker) * ASKER_WORDS + index]);
        let halves = |word: u64| (word as u32, (word >> 32) as u32);
        let ((number, view), (committed, own_height)) = (halves(word(0)), halves(word(1)));
        let ask = Ask { asker, number, view, committed };
        Asker { ask, own_height, relayed: NodeSet(word(2)), repaid_us: word(3) }
    }

    fn set(&mut self, Asker { ask, own_height, relayed, repaid_us }: Asker) {
        let join = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        let words =
            [join(ask.number, ask.view), join(ask.committed, own_height), relayed.0, repaid_us];
        let start = usize::from(ask.asker) * ASKER_WORDS;
        self.0[start..start + ASKER_WORDS].copy_from_slice(&words.map(u64::to_le_bytes));
    }
}

impl CatchUp<'_> {
    /// Queues a message of the protocol once more, unless it waits already.
    fn resend(&mut self, key: Key, message: &[u8]) {
        if message.len() <= self.errand_bytes && self.errands.get(key).is_none() {
            self.errands.push(Label::new(key), message);
        }
    }

    /// Queues the evidence that `view` has ended, if this node left it last.
    pub(super) fn resend_parting(&mut self, view: u32) {
        for (label, message) in self.parting.iter().filter(|(label, _)| label.key.view == view) {
            if self.errands.get(label.key).is_none() {
                self.errands.push(Label::new(label.key), message);
            }
        }
    }
}

impl Core<'_> {
    pub(super) fn on_ask(&mut self, cx: &mut Context<'_>, ask: Ask, message: &[u8]) -> Option<()> {
        let catch_up = self.catch_up.as_ref()?;
        let known = catch_up.askers.get(ask.asker);
        let owing_us = known.repaid_us.saturating_sub(cx.now_us);
        let is_in_ration = owing_us <= (ANSWERS_IN_A_ROW - 1) * catch_up.refill_us;
        if ask.asker == self.node || ask.number <= known.ask.number || !is_in_ration {
            return None;
        }
        self.verify_errand(cx, ask.asker, message)?;
        let catch_up = self.catch_up.as_mut()?;
        catch_up.askers.set(Asker {
            ask,
            own_height: self.chain.committed(),
            relayed: NodeSet::only(self.node),
            repaid_us: cx.now_us.saturating_add(owing_us + catch_up.refill_us),
        });
        catch_up.errands.retain(|label, _| label.key != exchange_key(ask.asker));
        catch_up.send(ask.asker, message);
        if self.config.reporters(ask.view).contains(self.node) {
            catch_up.owed.insert(ask.asker);
        }
        // A node that is stuck may be waiting for the asker, however far away that is.
        if catch_up.hearers.contains(ask.asker) || catch_up.adrift.is_some() {
            catch_up.resend_parting(ask.view);
            self.resend_current(ask.committed);
        }
        Some(())
    }

    /// Sends again what this node has passed on in this view, from the blocks above `height` on.
    pub(super) fn resend_current(&mut self, height: u32) {
        let Some(catch_up) = &mut self.catch_up else { return };
        for (Label { key, done, .. }, message) in self.store.iter() {
            let round = self.rounds.iter().find(|round| round.is(key));
            let is_open = round.is_some_and(|it| it.taken_us.is_some() && it.height > height);
            let is_wanted = match key.kind {
                Kind::Proposal | Kind::Vote => is_open && key.index >= FIRST_STEADY_ROUND,
                Kind::Blame | Kind::Proof => done,
                _ => false,
            };
            if is_wanted && key.view == self.view.number {
                catch_up.resend(key, message);
            }
        }
        self.resend_certified_votes(height);
    }

    /// Sync HotStuff keeps a certified block's votes only in the certificate, and a node that
    /// missed one cannot commit the block.
    fn resend_certified_votes(&mut self, height: u32) -> Option<()> {
        let rank = self.best.0;
        let is_best = |round: &&Round| {
            round.certified && (round.view, round.height) == (rank.view, rank.height)
        };
        let round = *self.rounds.iter().rfind(is_best)?;
        let is_steady = round.view == self.view.number && round.number >= FIRST_STEADY_ROUND;
        if !is_steady || round.height <= height {
            return None;
        }
        for (place, signer) in self.best_certificate()?.signers.iter().enumerate() {
            let key = round.key(Kind::Vote).by(signer);
            self.compose(|core, writer| {
                let signatures = core.best_certificate()?.signatures;
                key.write(writer);
                writer.put(signatures.chunks(core.config.signature_len()).nth(place)?);
                core.catch_up.as_mut()?.resend(key, writer.bytes());
                Some(())
            })?;
        }
        Some(())
    }

    /// Keeps what is about to end this view, for nodes that miss it.
    pub(in crate::protocol) fn keep_parting(&mut self) {
        let quits_on_proof = self.quits_on_proof() && self.knows_equivocation();
        let kind = if quits_on_proof { Kind::Proof } else { Kind::Blame };
        let Some(catch_up) = &mut self.catch_up else { return };
        catch_up.views_failed = catch_up.views_failed.saturating_add(1);
        catch_up.parting.clear();
        for (label, message) in self.store.iter() {
            if label.key.kind == kind && (label.done || quits_on_proof) {
                catch_up.parting.push(label, message);
            }
        }
    }

    /// Each request lets one report of each reporter pass, so reports need no ration of their own.
    pub(super) fn relay_report(
        &mut self,
        cx: &mut Context<'_>,
        report: Report<'_>,
        message: &[u8],
    ) -> Option<()> {
        let mut asker = self.catch_up.as_ref()?.askers.get(report.asker);
        let is_asked_for = report.number == asker.ask.number
            && report.number > 0
            && self.config.reporters(asker.ask.view).contains(report.reporter);
        if !is_asked_for || !asker.relayed.insert(report.reporter) {
            return None;
        }
        self.verify_errand(cx, report.reporter, message)?;
        let catch_up = self.catch_up.as_mut()?;
        catch_up.askers.set(asker);
        catch_up.send(report.asker, message);
        None
    }

    /// A report that reaches this node's newest block waits for its next commit. The asker then
    /// has the report as the next proposal comes, and starts that round with everyone else. A leader
    /// starts the round itself, so it is answered at once.
    pub(super) fn answer_owed(&mut self, cx: &mut Context<'_>) {
        let owed = self.catch_up.as_ref().map_or(NodeSet::EMPTY, |catch_up| catch_up.owed);
        for node in owed.iter() {
            let is_committing = self.next_commit_us().is_some();
            let Some(catch_up) = &mut self.catch_up else { return };
            let Asker { ask, own_height, .. } = catch_up.askers.get(node);
            let gap = own_height.saturating_sub(ask.committed);
            let is_near = gap < Recovery::proposals_per_report(&self.config);
            let is_follower = self.config.leader(ask.view) != node;
            if is_near && is_follower && is_committing && self.chain.committed() == own_height {
                continue;
            }
            catch_up.owed = catch_up.owed.without(NodeSet::only(node));
            self.answer(cx, ask);
        }
    }

    fn answer(&mut self, cx: &mut Context<'_>, ask: Ask) -> Option<()> {
        let proposals = self.compose(|core, writer| {
            ask.write_report_head(writer, core.node);
            core.standing().write(writer);
            let history = &core.catch_up.as_ref()?.history;
            let heights = (1..=Recovery::proposals_per_report(&core.config))
                .map_while(|step| ask.committed.checked_add(step));
            let mut proposals = 0;
            for payload in heights.map_while(|height| history.get(height)) {
                let place = writer.reserve(payload.len());
                place.copy_from_slice(payload);
                place[0] ^= u8::from(matches!(core.role, Some(RoleKind::Fork)));
                proposals += 1;
            }
            core.sign_errand(cx, writer);
            core.catch_up.as_mut()?.send(ask.asker, writer.bytes());
            Some(proposals)
        })?;
        self.notify(Notice::Answered { asker: ask.asker, proposals });
        Some(())
    }

    fn standing(&self) -> Standing<'static> {
        let view = &self.view;
        let is_steady = self.stage == Stage::Active
            && view.next_round >= FIRST_STEADY_ROUND
            && view.halted_us.is_none()
            && !view.settling
            && !view.has_lost_place;
        let round = view.next_round.saturating_sub(self.chain.uncommitted() as u32);
        Standing {
            view: view.number,
            committed: self.chain.committed(),
            round: if is_steady { round } else { 0 },
            payloads: &[],
        }
    }
}
