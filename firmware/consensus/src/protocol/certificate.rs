//! The highest certificate: assembling, checking and passing it on.

use super::{Context, Core};
use crate::planted::planted;
use crate::records::Label;
use crate::rules::Handover;
use crate::wire::{Certificate, Key, Kind, Rank, Reader, Writer, signature_of};
use crate::{Hash, NodeSet};

/// Sync HotStuff starts with the genesis block certified.
pub const GENESIS_CERTIFICATE: Certificate<'static> = Certificate {
    rank: Rank { view: 0, height: 0 },
    signers: NodeSet::EMPTY,
    signatures: &[],
    suffix: &[],
};

impl Core<'_> {
    /// Turns the stored `votes` for this node's own block at `rank` into its best certificate.
    pub(super) fn assemble_certificate(&mut self, rank: Rank, votes: Key) -> Option<()> {
        let hash = self.chain.hash_at(rank.height).filter(|_| rank > self.best.0)?;
        self.compose(|core, writer| {
            let signers: NodeSet = core.store.origins(votes).iter().take(core.quorum()).collect();
            rank.key().write(writer);
            writer.nodes(signers, &core.config);
            for signer in signers.iter() {
                writer.put(signature_of(core.store.get(votes.by(signer))?, &core.config));
            }
            core.write_suffix(writer, rank.height, &[]);
            core.keep_best(rank, hash, writer.bytes())
        })
    }

    pub(super) fn on_certificate(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        message: &[u8],
    ) -> Option<()> {
        let rank = Rank { view: key.view, height: key.index };
        if !self.is_preparing() || rank <= self.best.0 {
            return None;
        }
        let mut reader = Reader(message);
        let certificate =
            Certificate::read(&mut reader, &self.config).filter(|_| reader.0.is_empty())?;
        let hash = self.chain.resolve(cx.crypto, &self.config, rank.height, certificate.suffix)?;
        self.verify_certificate(cx, &certificate, &hash)?;
        self.compose(|core, writer| {
            core.write_certificate(writer, &certificate);
            core.keep_best(rank, hash, writer.bytes())
        })
    }

    /// Checks that `certificate` is for the block `hash`, and can start the view being prepared.
    pub(super) fn verify_certificate(
        &self,
        cx: &mut Context<'_>,
        certificate: &Certificate<'_>,
        hash: &Hash,
    ) -> Option<()> {
        let Rank { view, height } = certificate.rank;
        let kind = match self.config.handover() {
            Handover::Highest if certificate.rank == Rank::default() => {
                return certificate.signers.is_empty().then_some(());
            }
            Handover::Highest if view < self.view.number => Kind::Vote,
            Handover::Certified | Handover::Locked if view == self.view.number => Kind::Certify,
            _ => return None,
        };
        if certificate.signers.len() != self.quorum() {
            return None;
        }
        let statement = self.statement(cx, Key::new(kind, view, height), hash);
        let signatures = certificate.signatures.chunks_exact(self.config.signature_len());
        let mut votes = certificate.signers.iter().zip(signatures);
        votes
            .all(|(signer, signature)| cx.crypto.verify(signer, &statement, signature))
            .then_some(())
    }

    /// Writes a certificate with the blocks that this node's neighbours may lack, whatever its
    /// sender left out.
    pub fn write_certificate(&self, writer: &mut Writer<'_>, certificate: &Certificate<'_>) {
        certificate.write_votes(writer, &self.config);
        self.write_suffix(writer, certificate.rank.height, certificate.suffix);
    }

    fn write_suffix(&self, writer: &mut Writer<'_>, height: u32, suffix: &[u8]) {
        if planted!(self, NoChainSync) {
            return writer.put(&[0]);
        }
        self.chain.write_suffix(writer, height, suffix);
    }

    fn keep_best(&mut self, rank: Rank, hash: Hash, message: &[u8]) -> Option<()> {
        self.store.supersede(Label::new(rank.key()), message).then(|| self.best = (rank, hash))
    }

    /// The best certificate, if it can start the view being prepared.
    pub fn best_certificate(&self) -> Option<Certificate<'_>> {
        if self.config.handover() == Handover::Highest && self.best.0 == Rank::default() {
            return Some(GENESIS_CERTIFICATE);
        }
        Certificate::read(&mut Reader(self.store.get(self.best.0.key())?), &self.config)
    }

    /// Floods the best certificate, unless every correct node is sure to have one as good. A better
    /// one takes the place of one still queued, so a trickle of them cannot stretch the backlog.
    pub(super) fn announce_best(&mut self) {
        let rank = self.best.0;
        if rank <= self.common.max(self.view.announced) {
            return;
        }
        self.view.announced = rank;
        if let Some(message) = self.store.get(rank.key()) {
            self.outbox.supersede(Label::new(rank.key()), message);
        }
    }
}
