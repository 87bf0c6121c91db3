//! The places where the paper's pseudocode cannot be taken literally. docs/protocol.md lists them.
//! Where a test plants a bug, the bug is the literal reading.

use eesmr_consensus::Protocol::{Eesmr, SyncHotstuff};
use eesmr_consensus::RoleKind::{Equivocate, FalseBlame, Fork, LateEquivocate, Silent, Withhold};
use eesmr_consensus::{BlameReason, Bug, Event, NodeSet, Phase};
use eesmr_explore::{Scenario, ScenarioError, ring};

use crate::planted::{catch, deposes, is_stuck, is_unsafe};
use crate::{BYZANTINE_PROTOCOLS, commit_views, commits, events, five, has, last_view, passing};

#[test]
fn a_certificate_must_bind_its_block() {
    catch(Eesmr, Bug::UnboundCertificate, is_unsafe);
}

#[test]
fn f_plus_one_suffices_when_it_is_no_majority() {
    for protocol in BYZANTINE_PROTOCOLS {
        let faults = five(protocol, &[(0, Equivocate, 4)]).faults;
        let run = passing(&Scenario { faults, ..Scenario::ring(protocol, 9, 1) });
        assert_eq!(commit_views(&run, 5), [1, 2, 2]);
    }
}

#[test]
fn f_blames_depose_nobody() {
    for protocol in BYZANTINE_PROTOCOLS {
        let run = passing(&five(protocol, &[(1, FalseBlame, 3), (2, FalseBlame, 3)]));
        assert!(has(&run, 1, Event::Blamed { view: 1, reason: BlameReason::NoProgress }));
        assert_eq!(commit_views(&run, 3), [1, 1, 1]);
    }
}

#[test]
fn the_blame_timer_must_start_after_the_commit_wait() {
    let times: Vec<_> = commits(&passing(&five(Eesmr, &[])), 0).iter().map(|c| c.0).collect();
    assert_eq!(times, [4.0, 8.0, 12.0]);
    catch(Eesmr, Bug::EarlyBlameTimer, deposes);
}

#[test]
fn a_proposal_that_does_not_extend_the_lock_must_not_move_it() {
    let run = passing(&five(Eesmr, &[(0, Fork, 4)]));
    assert!(has(&run, 2, Event::Blamed { view: 1, reason: BlameReason::BadProposal }));
    assert_eq!(commit_views(&run, 2), [1, 2, 2]);
    catch(Eesmr, Bug::NoLockCheck, |violation| is_unsafe(violation) || is_stuck(violation));
}

#[test]
fn a_node_that_sees_two_proposals_must_cancel_its_commit_timers() {
    // The second proposal comes too late for f+1 blames to stop the timers.
    let run = passing(&Scenario { hearers: ring(5, 4), ..five(Eesmr, &[(0, LateEquivocate, 3)]) });
    for node in 1..5 {
        assert!(has(&run, node, Event::EquivocationSeen { view: 1, round: 3 }));
        assert_eq!(commit_views(&run, node), [2, 2, 2]);
    }
    catch(SyncHotstuff, Bug::CommitDespiteEquivocation, is_unsafe);
}

#[test]
fn an_equivocation_for_a_committed_round_ends_the_view_and_keeps_the_block() {
    let run = passing(&five(Eesmr, &[(0, LateEquivocate, 4)]));
    assert!(has(&run, 1, Event::EquivocationSeen { view: 1, round: 4 }));
    assert_eq!(commit_views(&run, 1), [1, 1, 2]);
}

#[test]
fn early_rounds_must_be_buffered() {
    catch(Eesmr, Bug::NoBuffering, |violation| deposes(violation) || is_stuck(violation));
}

#[test]
fn chains_must_be_synchronised() {
    for protocol in BYZANTINE_PROTOCOLS {
        catch(protocol, Bug::NoChainSync, |violation| deposes(violation) || is_stuck(violation));
    }
}

#[test]
fn degrees_above_f_do_not_make_a_network_connected() {
    // Two triangles that share node 2: every node hears two and is heard by two.
    let hearers = [[1, 2, 2, 2], [0, 2, 2, 2], [0, 1, 3, 4], [2, 4, 4, 4], [2, 3, 3, 3]];
    let mut scenario = five(Eesmr, &[(2, Silent, 3)]);
    scenario.config.faults = 1;
    scenario.hearers = hearers.map(NodeSet::from_iter).into();
    assert_eq!(scenario.run().unwrap_err(), ScenarioError::Partitioned);
}

#[test]
fn a_proposal_to_one_neighbour_reaches_all() {
    for protocol in BYZANTINE_PROTOCOLS {
        let run = passing(&five(protocol, &[(0, Withhold, 3), (2, Withhold, 3)]));
        assert_eq!(commit_views(&run, 4), [1, 1, 1]);
    }
}

#[test]
fn extending_any_locked_block_loses_a_committed_one() {
    let failure = catch(Eesmr, Bug::AnyLockedBlock, is_unsafe);
    assert!(failure.scenario.config.options.locked_status);
    catch(SyncHotstuff, Bug::AnyLockedBlock, is_unsafe);
}

#[test]
fn statuses_that_nobody_signed_lose_a_committed_block() {
    catch(Eesmr, Bug::UnsignedStatus, is_unsafe);
}

#[test]
fn twenty_one_deltas_cover_one_view_change_and_not_the_wait_before_it() {
    let steady_again = |roles: &[_]| {
        let run = passing(&Scenario { hearers: ring(5, 4), ..five(Eesmr, roles) });
        let steady = events(&run, 4, |e| (e == Event::PhaseChanged(Phase::Steady)).then_some(()));
        assert!((11.0..=21.0).contains(&run.longest_view_change_deltas));
        (last_view(&run, 4), steady[1].0 - run.longest_view_change_deltas)
    };
    let (view, before) = steady_again(&[(0, Silent, 3)]);
    assert!(view == 2 && before >= 4.0);
    let (view, before) = steady_again(&[(0, Silent, 3), (1, Silent, 3)]);
    assert!(view == 3 && before >= 19.0);
}
