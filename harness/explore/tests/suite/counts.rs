//! What the steady state costs, in operations and bytes.

use eesmr_consensus::{Protocol, VoteForwarding};
use eesmr_explore::Scenario;

use crate::passing;

const BLOCKS: u64 = 3;

#[test]
fn eesmr_signs_once_in_all_and_verifies_once_a_node_at_any_n() {
    for (nodes, faults) in [(3, 1), (5, 2), (15, 7), (64, 2)] {
        let mut scenario = Scenario::ring(Protocol::Eesmr, nodes, faults);
        scenario.config.signature_bytes = 128;
        let proposal_bytes = scenario.config.sizing().proposal_bytes;
        assert_eq!(proposal_bytes, 4 + 32 + 16 + 128);
        for (node, log) in passing(&scenario).nodes.iter().enumerate() {
            let expected = if node == 0 { (BLOCKS, 0) } else { (0, BLOCKS) };
            assert_eq!((log.signs, log.verifies), expected);
            assert_eq!(log.sent_bytes, BLOCKS as usize * proposal_bytes);
        }
    }
}

#[test]
fn sync_hotstuff_verifies_every_vote_once_or_just_a_quorum() {
    for (vote_forwarding, votes) in [(VoteForwarding::Full, 13), (VoteForwarding::Partial, 7)] {
        let mut scenario = Scenario::ring(Protocol::SyncHotstuff, 13, 6);
        scenario.config.options.vote_forwarding = vote_forwarding;
        for (node, log) in passing(&scenario).nodes.iter().enumerate() {
            let leads = u64::from(node == 0);
            assert_eq!((log.signs, log.verifies), (BLOCKS * (1 + leads), BLOCKS * (votes - leads)));
            assert_eq!(log.sent_messages as u64, BLOCKS * (1 + votes));
        }
    }
}

#[test]
fn the_trusted_node_leaves_the_air_and_the_keys_alone() {
    for log in passing(&Scenario::ring(Protocol::TrustedNode, 5, 2)).nodes {
        assert_eq!((log.signs, log.verifies, log.sent_messages), (0, 0, 0));
    }
}
