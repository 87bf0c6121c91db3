//! The protocols, their options and the roles, as the firmware runs them on emulated boards.

use std::fs;

use eesmr_results::{Status, Trial};

use crate::support::{Scratch, repository};

/// Long slots make for few cycles in a Δ, and cycles are what takes time to emulate.
const QUICK: &str = "name: quick\nlink: tuned\nslot: 4.5 s\n";
const LINKS: &str = "[paper, tuned, rendezvous]";
const EQUIVOCATES: &str = "roles: [{ node: 0, role: equivocate }]";
const CRASHES: &str = "roles: [{ node: 0, role: crash, round: 4 }]";

pub fn run_unmetered(experiment: &str, exit_code: i32) -> Vec<Trial> {
    let scratch = Scratch::new();
    scratch.write("e.yaml", experiment);
    let rack = eesmr_rack::RackSpec::DEFAULT_FILE.replace("# metered: 3", "metered: 0");
    scratch.write("rack.yaml", rack);
    scratch.eesmr("run e.yaml --rack rack.yaml --out run").exits(exit_code);
    scratch.results("run").trials
}

/// Runs two blocks among five nodes for each of these settings. All must be safe and live.
fn passing<const N: usize>(cases: [&str; N]) -> [Trial; N] {
    let cases =
        cases.iter().zip(0..).map(|(case, name)| format!("- {{ name: c{name}, {case} }}\n"));
    let cases: String = cases.collect();
    run_unmetered(&format!("{QUICK}nodes: 5\nblocks: 2\ncases:\n{cases}"), 0).try_into().unwrap()
}

/// One count of each correct node.
fn counts(trial: &Trial, name: &str) -> Vec<u64> {
    trial.correct_nodes().map(|node| node.counts.get(name).copied().unwrap_or(0)).collect()
}

fn total(trial: &Trial, name: &str) -> u64 {
    counts(trial, name).iter().sum()
}

fn deltas(trial: &Trial) -> f64 {
    (trial.duration_s / trial.delta_s.unwrap()).round()
}

fn experiment(name: &str) -> String {
    fs::read_to_string(repository().join("experiments").join(name)).unwrap()
}

#[test]
fn every_role_leaves_five_nodes_safe_and_live() {
    check_every_role(&experiment("attacks.yaml").replace(LINKS, "[tuned]"));
}

#[test]
fn every_role_leaves_five_nodes_safe_and_live_on_the_rendezvous_link() {
    let attacks = experiment("attacks.yaml").replace(LINKS, "[rendezvous]");
    // With the slots as short as they can be, a backlog has the least room.
    check_every_role(&attacks.replace("slot: 4.5 s", ""));
}

fn check_every_role(attacks: &str) {
    let (five_nodes, _) = attacks.split_once("  - { name: honest-7").unwrap();
    let trials = run_unmetered(five_nodes, 0);
    let roles = eesmr_consensus::RoleKind::ALL.len() + eesmr_consensus::TrickKind::ALL.len();
    // `censor` has no case for followers, and an honest one with commands in its place.
    assert_eq!(trials.len(), 2 * (1 + 2 * roles));
    for trial in &trials {
        let Trial { id, warnings, view_changes, .. } = trial;
        // A role that never acts, a message that finds no room and one later than Δ all warn.
        assert!(warnings.is_empty(), "{id}: {warnings:?}");
        assert_eq!(total(trial, "incomplete_messages"), 0, "{id}");
        assert_eq!(trial.attack_cost.is_none(), id.contains("honest"), "{id}");
        if trial.nodes[0].role == "correct" {
            assert_eq!(*view_changes, 0, "{id}");
        } else if ["silent", "crash", "forge", "censor"].contains(&trial.nodes[1].role.as_str()) {
            assert_eq!(*view_changes, 2, "{id}");
        }
    }
}

#[test]
fn counts_in_the_steady_state_are_those_of_table_3() {
    let sizes = run_unmetered(&format!("{QUICK}blocks: 2\nsweep: {{ nodes: [3, 5, 10] }}"), 0);
    for (trial, nodes) in sizes.iter().zip([3, 5, 10]) {
        assert_eq!(total(trial, "sign"), 2);
        assert_eq!(counts(trial, "verify"), [vec![0], vec![2; nodes - 1]].concat());
        assert_eq!(counts(trial, "messages_sent"), vec![2; nodes]);
    }
    let [full, partial] =
        passing(["protocol: sync-hotstuff", "protocol: sync-hotstuff, vote_forwarding: partial"]);
    let per_block = |trial| {
        [total(trial, "sign"), counts(trial, "verify")[1], counts(trial, "messages_sent")[1]]
            .map(|count| count as f64 / 2.0)
    };
    assert_eq!([per_block(&full), per_block(&partial)], [[6.0, 5.0, 6.0], [6.0, 3.0, 4.0]]);
}

