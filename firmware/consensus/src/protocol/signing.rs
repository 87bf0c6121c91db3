//! One signature covers a message's instance, kind, view, round or height, and block.

use super::{Context, Core};
use crate::chain::{Domain, digest};
use crate::planted::planted;
use crate::records::Label;
use crate::wire::{HASH_BYTES, Key, Kind, Writer, signature_of};
use crate::{Event, Hash};

/// The subject of blames and statuses, which are about no block.
pub const NO_SUBJECT: Hash = [0; HASH_BYTES];

impl Core<'_> {
    /// The digest that is signed. It leaves out the signer, so a certificate needs only one.
    pub fn statement(&self, cx: &mut Context<'_>, key: Key, subject: &Hash) -> Hash {
        let is_vote = matches!(key.kind, Kind::Vote | Kind::Certify);
        let subject =
            if planted!(self, UnboundCertificate) && is_vote { &NO_SUBJECT } else { subject };
        let domain = (Domain::Statement, key.kind as u8);
        digest(cx.crypto, &self.config, domain, [key.view, key.index], (subject, &[]))
    }

    pub fn write_signature(
        &self,
        cx: &mut Context<'_>,
        writer: &mut Writer<'_>,
        key: Key,
        subject: &Hash,
    ) {
        let statement = self.statement(cx, key, subject);
        cx.crypto.sign(&statement, writer.reserve(self.config.signature_len()));
    }

    /// Checks that `message` ends in the signature of `key`'s origin.
    pub(super) fn verify(
        &self,
        cx: &mut Context<'_>,
        key: Key,
        subject: &Hash,
        message: &[u8],
    ) -> Option<()> {
        let statement = self.statement(cx, key, subject);
        cx.crypto.verify(key.origin, &statement, signature_of(message, &self.config)).then_some(())
    }

    /// Signs `signed` and stores it under `key`, from where it is relayed like any other message.
    pub(super) fn originate(
        &mut self,
        cx: &mut Context<'_>,
        key: Key,
        signed: Key,
        subject: &Hash,
    ) -> Option<()> {
        let key = key.by(self.node);
        self.compose(|core, writer| {
            key.write(writer);
            core.write_signature(cx, writer, signed, subject);
            core.store_own(key, writer.bytes())
        })
    }

    pub(super) fn store_own(&mut self, key: Key, message: &[u8]) -> Option<()> {
        self.store.push(Label::new(key), message).then(|| self.emit(Event::Originated(key.id())))
    }
}
