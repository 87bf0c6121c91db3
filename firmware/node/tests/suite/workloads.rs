use eesmr_consensus::{Role, RoleKind};
use eesmr_control::{BlockHash, Command, Counter, Event, Progress, Report, Workload};
use eesmr_link::Tuning;

use crate::rack::{NODES, TestBoard, drifting_setup, run, start};

const A_DAY_US: u64 = 86_400_000_000;

fn progress(board: &TestBoard) -> Progress {
    let latest = board.hardware.reports.iter().rev().find_map(|report| match report {
        Report::Progress(progress) => Some(*progress),
        _ => None,
    });
    latest.unwrap_or_default()
}

fn commits(board: &TestBoard) -> Vec<BlockHash> {
    let blocks = board.events().filter_map(|event| match event {
        Event::Commit { block, .. } => Some(block),
        _ => None,
    });
    blocks.take(2).collect()
}

fn stop(boards: &mut [TestBoard]) {
    boards.iter_mut().for_each(|board| _ = board.command(Command::Stop).unwrap());
}

#[test]
fn followers_commit_the_same_blocks_whatever_the_leader_does() {
    for tuning in [Tuning::PAPER, Tuning::TUNED] {
        for (role, view) in
            [(None, 1), (Some(RoleKind::Silent), 2), (Some(RoleKind::Equivocate), 2)]
        {
            let mut boards = start(Workload::Consensus, tuning);
            boards[0].command(Command::Role(role.map(Role::new))).unwrap();
            let live = run(&mut boards, A_DAY_US, |boards| {
                boards[1..].iter().all(|board| progress(board).height >= 2)
            });
            assert!(live, "{role:?} {tuning:?}");
            assert_eq!(commits(&boards[1]).len(), 2);
            assert_eq!(commits(&boards[1]), commits(&boards[2]));
            assert_eq!(progress(&boards[1]).view, view, "{role:?}");
            stop(&mut boards);
            assert!(boards[1].events().any(|event| event == Event::Dropped { messages: 0 }));
        }
    }
}

#[test]
fn a_slow_crystal_does_not_fall_behind_block_by_block() {
    // On its own clock, node 2 would lose Δ/60 in each commit wait.
    let (drift_ppm, blocks) = (2_000, 20);
    let mut setups = (0..NODES)
        .map(|node| drifting_setup(node, Workload::Consensus, Tuning::PAPER, drift_ppm))
        .collect::<Vec<_>>();
    setups.iter_mut().for_each(|setup| setup.consensus.blocks = blocks);
    let mut boards: Vec<_> = setups.iter().copied().map(TestBoard::configured).collect();
    boards[2].slow_ppm = 2 * u64::from(drift_ppm);
    boards.iter_mut().for_each(|board| _ = board.command(Command::Start { delay_us: 0 }).unwrap());
    assert!(run(&mut boards, A_DAY_US, |boards| progress(&boards[2]).height == blocks));

    let last_commit_us = |board: &TestBoard| {
        let log = &board.hardware.log;
        board.true_us(log.iter().rfind(|(_, it)| matches!(it, Event::Commit { .. })).unwrap().0)
    };
    // It hears each proposal within a cycle.
    let lag_us = last_commit_us(&boards[2]) - last_commit_us(&boards[0]);
    assert!(lag_us < setups[0].schedule.cycle_us(), "{lag_us} µs behind");
}

#[test]
fn primitives_verify_what_they_sign() {
    let mut boards = start(Workload::Primitives { bytes: 2048, rounds: 3 }, Tuning::PAPER);
    assert!(run(&mut boards, 10_000_000, |boards| boards.iter().all(TestBoard::finished)));
    assert_eq!(boards[2].events().last(), Some(Event::Primitives { rounds: 3, verified: 3 }));
    stop(&mut boards);
    assert!(
        boards[0]
            .events()
            .any(|event| event == Event::Count { name: Counter::BeaconsSent, value: 0 })
    );
}

#[test]
fn listeners_count_the_kcasts_that_they_miss() {
    let mut boards = start(Workload::Kcasts { sender: 0, bytes: 20, count: 40 }, Tuning::PAPER);
    boards[2].hardware.chip.borrow_mut().deaf = true;
    assert!(run(&mut boards, A_DAY_US, |boards| boards[0].finished()));
    stop(&mut boards);

    let tally = |board: &TestBoard| -> Vec<_> {
        board
            .events()
            .filter(|event| matches!(event, Event::Missed { .. } | Event::Kcasts { .. }))
            .collect()
    };
    assert_eq!(tally(&boards[1]), [Event::Kcasts { received: 40, missed: 0 }]);
    let none = [Event::Missed { first: 0, count: 40 }, Event::Kcasts { received: 0, missed: 40 }];
    assert_eq!(tally(&boards[2]), none);
}
