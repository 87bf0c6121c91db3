//! Each switch does what it is for.

use eesmr_consensus::Protocol::{Eesmr, EesmrCrash, SyncHotstuff, TrustedNode};
use eesmr_consensus::RoleKind::{Crash, Equivocate, Silent};
use eesmr_consensus::{Event, Leaders, NodeSet, Options, Role, RoleKind};
use eesmr_explore::{DELTA_US, Delays, Fault, NodeLog, Run, Scenario};

use crate::{commit_views, commits, events, five, has, passing};

fn with(mut scenario: Scenario, switch: impl Fn(&mut Options)) -> Run {
    switch(&mut scenario.config.options);
    passing(&scenario)
}

fn total(run: &Run, count: impl Fn(&NodeLog) -> u64) -> u64 {
    run.nodes[1..].iter().map(count).sum()
}

/// The signatures that a switch saves the four correct nodes when node 0 plays `kind`.
fn signatures_saved(kind: RoleKind, switch: impl Fn(&mut Options)) -> u64 {
    let scenario = five(Eesmr, &[(0, kind, 4)]);
    let (plain, switched) = (passing(&scenario), with(scenario, switch));
    assert_eq!(commit_views(&switched, 2), [1, 2, 2]);
    total(&plain, |log| log.signs) - total(&switched, |log| log.signs)
}

#[test]
fn quitting_on_a_proof_saves_every_blame() {
    assert_eq!(signatures_saved(Equivocate, |options| options.quit_on_equivocation = true), 4);
}

#[test]
fn locked_statuses_save_two_signatures_a_node() {
    for kind in [Silent, Equivocate] {
        assert_eq!(signatures_saved(kind, |options| options.locked_status = true), 8);
    }
}

#[test]
fn a_trusted_view_change_needs_no_signatures() {
    // A blame, a request, a certifying vote, a status and a vote each; the leader's rounds 1 and 2.
    assert_eq!(signatures_saved(Silent, |options| options.trusted_view_change = true), 4 * 5 + 2);
}

#[test]
fn early_commands_commit_two_blocks_with_the_view_change() {
    assert_eq!(signatures_saved(Silent, |options| options.early_commands = true), 2);
}

#[test]
fn beyond_2f_plus_1_nodes_none_verifies_a_proof_or_blames() {
    let faults = five(Eesmr, &[(0, Equivocate, 3)]).faults;
    let scenario = Scenario { faults, ..Scenario::ring(Eesmr, 9, 1) };
    let (plain, partial) = (passing(&scenario), with(scenario, |o| o.partial_verification = true));
    let seen = Event::EquivocationSeen { view: 1, round: 3 };
    assert!(has(&plain, 7, seen) && !has(&partial, 7, seen));
    assert!(partial.nodes[7].signs < plain.nodes[7].signs);
    assert_eq!(commit_views(&partial, 7), [2, 2, 2]);
}

#[test]
fn a_checkpoint_covers_its_blocks_with_one_signature() {
    let mut scenario = five(Eesmr, &[]);
    scenario.config.blocks = 8;
    let run = with(scenario, |options| options.checkpoint_rounds = 4);
    assert_eq!((run.nodes[0].signs, run.nodes[1].verifies), (2, 2));
    let hashes: std::collections::BTreeSet<_> = commits(&run, 1).iter().map(|c| c.1.0).collect();
    assert_eq!(hashes.len(), 8);
}

#[test]
fn a_pipeline_runs_that_many_commit_timers_at_once() {
    let mut scenario = five(Eesmr, &[]);
    scenario.config.blocks = 5;
    let run = with(scenario, |options| options.pipeline = 3);
    assert_eq!(commits(&run, 0).iter().map(|c| c.0).collect::<Vec<_>>(), [4.0, 4.0, 4.0, 8.0, 8.0]);
}

#[test]
fn random_leaders_follow_the_seed() {
    let second_leader = |seed| {
        let run = with(five(Eesmr, &[(0, Silent, 3)]), |o| o.leaders = Leaders::Random { seed });
        let proposes = |node| {
            !events(&run, node, |e| matches!(e, Event::Proposed { .. }).then_some(())).is_empty()
        };
        (1..5).find(|&node| proposes(node)).unwrap()
    };
    let leaders: std::collections::BTreeSet<_> = (0..20).map(second_leader).collect();
    assert_eq!(leaders, [1, 2, 3, 4].into());
}

#[test]
fn the_crash_variant_survives_crashes_and_not_equivocation() {
    let run = passing(&five(EesmrCrash, &[(0, Crash, 4), (1, Crash, 3)]));
    assert_eq!(commit_views(&run, 4), [1, 3, 3]);
    let violation = five(EesmrCrash, &[(0, Equivocate, 3)]).run().unwrap().violation;
    assert!(crate::planted::is_unsafe(&violation.unwrap()));
}

#[test]
fn each_command_is_applied_once_across_a_view_change() {
    for protocol in [Eesmr, SyncHotstuff, TrustedNode] {
        let run = with(five(protocol, &[(0, Silent, 4)]), |options| options.clients = true);
        let mut results: Vec<_> = run.outcomes.iter().map(|o| (o.command.id, o.result)).collect();
        results.sort();
        assert_eq!(results, [(1, 10), (2, 10), (3, 20), (4, 20)], "{protocol:?}");
        assert!(protocol == TrustedNode || run.outcomes[0].latency_us > 2 * DELTA_US);
    }
}

/// The handover has the most messages here, and the steady state the most bytes.
#[test]
fn the_sizing_covers_a_full_pipeline_with_two_proofs_behind_it() {
    let mut scenario = Scenario::ring(Eesmr, 5, 1);
    scenario.hearers.iter_mut().zip(0..).for_each(|(hearers, node)| {
        *hearers = NodeSet::first(5).without(NodeSet::only(node));
    });
    scenario.faults.push(Fault::playing(0, Role::new(Equivocate)));
    (scenario.delays, scenario.seed) = (Delays::Slots, 6_789_766_666_432_857_326);
    with(scenario, |options| {
        (options.pipeline, options.locked_status, options.partial_verification) = (3, true, true);
    });
}
