use eesmr_consensus::{Event, NodeSet, Protocol, Role, RoleKind};
use eesmr_explore::{DELTA_US, Delays, Fault, Scenario};

use crate::{BYZANTINE_PROTOCOLS, commit_views, commits, five, has, last_view, passing};

/// f colluding nodes in a row, from `first` on.
fn gang(protocol: Protocol, nodes: u8, first: u8, kind: RoleKind) -> Scenario {
    let members: NodeSet = (first..first + nodes / 2).collect();
    let role = |node| Role { allies: members.without(NodeSet::only(node)), ..Role::new(kind) };
    let faults = members.iter().map(|node| Fault::playing(node, role(node))).collect();
    Scenario { faults, ..Scenario::ring(protocol, nodes, nodes / 2) }
}

#[test]
fn every_role_leaves_both_protocols_safe_and_live() {
    for protocol in BYZANTINE_PROTOCOLS {
        for kind in RoleKind::ALL {
            for (nodes, first) in [(5, 0), (5, 1), (7, 0), (7, 2)] {
                for delays in [Delays::Longest, Delays::Slots] {
                    let run = passing(&Scenario { delays, ..gang(protocol, nodes, first, kind) });
                    assert!(first > 0 || has(&run, 0, Event::RoleActed(kind)), "{kind:?}");
                }
            }
        }
    }
}

#[test]
fn leaders_that_stall_or_lie_are_replaced() {
    use RoleKind::{Crash, Equivocate, Forge, Fork, LateEquivocate, Silent};
    for protocol in BYZANTINE_PROTOCOLS {
        for kind in [Silent, Crash, Equivocate, LateEquivocate, Fork, Forge] {
            let run = passing(&five(protocol, &[(0, kind, 3)]));
            assert_eq!(last_view(&run, 3), 2, "{protocol:?} {kind:?}");
        }
    }
}

#[test]
fn seven_faulty_leaders_in_a_row_among_fifteen_nodes_with_rsa_1024() {
    for protocol in BYZANTINE_PROTOCOLS {
        for kind in [RoleKind::Silent, RoleKind::Equivocate] {
            let mut scenario = Scenario { delays: Delays::Slots, ..gang(protocol, 15, 0, kind) };
            scenario.config.signature_bytes = 128;
            // A new view can commit the block that the last one left, so set a target beyond them.
            scenario.config.blocks = 8;
            assert_eq!(last_view(&passing(&scenario), 14), 8, "{protocol:?} {kind:?}");
        }
    }
}

#[test]
fn a_silent_node_sends_nothing_from_its_round_on() {
    let sent = |round| {
        passing(&five(Protocol::Eesmr, &[(3, RoleKind::Silent, round)])).nodes[3].sent_messages
    };
    assert_eq!([sent(3), sent(4), sent(5)], [0, 1, 2]);
}

#[test]
fn a_crashed_node_stops_committing_and_a_silent_one_does_not() {
    let run = passing(&five(Protocol::Eesmr, &[(2, RoleKind::Crash, 4), (3, RoleKind::Silent, 4)]));
    assert_eq!((commits(&run, 2).len(), commits(&run, 3).len()), (1, 3));
}

#[test]
fn junk_costs_verifications_and_is_never_relayed() {
    for protocol in BYZANTINE_PROTOCOLS {
        let honest = passing(&five(protocol, &[]));
        for kind in [RoleKind::Flood, RoleKind::Forge, RoleKind::Replay] {
            let run = passing(&five(protocol, &[(1, kind, 3), (2, kind, 3)]));
            let (calm, attacked) = (&honest.nodes[3], &run.nodes[3]);
            assert!(attacked.verifies > calm.verifies, "{protocol:?} {kind:?}");
            // A flooder's own blame is valid, and passes once.
            assert!(attacked.sent_messages <= calm.sent_messages + 2, "{protocol:?} {kind:?}");
            assert_eq!(commit_views(&run, 3), [1, 1, 1]);
        }
    }
}

#[test]
fn a_role_can_be_switched_on_in_mid_run() {
    let mut scenario = five(Protocol::Eesmr, &[]);
    scenario.faults.push(Fault::default());
    let switched = std::sync::Once::new();
    let run = scenario.run_with(&|now_us, node, replica| {
        if node == 0 && now_us > 5 * DELTA_US {
            switched.call_once(|| replica.set_role(Some(Role::new(RoleKind::Equivocate))));
        }
    });
    let run = run.unwrap();
    assert_eq!((commit_views(&run, 1), &run.violation), (vec![1, 1, 2], &None));
}