#[test]
fn a_pipeline_overlaps_the_waits_and_checkpoints_share_a_signature() {
    let trials = passing(["pipeline: 1", "pipeline: 2", "checkpoint_rounds: 2"]);
    let figures = trials.map(|trial| (deltas(&trial), total(&trial, "sign")));
    assert_eq!(figures, [(8.0, 2), (4.0, 2), (4.0, 1)]);
}

#[test]
fn a_proof_of_equivocation_saves_blames() {
    let [plain, quit, partial] =
        ["protocol: eesmr", "quit_on_equivocation: true", "partial_verification: true"]
            .map(|option| format!("{EQUIVOCATES}, faults: 1, {option}"));
    let [plain, quit, partial] = passing([&plain, &quit, &partial]);
    let saved = |trial| -> Vec<u64> {
        let pairs = counts(&plain, "sign").into_iter().zip(counts(trial, "sign"));
        pairs.map(|(before, after)| before - after).collect()
    };
    assert_eq!([saved(&quit), saved(&partial)], [[1, 1, 1, 1], [0, 0, 1, 1]]);
}

#[test]
fn each_way_to_change_views_does_what_it_is_for() {
    let cases = [
        "protocol: eesmr",
        "protocol: eesmr-crash",
        "locked_status: true",
        "early_commands: true",
        "trusted_view_change: true",
    ]
    .map(|option| format!("{CRASHES}, {option}"));
    let trials = passing(cases.each_ref().map(String::as_str));
    assert!(trials.iter().all(|trial| trial.view_changes == 1));
    // A follower signs a blame, a commit update, a certify, a status and a vote.
    assert_eq!(trials.each_ref().map(|trial| counts(trial, "sign")[3]), [5, 5, 3, 5, 0]);
    let [plain, _, _, early, trusted] = trials;
    assert_eq!(deltas(&plain) - deltas(&early), 4.0);
    let priced = trusted.nodes[4].priced.as_ref().unwrap();
    assert!(priced.view_change_mj.unwrap() >= priced.parts_mj["uplink_tx"]);
}

#[test]
fn a_view_changes_figure_holds_all_of_its_work_and_none_of_a_blocks() {
    for protocol in ["eesmr", "sync-hotstuff"] {
        // Node 4 hears neither silent node, and takes the same two blocks either way.
        let [leader, follower] = [0, 1].map(|node| {
            let roles = format!("roles: [{{ node: {node}, role: silent }}]");
            format!("protocol: {protocol}, faults: 1, skip_held: false, {roles}")
        });
        let [changed, steady] =
            passing([&leader, &follower]).map(|trial| trial.nodes[4].priced.clone().unwrap());
        let rest_mj = changed.total_mj - changed.view_change_mj.unwrap();
        assert!((rest_mj - steady.total_mj).abs() < 1e-6, "{protocol}: {changed:?} {steady:?}");
    }
}

#[test]
fn a_delta_that_a_faulty_leaders_blocks_exceed_is_reported() {
    // No correct node makes a message here, so there is no delay to measure.
    let settings = "nodes: 5\nblocks: 1\ndelta: 3 s\nroles: [{ node: 0, role: withhold }]";
    let trial = run_unmetered(&format!("{QUICK}{settings}"), 0).remove(0);
    assert_eq!(trial.max_delay_s, None);
    assert!(trial.metrics["max_skew_s"] > 3.0, "{:?}", trial.metrics);
    assert!(trial.warnings.iter().any(|it| it.contains("s behind node")), "{:?}", trial.warnings);
}

#[test]
fn equivocation_forks_the_crash_variant() {
    let settings = "protocol: eesmr-crash\nnodes: 5\nblocks: 1";
    let trial = run_unmetered(&format!("{QUICK}{settings}\n{EQUIVOCATES}"), 1).remove(0);
    assert_eq!((trial.status, trial.safety), (Status::Failed, Some(false)));
}

#[test]
fn random_leaders_pass_over_a_node_that_round_robin_would_try() {
    let roles = "roles: [{ node: 0, role: silent }, { node: 1, role: silent }]";
    assert_eq!(passing([&format!("leaders: random, {roles}")])[0].view_changes, 1);
}

#[test]
fn a_role_sent_in_mid_run_acts_from_then_on() {
    let [late] = passing(["roles: [{ node: 0, role: silent, at: 1 min }]"]);
    assert_eq!((late.view_changes, late.nodes[0].counts["messages_sent"]), (1, 1));
}

