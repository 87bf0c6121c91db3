//! Cheap stand-ins for hashes and signatures. They resist accidents, not attackers; the search's
//! adversary signs only with its own keys.

use eesmr_consensus::{Crypto, Hash, NodeId};

/// One node's key, and a count of what it has done with it.
#[derive(Clone, Copy, Debug)]
pub struct StandIn {
    node: NodeId,
    signature_len: usize,
    pub signs: u64,
    pub verifies: u64,
}

impl StandIn {
    pub fn new(node: NodeId, signature_bytes: u16) -> Self {
        Self { node, signature_len: signature_bytes.into(), signs: 0, verifies: 0 }
    }
}

fn fold(state: u64, word: u64) -> u64 {
    let product = u128::from(state ^ word ^ 0x2545_f491_4f6c_dd1d) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

fn absorb(state: u64, bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let state = words.iter().fold(state, |state, &word| fold(state, u64::from_le_bytes(word)));
    fold(state, rest.iter().fold(1, |word, &byte| word << 8 | u64::from(byte)))
}

pub fn hash(parts: &[&[u8]]) -> Hash {
    let mut state = parts.iter().fold(0, |state, part| absorb(state, part));
    let mut digest = Hash::default();
    for word in digest.as_chunks_mut().0 {
        state = fold(state, 1);
        *word = state.to_le_bytes();
    }
    digest
}

fn signature_of(signer: NodeId, digest: &Hash) -> impl Iterator<Item = u8> {
    absorb(fold(0, signer.into()), digest).to_le_bytes().into_iter().cycle()
}

impl Crypto for StandIn {
    fn signature_len(&self) -> usize {
        self.signature_len
    }

    fn hash(&mut self, parts: &[&[u8]]) -> Hash {
        hash(parts)
    }

    fn sign(&mut self, digest: &Hash, signature: &mut [u8]) {
        self.signs += 1;
        signature.iter_mut().zip(signature_of(self.node, digest)).for_each(|(to, byte)| *to = byte);
    }

    fn verify(&mut self, signer: NodeId, digest: &Hash, signature: &[u8]) -> bool {
        self.verifies += 1;
        signature.iter().copied().eq(signature_of(signer, digest).take(self.signature_len))
    }
}
