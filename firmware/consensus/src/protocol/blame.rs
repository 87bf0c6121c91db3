//! Blames and proofs of equivocation: how a view ends.
//!
//! A node relays each of the f+1 blames on which it quits, so it sends no blame certificate.

use super::{Context, Core, NO_SUBJECT, Round};
use crate::host_wire::Up;
use crate::planted::planted;
use crate::records::Label;
use crate::rules::Handover;
use crate::wire::{Key, Kind, Reader, signature_of};
use crate::{BlameReason, Event, Hash, Phase, Protocol};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Proof {
    #[default]
    None,
    /// Passed on for the verifiers to judge.
    Unchecked,
    Valid {
        round: u32,
    },
}

impl Core<'_> {
    pub(super) fn on_blame(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        message: &[u8],
    ) -> Option<()> {
        let blames = self.view.blames;
        if key.by(0) != self.blame_key()
            || blames.contains(key.origin)
            || blames.len() >= self.config.quorum()
            || self.config.handover() == Handover::Trusted
        {
            return None;
        }
        if !planted!(self, UncheckedBlame) {
            self.verify(cx, key, &NO_SUBJECT, message)?;
        }
        self.accept(key, message)?;
        self.view.blames.insert(key.origin);
        Some(())
    }

    pub fn blame_key(&self) -> Key {
        Key::new(Kind::Blame, self.view.number, 0)
    }

    /// Blames the leader, once a view. The node still follows the leader until it quits.
    pub fn blame(&mut self, cx: &mut Context<'_>, reason: BlameReason) {
        if self.view.truce_us.is_some() {
            self.view.grievance.get_or_insert(reason);
            return;
        }
        cx.crypto.begin_view_change();
        self.set_phase(Phase::ViewChange);
        if core::mem::replace(&mut self.view.blamed, true) {
            return;
        }
        let key = self.blame_key();
        self.emit(Event::Blamed { view: key.view, reason });
        if self.config.handover() == Handover::Trusted {
            self.tell_host(&Up::Blame { view: key.view });
        } else if self.view.blames.insert(self.node) {
            self.originate(cx, key, key, &NO_SUBJECT);
        }
    }

    pub(super) fn watches_equivocation(&self) -> bool {
        self.config.protocol != Protocol::EesmrCrash
    }

    pub(super) fn knows_equivocation(&self) -> bool {
        matches!(self.view.proof, Proof::Valid { .. })
    }

    /// 2f+1 nodes hold f+1 correct ones, whose blames end the view for all.
    fn is_verifier(&self) -> bool {
        !self.config.options.partial_verification || self.node <= 2 * self.config.faults
    }

    pub(super) fn on_proof(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        message: &[u8],
    ) -> Option<()> {
        if key.view != self.view.number || self.knows_equivocation() || !self.watches_equivocation()
        {
            return None;
        }
        let mut body = Reader(message);
        Key::read(&mut body).filter(|_| self.fits_turn(key.index, 0))?;
        let mut half = || Some((body.hash()?, body.take(self.config.signature_len())?));
        let halves = [half()?, half()?];
        if !body.0.is_empty() || halves[0].0 >= halves[1].0 || self.store.get(key) == Some(message)
        {
            return None;
        }
        // Only one proof goes unchecked, so junk cannot keep a real one from passing.
        if !self.is_verifier() && self.view.proof == Proof::None {
            self.view.proof = Proof::Unchecked;
            return self.store.push(Label::new(key), message).then_some(());
        }
        let proposal = self.proposal_key(key.index);
        for (subject, signature) in halves {
            if self.round(proposal).is_none_or(|known| known.subject != subject)
                || self.store.get(proposal).is_none_or(|known| !known.ends_with(signature))
            {
                self.verify(cx, proposal.by(self.leader()), &subject, signature)?;
            }
        }
        self.view.proof = Proof::Valid { round: key.index };
        self.store.supersede(Label::new(key), message).then_some(())
    }

    /// Makes a proof of a stored proposal and a second one, without their blocks, and checks it.
    pub(super) fn prove_equivocation(
        &mut self,
        cx: &mut Context<'_>,
        first: &Round,
        subject: &Hash,
        second: &[u8],
    ) -> Option<()> {
        self.compose(|core, writer| {
            let key = first.key(Kind::Proof);
            let stored = core.store.get(first.key(Kind::Proposal))?;
            let mut halves = [(&first.subject, stored), (subject, second)];
            if halves[0].0 > halves[1].0 {
                halves.reverse();
            }
            key.write(writer);
            for (subject, message) in halves {
                writer.put(subject);
                writer.put(signature_of(message, &core.config));
            }
            core.on_proof(cx, key, writer.bytes())
        })
    }

    /// Halts on a proof, or quits on f+1 blames.
    pub(super) fn judge_leader(&mut self, cx: &mut Context<'_>) -> bool {
        if !self.may_accuse() {
            return false;
        }
        if self.view.blames_passed >= self.quorum().max(1) {
            self.quit(cx);
            return true;
        }
        let (Proof::Valid { round }, None) = (self.view.proof, self.view.halted_us) else {
            return false;
        };
        self.emit(Event::EquivocationSeen { view: self.view.number, round });
        self.halt(cx);
        if self.quits_on_proof() {
            self.quit(cx);
        } else if self.is_verifier() {
            self.blame(cx, BlameReason::Equivocation);
        }
        true
    }

    pub(super) fn quits_on_proof(&self) -> bool {
        self.config.options.quit_on_equivocation || self.config.votes_on_blocks()
    }

    /// Stops locking and committing in this view.
    pub(super) fn halt(&mut self, cx: &Context<'_>) {
        self.view.halted_us.get_or_insert(cx.now_us);
        (self.view.blame_us, self.view.lead_us, self.view.propose_us) = (None, None, None);
        if !planted!(self, CommitDespiteEquivocation) {
            self.rounds.iter_mut().for_each(|round| round.commit_us = None);
        }
        self.set_phase(Phase::ViewChange);
    }
}