#[test]
fn a_crashed_node_sends_what_was_due_and_then_not_even_beacons() {
    let [crashed, silent] = passing([
        &format!("pipeline: 2, {CRASHES}"),
        "roles: [{ node: 1, role: silent }], pipeline: 2",
    ]);
    assert_eq!(crashed.nodes[0].counts["messages_sent"], 1);
    assert!(crashed.nodes[1].counts["unheard_slots"] > 8);
    assert_eq!(total(&silent, "unheard_slots"), 0);
}

#[test]
fn junk_announced_as_a_block_does_not_hide_the_block() {
    let [trial] = passing(["roles: [{ node: 1, role: mislabel }, { node: 2, role: mislabel }]"]);
    // Node 3 has each block from the leader, and so believes both liars. Node 4 hears them first.
    assert_eq!(trial.nodes[3].counts["held_skips"], 4);
    assert_eq!((trial.view_changes, counts(&trial, "verify")), (0, vec![0, 2, 6]));
}

#[test]
fn blocks_flood_round_a_faulty_node_in_any_hypergraph() {
    // Without node 1, the only way to node 3 is by nodes 2 and 4.
    let topology = "[{ from: 0, to: [1, 2] }, { from: 1, to: [0, 3] }, { from: 1, to: [2] }, \
                    { from: 2, to: [0, 4] }, { from: 3, to: [1, 4] }, { from: 4, to: [2, 3] }]";
    let roles = "[{ node: 1, role: withhold }]";
    let [trial] = passing([&format!("faults: 1, topology: {topology}, roles: {roles}")]);
    assert_eq!((trial.view_changes, counts(&trial, "verify")), (0, vec![0, 2, 2, 2]));
}

#[test]
fn curves_sign_a_view_change() {
    let [p256, ed25519] = ["p256", "ed25519"].map(|it| format!("signature: {it}, {EQUIVOCATES}"));
    for trial in passing([&p256, &ed25519]) {
        assert_eq!((trial.view_changes, trial.warnings), (1, vec![]));
    }
}

#[test]
fn clients_get_their_results_and_the_trusted_hop_is_priced_and_labelled() {
    let trials = run_unmetered(&format!("slot: 4.5 s\n{}", experiment("clients.yaml")), 0);
    assert!(trials.iter().all(|trial| trial.metrics["commands_accepted"] == 4.0));
    let [eesmr, hotstuff, mobile, wifi, _] = &trials[..] else { panic!("{trials:?}") };
    // The last commands are in the third block.
    for (trial, commit_deltas) in [(eesmr, 4.0), (hotstuff, 2.0)] {
        let latency = trial.metrics["commit_latency_max_s"] / trial.delta_s.unwrap();
        assert_eq!(latency.round(), 3.0 * commit_deltas);
    }
    let costs = eesmr_costs::CostTable::paper();
    for (trial, uplink) in [(mobile, "4g"), (wifi, "wifi")] {
        assert!(trial.warnings[0].contains(uplink) && trial.warnings[0].contains("priced"));
        // A tag, a height, a length and the block go each way.
        let medium = costs.medium(uplink).unwrap();
        let expected_mj = medium.send_mj(19.0) + medium.receive_mj(19.0);
        let priced_mj = trial.nodes[1].priced.as_ref().unwrap().mj_per_block.unwrap();
        assert!((priced_mj / expected_mj - 1.0).abs() < 1e-9, "{priced_mj} {expected_mj}");
        assert_eq!(total(trial, "radio_driver"), 0);
    }
}

#[test]
fn a_flood_costs_its_hearers_what_the_results_say() {
    let scratch = Scratch::new();
    let cases = "cases: [{ name: honest }, { name: flood, roles: [{ node: 2, role: flood }] }]";
    scratch.run(&format!("{QUICK}nodes: 3\nblocks: 1\n{cases}")).exits(0).says("attack cost");
    let [honest, flood] = &scratch.results("run").trials[..] else { panic!("not two trials") };
    let extra_mj = flood.attack_cost.as_ref().unwrap().extra_mj_per_block.unwrap();
    assert!((honest.mj_per_block.unwrap() + extra_mj - flood.mj_per_block.unwrap()).abs() < 1e-6);
    assert!(extra_mj > honest.mj_per_block.unwrap());
}

#[test]
fn the_tuned_link_takes_under_a_tenth_of_the_papers_energy() {
    let scratch = Scratch::new();
    scratch.run("name: links\nnodes: 5\nblocks: 1\nsweep: { link: [paper, tuned] }").exits(0);
    let [paper, tuned] = &scratch.results("run").trials[..] else { panic!("not two trials") };
    assert!(tuned.mj_per_block.unwrap() < paper.mj_per_block.unwrap() / 10.0);
}
