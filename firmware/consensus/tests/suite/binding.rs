//! A signature covers all of a proposal, and its instance.

use std::hash::{DefaultHasher, Hash as _, Hasher};

use eesmr_consensus::{Config, Crypto, Hash, NodeId, NodeSet, Protocol, Replica};

/// A signature is the digest with the signer mixed in.
struct Keyed(NodeId);

impl Crypto for Keyed {
    fn signature_len(&self) -> usize {
        32
    }

    fn hash(&mut self, parts: &[&[u8]]) -> Hash {
        let mut hasher = DefaultHasher::new();
        parts.hash(&mut hasher);
        std::array::from_fn(|place| hasher.finish().to_le_bytes()[place % 8])
    }

    fn sign(&mut self, digest: &Hash, signature: &mut [u8]) {
        signature.copy_from_slice(&digest.map(|byte| byte ^ self.0));
    }

    fn verify(&mut self, signer: NodeId, digest: &Hash, signature: &[u8]) -> bool {
        signature == digest.map(|byte| byte ^ signer)
    }
}

/// The first thing that `node` sends after it starts and hears `message`.
fn first_sent(instance: u64, node: NodeId, message: &[u8]) -> Option<Vec<u8>> {
    let config = Config { instance, signature_bytes: 32, ..crate::config(Protocol::Eesmr, 3, 1) };
    let mut memory = vec![0; config.sizing().memory_bytes];
    let mut replica = Replica::new(config, node, NodeSet::ALL, &mut memory).unwrap();
    replica.start(0, &mut Keyed(node));
    while replica.poll_event().is_some() {}
    replica.handle_message(1, 0, message, &mut Keyed(node));
    let sent = replica.poll_transmit().map(|transmit| transmit.bytes.to_vec());
    assert_eq!(replica.poll_event().is_some(), node != 0 && sent.is_some(), "taken, not relayed");
    sent
}

#[test]
fn a_proposal_counts_only_unchanged_and_in_its_own_instance() {
    let proposal = first_sent(1, 0, &[]).unwrap();
    assert_eq!(first_sent(1, 1, &proposal).as_ref(), Some(&proposal));
    assert_eq!(first_sent(2, 1, &proposal), None);
    for bit in 0..8 * proposal.len() {
        let mut changed = proposal.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(first_sent(1, 1, &changed), None, "bit {bit}");
    }
    // Round 4 is buffered, so only the signature can refuse this one.
    let next_round = [&proposal[..2], &[4], &proposal[3..]].concat();
    assert_eq!(first_sent(1, 1, &next_round), None);
}
