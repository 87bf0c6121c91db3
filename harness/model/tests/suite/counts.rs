//! The model's counts against those of the firmware's consensus crate, run on the host.

use eesmr_consensus::{Protocol as Firmware, Role, RoleKind, VoteForwarding};
use eesmr_explore::{Fault, Scenario};
use eesmr_model::{Leader, Options, Protocol, System, Work};

use crate::assert_near;

const BLOCKS: f64 = 3.0;
const NAMES: [&str; 4] = ["signs", "verifies", "messages", "bytes"];

fn systems() -> impl Iterator<Item = (System, Protocol)> {
    let plain = Options::default();
    let optimised = Options { quit_on_equivocation: true, locked_status: true, ..plain };
    let variants = [
        (Protocol::Eesmr, plain),
        (Protocol::Eesmr, optimised),
        (Protocol::EesmrCrash, plain),
        (Protocol::SyncHotstuff, plain),
        (Protocol::SyncHotstuff, Options { partial_votes: true, ..plain }),
    ];
    [(5, 2), (13, 2), (13, 6)].into_iter().flat_map(move |(nodes, faults)| {
        let ring = System::ring(nodes, Some(faults), None).unwrap();
        variants.map(|(protocol, options)| (System { options, ..ring }, protocol))
    })
}

/// The means over the correct nodes, with node 0 in this role from its second block on.
fn run(system: &System, protocol: Protocol, role: Option<RoleKind>) -> [f64; 4] {
    let protocol = match protocol {
        Protocol::Eesmr => Firmware::Eesmr,
        Protocol::EesmrCrash => Firmware::EesmrCrash,
        _ => Firmware::SyncHotstuff,
    };
    let mut scenario = Scenario::ring(protocol, system.nodes as u8, system.faults as u8);
    scenario.config.signature_bytes = system.scheme.signature_len() as u16;
    let options = &mut scenario.config.options;
    options.quit_on_equivocation = system.options.quit_on_equivocation;
    options.locked_status = system.options.locked_status;
    if system.options.partial_votes {
        options.vote_forwarding = VoteForwarding::Partial;
    }
    scenario
        .faults
        .extend(role.map(|kind| Fault::playing(0, Role { round: 4, ..Role::new(kind) })));

    let run = scenario.run().unwrap();
    assert!(run.violation.is_none());
    let correct = &run.nodes[scenario.faults.len()..];
    let counts = correct
        .iter()
        .map(|log| [log.signs, log.verifies, log.sent_messages as u64, log.sent_bytes as u64]);
    counts.fold([0.0; 4], |means, counts| {
        std::array::from_fn(|index| means[index] + counts[index] as f64 / correct.len() as f64)
    })
}

fn totals(work: &Work) -> [f64; 4] {
    let messages = work.flooded.iter().map(|(count, _)| count).sum();
    let bytes = work.flooded.iter().map(|(count, bytes)| count * bytes).sum();
    [work.signs, work.verifies, messages, bytes]
}

#[test]
fn a_block_is_counted_exactly() {
    for (system, protocol) in systems() {
        let modelled = totals(&Work::block(&system, protocol, 1.0 / f64::from(system.nodes)));
        for ((name, modelled), ran) in NAMES.iter().zip(modelled).zip(run(&system, protocol, None))
        {
            assert_near(modelled, ran / BLOCKS, 0.0, &format!("{name} of {protocol}, {system:?}"));
        }
    }
}

#[test]
fn a_stall_is_counted_exactly_and_an_equivocations_bytes_closely() {
    let leaders = [(Leader::Stalls, RoleKind::Silent), (Leader::Equivocates, RoleKind::Equivocate)];
    for (system, protocol) in systems() {
        let before = totals(&Work::block(&system, protocol, 0.0));
        // The blocks after the view change are among one node fewer.
        let rest = System { nodes: system.nodes - 1, ..system };
        let block = totals(&Work::block(&rest, protocol, 1.0 / f64::from(rest.nodes)));
        for (leader, role) in leaders {
            let Some(work) = Work::view_change(&system, protocol, leader) else { continue };
            let (modelled, ran) = (totals(&work), run(&system, protocol, Some(role)));
            // Which proposal a node sees first, and when, depends on the schedule.
            let (first, share) = if leader == Leader::Stalls { (0, 0.0) } else { (3, 0.2) };
            for (index, name) in NAMES.iter().enumerate().skip(first) {
                let added = ran[index] - before[index] - (BLOCKS - 1.0) * block[index];
                let what = format!("{name} of {protocol}, {leader:?}, {system:?}");
                assert_near(modelled[index], added, share, &what);
            }
        }
    }
}
