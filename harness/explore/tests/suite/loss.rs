//! Losses after which a node once stayed behind for good.

use eesmr_consensus::Protocol::{Eesmr, SyncHotstuff};
use eesmr_consensus::RoleKind::{Crash, Silent};
use eesmr_consensus::{NodeId, NodeSet, Notice, Protocol, Role};
use eesmr_explore::{DELTA_US, Fault, Loss, PacedScenario, Scenario, ring};

use crate::{BYZANTINE_PROTOCOLS, commits, five};

/// Times are in tenths of Δ.
fn outage(node: NodeId, from: u64, until: u64) -> Loss {
    Loss::outage(node, from * DELTA_US / 10, until * DELTA_US / 10)
}

/// Somebody must have had to ask, and every correct node must end with the same blocks.
#[track_caller]
fn recovers(scenario: Scenario, blocks: u32, loss: Loss) {
    let mut paced = PacedScenario::from(scenario);
    paced.scenario.config.blocks = blocks;
    paced.conditions.recovery_drift_ppm = Some(0);
    paced.conditions.losses = vec![loss];
    let run = paced.run().unwrap();
    assert_eq!(run.breach(), None);
    assert!(run.notices.iter().any(|(.., notice)| matches!(notice, Notice::Asked { .. })));
    let chain = |node| -> Vec<_> {
        let wanted = commits(&run.run, node).into_iter().take(blocks as usize);
        wanted.map(|(_, (hash, _))| hash).collect()
    };
    assert_eq!(chain(loss.node).len(), blocks as usize);
    assert!(paced.scenario.correct().iter().all(|node| chain(node) == chain(loss.node)));
}

fn three(protocol: Protocol, node: NodeId, role: Role) -> Scenario {
    Scenario { faults: vec![Fault::playing(node, role)], ..Scenario::ring(protocol, 3, 1) }
}

#[test]
fn one_lost_proposal_beside_a_silent_node() {
    for protocol in BYZANTINE_PROTOCOLS {
        recovers(three(protocol, 1, Role::new(Silent)), 60, outage(2, 85, 95));
    }
}

#[test]
fn blocks_beyond_the_target_leave_the_history_alone() {
    let mut scenario = Scenario { hearers: ring(5, 4), ..five(Eesmr, &[(0, Silent, 3)]) };
    scenario.config.options.early_commands = true;
    recovers(scenario, 1, outage(2, 10, 300));
}

#[test]
fn the_only_relay_commits_while_it_is_away() {
    recovers(five(Eesmr, &[(1, Crash, 3), (2, Crash, 3)]), 1, outage(3, 9, 163));
}

#[test]
fn the_leader_crashes_while_a_follower_is_away() {
    recovers(three(Eesmr, 0, Role { round: 4, ..Role::new(Crash) }), 1, outage(1, 0, 124));
}

#[test]
fn one_vote_of_a_bare_quorum_is_lost() {
    let scenario = five(SyncHotstuff, &[(1, Silent, 3), (4, Silent, 3)]);
    let mut unheard = outage(2, 0, 40);
    unheard.deaf_to = NodeSet::EMPTY;
    recovers(Scenario { hearers: ring(5, 4), ..scenario }, 1, unheard);
}
