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

/// A signature is these bytes over and over.
pub type Mark = [u8; 8];

pub fn mark(signer: NodeId, digest: &Hash) -> Mark {
    absorb(fold(0, signer.into()), digest).to_le_bytes()
}

pub fn write_signature(mark: Mark, signature: &mut [u8]) {
    let (words, rest) = signature.as_chunks_mut();
    words.fill(mark);
    rest.copy_from_slice(&mark[..rest.len()]);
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
        write_signature(mark(self.node, digest), signature);
    }

    fn verify(&mut self, signer: NodeId, digest: &Hash, signature: &[u8]) -> bool {
        self.verifies += 1;
        let (mark, (words, rest)) = (mark(signer, digest), signature.as_chunks());
        signature.len() == self.signature_len
            && words.iter().all(|word| *word == mark)
            && rest.iter().zip(mark).all(|(&byte, wanted)| byte == wanted)
    }
}
