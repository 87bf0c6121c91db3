//! A slow node's lag, turned into a fork by a leader that keeps pace with the fast node.

use eesmr_consensus::{Event, NodeSet, Notice, Protocol, Role, RoleKind};
use eesmr_explore::{Breach, Fault, PacedScenario, Scenario, Violation};

use crate::{commits, events, has};

const SLOW: u8 = 1;
const FAST: u8 = 2;
const DRIFT_PPM: u32 = 3_600;
/// By then the slow node is 4Δ × 0.35% × 420 = 5.9Δ behind, which is more than a commit wait.
const HEIGHT: u32 = 420;

/// Node 0 leads, and sends a second block for `HEIGHT` after the fast node has committed the first.
/// Its twin lags as the slow node does, and so signs what that node needs to start the next view.
/// The slow node has then locked `HEIGHT - 1`, and its new view drops that block too.
fn lagging() -> PacedScenario {
    let mut scenario = Scenario::ring(Protocol::Eesmr, 3, 1);
    scenario.config.blocks = HEIGHT + 2;
    let allies = NodeSet::only(SLOW);
    let role = Role { round: HEIGHT + 2, allies, ..Role::new(RoleKind::LateEquivocate) };
    scenario.faults = vec![Fault { twin: Some(NodeSet::only(SLOW)), ..Fault::playing(0, role) }];
    let mut paced = PacedScenario::from(scenario);
    paced.conditions.clocks_ppm = vec![0, -3_500, 0, -3_500];
    paced
}

#[test]
fn without_recovery_the_slow_node_replaces_a_block_that_the_fast_one_committed() {
    let run = lagging().run().unwrap();
    let fork = Violation::Safety { node: SLOW, height: HEIGHT - 1 };
    assert_eq!(run.breach(), Some(Breach::Violation(fork)));
    let of_height = |node| commits(&run.run, node)[HEIGHT as usize - 2];
    let ((fast_at, (fast_hash, fast_view)), (_, (slow_hash, slow_view))) =
        (of_height(FAST), of_height(SLOW));
    assert_eq!((fast_view, slow_view), (1, 2));
    assert_ne!(fast_hash, slow_hash);
    let seen =
        events(&run.run, FAST, |it| matches!(it, Event::EquivocationSeen { .. }).then_some(()));
    assert!(fast_at < seen[0].0);
    assert!(has(&run.run, SLOW, Event::ViewEntered { view: 2, leader: SLOW }));
}

#[test]
fn with_recovery_that_leader_goes_before_the_lag_reaches_delta() {
    let mut paced = lagging();
    paced.conditions.recovery_drift_ppm = Some(DRIFT_PPM);
    // A correct replica would now hold back, so the leader's clock makes up for that.
    paced.conditions.clocks_ppm[0] = 130_000;
    let run = paced.run().unwrap();
    assert_eq!(run.breach(), None);
    assert!(run.notices.iter().any(|&(.., notice)| notice == Notice::Hasty { view: 1 }));
    let (slow, fast) = (commits(&run.run, SLOW), commits(&run.run, FAST));
    assert_eq!(slow.len(), HEIGHT as usize + 2);
    assert!(slow.iter().zip(&fast).all(|(slow, fast)| (slow.0 - fast.0).abs() < 1.0));
}

#[test]
fn with_recovery_a_leader_that_keeps_the_pace_builds_no_lag_to_exploit() {
    let mut paced = lagging();
    paced.conditions.recovery_drift_ppm = Some(DRIFT_PPM);
    let run = paced.run().unwrap();
    assert_eq!(run.breach(), None);
    for node in [SLOW, FAST] {
        assert!(has(&run.run, node, Event::EquivocationSeen { view: 1, round: HEIGHT + 2 }));
    }
}
