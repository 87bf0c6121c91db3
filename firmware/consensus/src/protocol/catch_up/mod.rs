//! Catching up after losses.
//!
//! A node that waits for longer than synchrony allows is *adrift*. It floods a request, the others
//! flood signed reports of their committed chain, and it commits what enough of them confirm. A
//! node that is in step is never adrift, and all of this travels as *errands*, which delay nothing
//! else. So the protocols' own arguments stand as they are.

mod answer;
mod ask;
mod echo;
mod rejoin;
mod tally;
mod wire;

pub use self::answer::ASKER_BYTES;
use self::answer::Askers;
use self::ask::Adrift;
use self::wire::Message;
pub use self::wire::{REPORT_HEAD_BYTES, STANDING_BYTES};
use super::{Context, Core};
use crate::chain::{Domain, digest};
use crate::history::History;
use crate::records::{Label, Records};
use crate::recovery::{Shares, errand_bytes};
use crate::wire::{Key, Kind, Writer};
use crate::{Config, ErrandCounts, Hash, NodeId, NodeSet, Pace, Recovery};

pub struct CatchUp<'m> {
    pub errands: Records<'m>,
    pub history: History<'m>,
    pub counts: ErrandCounts,
    /// The nodes that hear this one.
    hearers: NodeSet,
    errand_bytes: usize,
    wait_us: u64,
    refill_us: u64,
    askers: Askers<'m>,
    /// The askers that this node is yet to answer.
    owed: NodeSet,
    /// The blames or the proof on which this node left its last view.
    parting: Records<'m>,
    /// Each version of a standing that answers this node's request, with its signers as `to`.
    reports: Records<'m>,
    adrift: Option<Adrift>,
    /// Since when this node has had no timer to wait for.
    idle_us: Option<u64>,
    /// Views quit since the last commit.
    views_failed: u32,
    asks_made: u32,
    /// Requests that were answered since the last commit, and led nowhere.
    fruitless: u32,
    /// After those, the next request waits until then.
    patient_us: u64,
}

impl<'m> CatchUp<'m> {
    pub fn new(
        (config, pace): (&Config, &Pace),
        hearers: NodeSet,
        shares: &Shares,
        mut memory: &'m mut [u8],
    ) -> Self {
        let mut carve = |bytes| memory.split_off_mut(..bytes).unwrap_or_default();
        Self {
            errands: Records::new(carve(shares.errands)),
            history: History::new(carve(shares.history), config.payload_len()),
            counts: ErrandCounts::default(),
            hearers,
            errand_bytes: errand_bytes(config),
            wait_us: Recovery::wait_us(config, pace),
            refill_us: Recovery::refill_us(config, pace),
            askers: Askers::new(carve(shares.askers)),
            owed: NodeSet::EMPTY,
            parting: Records::new(carve(shares.parting)),
            reports: Records::new(carve(shares.reports)),
            adrift: None,
            idle_us: None,
            views_failed: 0,
            asks_made: 0,
            fruitless: 0,
            patient_us: 0,
        }
    }

    /// Queues a request or a report. It is dropped if there is no room, as the asker will retry.
    fn send(&mut self, asker: NodeId, message: &[u8]) -> bool {
        self.errands.push(Label::new(exchange_key(asker)), message)
    }

    pub fn note_commit(&mut self) {
        (self.views_failed, self.fruitless, self.patient_us) = (0, 0, 0);
    }
}

/// Labels the errands of one asker's exchange. Statuses are never sent again, so the key is free.
fn exchange_key(asker: NodeId) -> Key {
    Key::new(Kind::Status, 0, 0).by(asker)
}

impl Core<'_> {
    pub(super) fn is_adrift(&self) -> bool {
        self.catch_up.as_ref().is_some_and(|catch_up| catch_up.adrift.is_some())
    }

    pub(super) fn on_errand(&mut self, cx: &mut Context<'_>, message: &[u8]) -> Option<()> {
        if message.len() > self.catch_up.as_ref()?.errand_bytes {
            return None;
        }
        let signed_len = message.len().checked_sub(self.config.signature_len())?;
        match Message::read(&message[..signed_len], &self.config)? {
            Message::Ask(ask) => self.on_ask(cx, ask, message),
            Message::Report(report) if report.asker == self.node => {
                self.on_own_report(cx, report, message)
            }
            Message::Report(report) => self.relay_report(cx, report, message),
        }
    }

    /// Called when the protocol has nothing more to do for now.
    pub(super) fn tend_catch_up(&mut self, cx: &mut Context<'_>) {
        if self.catch_up.is_some() {
            self.answer_owed(cx);
            self.note_idleness(cx);
        }
    }

    fn errand_digest(&self, cx: &mut Context<'_>, signed: &[u8]) -> Hash {
        digest(cx.crypto, &self.config, (Domain::Errand, 0), [0, 0], (&[0; 32], signed))
    }

    fn sign_errand(&mut self, cx: &mut Context<'_>, writer: &mut Writer<'_>) {
        if let Some(CatchUp { counts, .. }) = &mut self.catch_up {
            counts.signatures = counts.signatures.saturating_add(1);
        }
        let digest = self.errand_digest(cx, writer.bytes());
        cx.crypto.sign(&digest, writer.reserve(self.config.signature_len()));
    }

    fn verify_errand(
        &mut self,
        cx: &mut Context<'_>,
        signer: NodeId,
        message: &[u8],
    ) -> Option<()> {
        let counts = &mut self.catch_up.as_mut()?.counts;
        counts.verifications = counts.verifications.saturating_add(1);
        let (signed, signature) = message.split_at(message.len() - self.config.signature_len());
        let digest = self.errand_digest(cx, signed);
        cx.crypto.verify(signer, &digest, signature).then_some(())
    }
}
