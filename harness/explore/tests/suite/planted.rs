//! The search finds nothing in the protocols as they are, and finds each bug that is put in them.

use eesmr_consensus::{Bug, NodeId, Protocol, Replica};
use eesmr_explore::{Failure, Findings, Space, Violation};

/// A few seconds' worth.
const PATIENCE: u64 = 30_000;

fn space(protocol: Protocol) -> Space {
    Space { protocol, nodes: 5, stretch: 1, seed: 1 }
}

/// The first scenario in which `bug` shows as a `wanted` violation. It must pass without the bug.
pub fn catch(protocol: Protocol, bug: Bug, wanted: fn(&Violation) -> bool) -> Failure {
    let plant = |_, _: NodeId, replica: &mut Replica<'_>| replica.plant(Some(bug));
    let found = (0..PATIENCE).find_map(|number| {
        let scenario = space(protocol).scenario(number);
        let run = scenario.run_with(&plant).unwrap();
        Findings::of(number, scenario, run).first_failure.filter(|found| wanted(&found.violation))
    });
    let failure = found.unwrap_or_else(|| panic!("{bug:?} went unnoticed")).shrink(&plant);
    println!("{protocol:?}, {bug:?}: scenario {}: {}", failure.number, failure.violation);
    assert_eq!(failure.scenario.run().unwrap().violation, None);
    failure
}

pub fn is_unsafe(violation: &Violation) -> bool {
    matches!(violation, Violation::Safety { .. })
}

pub fn is_stuck(violation: &Violation) -> bool {
    matches!(violation, Violation::Progress { .. })
}

pub fn deposes(violation: &Violation) -> bool {
    matches!(violation, Violation::CorrectLeaderDeposed { .. })
}

#[test]
fn no_protocol_shows_a_violation() {
    use Protocol::{Eesmr, EesmrCrash, SyncHotstuff, TrustedNode};
    for protocol in [Eesmr, EesmrCrash, SyncHotstuff, TrustedNode] {
        for (nodes, count) in [(1, 20), (2, 20), (3, 500), (5, 3_000), (7, 500), (10, 100)] {
            let findings = Space { nodes, ..space(protocol) }.search(count, 1).unwrap();
            assert_eq!((findings.scenarios, findings.violations), (count, 0), "{findings:?}");
        }
    }
}

#[test]
fn delays_beyond_delta_break_safety() {
    for protocol in crate::BYZANTINE_PROTOCOLS {
        let findings = Space { stretch: 8, ..space(protocol) }.search(1_000, 1).unwrap();
        assert!(is_unsafe(&findings.first_failure.unwrap().violation));
    }
}

#[test]
fn no_relay() {
    catch(Protocol::Eesmr, Bug::NoRelay, is_unsafe);
}

#[test]
fn commit_wait_of_one_delta() {
    catch(Protocol::Eesmr, Bug::ShortCommitWait, is_unsafe);
    catch(Protocol::SyncHotstuff, Bug::ShortCommitWait, is_unsafe);
}

#[test]
fn quorum_of_f() {
    catch(Protocol::Eesmr, Bug::QuorumOfF, deposes);
    catch(Protocol::SyncHotstuff, Bug::QuorumOfF, deposes);
}

#[test]
fn unchecked_blames() {
    catch(Protocol::Eesmr, Bug::UncheckedBlame, deposes);
}
