use eesmr_control::{BlockHash, Counter, Event};
use eesmr_rundir::{Ending, NodeRecord};
use serde_json::json;

use super::*;
use crate::history::History;

const NODES: usize = 5;
const BLOCKS: u32 = 4;

/// Node 0 proposes a block every 100 s, which the others get 1 s later, and all commit after 40 s.
fn steady_log(node: usize) -> Vec<(f64, Event)> {
    let block = |height: u32| {
        let mut ids = (0..8).map(|kind| kind << 29 | 1 << 15 | (height + 2));
        let id = ids.find(|&id| eesmr_consensus::is_steady_proposal(id)).unwrap();
        let at_s = 100.0 * f64::from(height);
        let commit = (at_s + 40.0, Event::Commit { height, view: 1, block: BlockHash([0; 32]) });
        let delivery = (at_s + 1.0, Event::Deliver { from: 0, bytes: 180 });
        match node {
            0 => vec![(at_s, Event::Sent { id }), commit],
            _ => vec![delivery, (at_s + 1.0, Event::Received { id }), commit],
        }
    };
    let mut log: Vec<_> = (1..=BLOCKS).flat_map(block).collect();
    log.push((500.0, Event::Count { name: Counter::IncompleteMessages, value: 1 }));
    log
}

type Log = Vec<(f64, Event)>;

fn blank(log: &mut Log, during_s: Range<f64>) {
    log.retain(|(time_s, _)| !during_s.contains(time_s));
}

/// It lacks block 2 until it asks, at 310 s.
fn miss_and_catch_up(log: &mut Log) {
    blank(log, 200.0..300.0);
    log.push((310.0, Event::Ask { height: 1 }));
    log.push((320.0, Event::Commit { height: 2, view: 1, block: BlockHash([0; 32]) }));
}

fn go_away(log: &mut Log, during_s: Range<f64>) {
    log.push((during_s.start, Event::Away { outage: 1 }));
    log.push((during_s.end, Event::Back { outage: 1 }));
}

/// What is reported of a ring with f = 1 and k = 2, once `edit` has changed each node's log.
fn report(faulty: &[usize], has_failed: bool, edit: impl Fn(usize, &mut Log)) -> Trial {
    let role = |node| if faulty.contains(&node) { "silent" } else { CORRECT };
    let record = TrialRecord {
        format: 1,
        params: serde_json::from_value(json!({ "nodes": NODES, "faults": 1, "k": 2 })).unwrap(),
        repeat: 0,
        run_id: String::new(),
        blocks: BLOCKS,
        delta_s: 10.0,
        slot_s: 1.0,
        timeout_s: 500.0,
        budgets: Default::default(),
        duration_s: 500.0,
        ending: Ending::Completed,
        retries: vec![],
        warnings: vec![],
        nodes: (0..NODES)
            .map(|node| NodeRecord { role: role(node).into(), ..Default::default() })
            .collect(),
        command_latencies_s: vec![],
    };
    let history = |node| {
        let (mut log, mut history) = (steady_log(node), History::default());
        edit(node, &mut log);
        log.sort_by(|a, b| a.0.total_cmp(&b.0));
        log.into_iter().for_each(|(time_s, event)| history.trail.note(event, time_s));
        (node, history)
    };
    let histories: Vec<_> = (0..NODES).filter(|node| !faulty.contains(node)).map(history).collect();
    let witnesses: Vec<_> = histories
        .iter()
        .map(|(node, history)| Witness { node: *node, history, whole: true })
        .collect();
    let mut trial = Trial::default();
    trial.failures.extend(has_failed.then(|| "liveness".to_owned()));
    Air::read(&record, &witnesses).report(&mut trial, &record, 0);
    trial
}

#[test]
fn a_missed_proposal_is_named_with_the_time_until_the_node_is_in_step() {
    let trial = report(&[], false, |node, log| {
        if node == 3 {
            miss_and_catch_up(log);
        }
    });
    let [warning] = &trial.warnings[..] else { panic!("{:?}", trial.warnings) };
    assert!(warning.contains("node 3 missed a proposal at 200 s, and it was out until 320 s. "));
    assert!(warning.ends_with("At most 1 at once was out or faulty, which is within f = 1"));
    assert_eq!(trial.metrics["air_misses"], 1.0);
}

#[test]
fn those_who_are_out_count_with_the_faulty_and_may_cut_the_ring() {
    let wedged = |node, log: &mut Log| {
        if node == 3 {
            blank(log, 200.0..499.0);
        }
    };
    let failure = report(&[2], true, wedged).failures.remove(0);
    assert!(failure.starts_with("liveness. Note that the air broke"), "{failure}");
    assert!(failure.contains("node 3 missed a proposal at 200 s, and it was out to the end"));
    assert!(
        failure.contains("made 2, which is more than f = 1 and left no path from node 0 to node 4")
    );
    assert!(report(&[1], true, wedged).failures[0].contains("though the rest stayed connected"));
}

#[test]
fn a_leader_that_nobody_heard_is_the_one_who_is_out() {
    let trial =
        report(&[], false, |node, log| blank(log, if node == 0 { 0.0..0.0 } else { 400.0..499.0 }));
    assert!(trial.warnings[0].contains("no correct node heard node 0's proposal at 400 s"));
    assert_eq!(trial.metrics["air_most_out"], 1.0);
}

#[test]
fn stated_outages_warn_only_if_they_exceed_f() {
    let away = |nodes: &'static [usize]| {
        move |node, log: &mut Log| {
            if nodes.contains(&node) {
                miss_and_catch_up(log);
                go_away(log, 190.0..250.0);
            }
        }
    };
    let one = report(&[], false, away(&[3]));
    assert_eq!(
        (one.warnings.len(), one.metrics["air_outages"], one.metrics["air_misses"]),
        (0, 1.0, 0.0)
    );
    let two = report(&[], false, away(&[1, 3])).warnings.remove(0);
    assert!(two.contains("node 1 was away from 190 to 250 s, and it was out until 320 s"), "{two}");
    assert!(two.contains("At 190 s, nodes 1 and 3 out and 0 faulty made 2"), "{two}");
    let in_turn = report(&[], false, |node, log| {
        go_away(log, 150.0 + 5.0 * node as f64..152.0 + 5.0 * node as f64)
    });
    assert_eq!((in_turn.warnings.len(), in_turn.metrics["air_most_out"]), (0, 1.0));
}

#[test]
fn the_air_is_not_blamed_where_the_logs_leave_another_cause() {
    let causes: [fn(&mut Log); 3] = [
        |log| log.push((201.0, Event::Deliver { from: 1, bytes: 180 })),
        |log| log.push((202.0, Event::Equivocation { view: 1, round: 4 })),
        |log| log.retain(|(_, event)| !matches!(event, Event::Count { .. })),
    ];
    for cause in causes {
        let trial = report(&[], true, |node, log| {
            if node == 3 {
                miss_and_catch_up(log);
                cause(log);
            }
        });
        assert!(trial.metrics.is_empty(), "{:?}", trial.failures);
        assert!(trial.failures[0].contains("from single neighbours"));
    }
}
