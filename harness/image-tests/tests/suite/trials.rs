use std::time::Duration;

use eesmr_consensus::{Role, RoleKind};
use eesmr_control::*;
use eesmr_crypto::Scheme;
use eesmr_emulator::RackConfig;
use eesmr_link::Tuning;

use crate::bench::{Bench, IMAGE, RUN_ID, ring};

const A_WEEK: Duration = Duration::from_secs(7 * 86_400);
/// What a deeper interrupt or a slightly different compiler may need.
const STACK_MARGIN_BYTES: u32 = 1024;

/// Runs until the followers have two blocks, checks that they agree, and gives their last view.
fn commit_under(setups: &[Setup], leader: Option<RoleKind>) -> u32 {
    let mut bench = Bench::configured(setups);
    bench.command(0, Command::Role(leader.map(Role::new))).unwrap();
    bench.start();
    let live = bench.run(A_WEEK, |lines| lines[1..].iter().all(|line| line.progress.height >= 2));
    assert!(live, "{:?}", bench.faults());

    stop_within_the_stack(&mut bench, setups);

    let chains: Vec<Vec<_>> = bench.lines[1..].iter().map(|line| blocks(&line.events())).collect();
    assert!(chains.iter().all(|chain| chain[..2] == chains[0][..2]));
    bench.lines[1].progress.view
}

fn stop_within_the_stack(bench: &mut Bench, setups: &[Setup]) {
    let summaries = bench.stop();
    let used_bytes = summaries.iter().map(|summary| summary.stack_high_water_bytes).max().unwrap();
    println!("{} nodes, {}: {used_bytes} bytes of stack", setups.len(), setups[0].scheme);
    assert!(used_bytes + STACK_MARGIN_BYTES <= summaries[0].stack_bytes);
}

fn blocks(events: &[Event]) -> Vec<BlockHash> {
    let block = |event: &Event| match *event {
        Event::Commit { block, .. } => Some(block),
        _ => None,
    };
    events.iter().filter_map(block).collect()
}

#[test]
fn the_board_hashes_the_image_that_was_flashed() {
    let mut bench = Bench::boot(&RackConfig::new(1), &IMAGE.flash);
    let hello = Command::Hello { run_id: RUN_ID, image_bytes: IMAGE.flash.len() as u32 };
    let expected = Hello { control_version: VERSION, run_id: RUN_ID, image_sha256: IMAGE.sha256 };
    assert_eq!(bench.command(0, hello), Ok(Answer::Hello(expected)));
    assert!(bench.rack.now() < Duration::from_millis(500));
}

/// This takes more than the 71 minutes in which the timer wraps.
#[test]
fn five_boards_depose_a_silent_leader() {
    assert_eq!(commit_under(&ring(5, Scheme::Rsa1024, Tuning::PAPER), Some(RoleKind::Silent)), 2);
}

#[test]
fn every_scheme_fits_the_stack_and_keeps_the_slots() {
    for &scheme in Scheme::ALL {
        let setups = ring(3, scheme, Tuning::TUNED);
        let mut bench = Bench::configured(&setups);
        bench.command(0, Command::Role(Some(Role::new(RoleKind::Equivocate)))).unwrap();
        bench.start();
        bench
            .run(Duration::from_micros(PREAMBLE_US + 8 * setups[0].schedule.cycle_us()), |_| false);
        stop_within_the_stack(&mut bench, &setups);
        let blamed = |event: &Event| matches!(event, Event::Blame { .. });
        assert!(bench.lines[1].events().iter().any(blamed), "{scheme}");
    }
}

#[test]
fn commands_are_heard_while_spans_are_marked() {
    let workload = Workload::Primitives { bytes: 16, rounds: 100 };
    let mut bench =
        Bench::configured(&[Setup { workload, ..ring(3, Scheme::Rsa1024, Tuning::PAPER)[0] }]);
    bench.start();
    let key = &[0x55; MAX_DATA_BYTES];
    while !bench.lines[0].finished {
        assert_eq!(bench.command(0, Command::SecretKey(key)), Err(Refusal::AlreadyStarted));
    }
    bench.stop();
    assert!(bench.lines[0].events().contains(&Event::Primitives { rounds: 100, verified: 100 }));
}

#[test]
#[ignore = "emulates a day on fifteen boards"]
fn fifteen_boards_change_view() {
    for scheme in ["rsa-1024", "ed25519", "p256"] {
        let setups = ring(15, scheme.parse().unwrap(), Tuning::PAPER);
        println!("{} bytes of the pool", setups[0].check().unwrap().total_bytes());
        assert_eq!(commit_under(&setups, Some(RoleKind::Equivocate)), 2);
    }
}
