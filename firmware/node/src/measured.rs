//! Cryptography, with a span around every operation.

use eesmr_consensus::{Crypto, Hash, NodeId};
use eesmr_crypto::{Hasher, KeyRing};
use eesmr_spans::span;

use crate::Board;
use crate::phases::mark_view_change;

pub(crate) struct Measured<'a, B> {
    pub keys: &'a KeyRing,
    /// One message can take more operations than the log has room for.
    pub board: &'a mut B,
}

impl<'m, B: Board<'m>> Crypto for Measured<'_, B> {
    fn signature_len(&self) -> usize {
        self.keys.scheme().signature_len()
    }

    fn hash(&mut self, parts: &[&[u8]]) -> Hash {
        self.board.make_room_in_log();
        let _span = span!("hash");
        let mut hasher = Hasher::new();
        parts.iter().for_each(|part| hasher.update(part));
        hasher.finish()
    }

    fn sign(&mut self, digest: &Hash, signature: &mut [u8]) {
        self.board.make_room_in_log();
        let _span = span!("sign");
        let signed = self.keys.sign(digest).expect("a trial starts only with a checked secret key");
        signature.copy_from_slice(&signed);
    }

    fn verify(&mut self, signer: NodeId, digest: &Hash, signature: &[u8]) -> bool {
        self.board.make_room_in_log();
        let _span = span!("verify");
        self.keys.verify(signer, digest, signature)
    }

    fn begin_view_change(&mut self) {
        mark_view_change(self.board);
    }
}
