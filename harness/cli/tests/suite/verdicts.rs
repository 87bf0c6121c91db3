//! The verdicts can fail, and a damaged directory is not mistaken for a broken protocol.

use eesmr_results::Status;

use crate::support::{SMALL, Scratch};

const LOG: &str = "run/trials/1-small/node-1.defmt";

fn small_run() -> Scratch {
    let scratch = Scratch::new();
    scratch.run(SMALL).exits(0);
    scratch
}

#[test]
fn a_log_that_commits_another_block_fails_safety() {
    let scratch = small_run();
    let block = scratch.results("run").trials[0].nodes[1].committed[0].clone();
    // The log holds the hash in little-endian halves, with a framing byte here and there.
    let byte = |at: usize| u8::from_str_radix(&block[2 * at..][..2], 16).unwrap();
    let bytes: Vec<u8> = (0..16).rev().map(byte).collect();
    let mut log = scratch.read(LOG);
    let find = |part: &[u8]| log.windows(part.len()).position(|window| window == part);
    let at = bytes.windows(5).find_map(find).unwrap() + 2;
    log[at] = log[at] % 255 + 1;
    scratch.write(LOG, log);

    scratch.eesmr("analyze run").exits(1).says("safety: at height 1, node 0 committed");
    let trial = scratch.results("run").trials.remove(0);
    assert_eq!((trial.status, trial.safety), (Status::Failed, Some(false)));
}

#[test]
fn a_log_that_is_cut_short_or_is_not_its_own_gives_no_verdict() {
    let scratch = small_run();
    let log = scratch.read(LOG);
    for damaged in [log[..log.len() / 2].to_vec(), scratch.read(&LOG.replace("node-1", "node-2"))] {
        scratch.write(LOG, damaged);
        scratch.eesmr("analyze run").exits(3);
        let trial = scratch.results("run").trials.remove(0);
        assert_eq!((trial.status, trial.safety, trial.liveness), (Status::Error, None, None));
        assert_eq!(trial.nodes[1].mj_per_block, None);
    }
}

#[test]
fn too_few_blocks_by_the_timeout_fails_liveness() {
    let scratch = Scratch::new();
    scratch
        .run(&format!("{SMALL}timeout: 10 s"))
        .exits(1)
        .says("liveness: node 0 had committed 0 of 1");
    assert_eq!(scratch.results("run").trials[0].safety, Some(true));
}

#[test]
fn a_message_slower_than_delta_is_reported() {
    let finished = Scratch::new().run(&format!("{SMALL}delta: 500 ms\ntimeout: 20 s"));
    finished.says("safety is not assured").says("took longer than Δ = 0.5 s");
}

#[test]
fn a_budget_fails_above_below_and_on_nothing() {
    let budgets = "budgets: { sign: { max_mj: 1e-6 }, block: { min_mj: 1e9 }, sing: { max_mj: 1 }, \
                   verify: { min_mj: 1e-6, max_mj: 1e9 } }";
    let finished = Scratch::new().run(&format!("{SMALL}{budgets}")).exits(1);
    assert!(!finished.stdout.contains("`verify`"));
    finished.says("`sign` on node 0").says("below its budget").says("a figure for `sing`");
}

#[test]
fn unmetered_nodes_have_no_energy_and_the_total_says_so() {
    let scratch = Scratch::new();
    scratch.write("e.yaml", SMALL);
    scratch.write(
        "rack.yaml",
        eesmr_rack::RackSpec::DEFAULT_FILE.replace("# metered: 3", "metered: 2"),
    );
    scratch.eesmr("run e.yaml --rack rack.yaml --out run").exits(0);
    let trial = scratch.results("run").trials.remove(0);
    let metered: Vec<bool> = trial.nodes.iter().map(|node| node.total_mj.is_some()).collect();
    assert_eq!(metered, [true, true, false]);
    assert!(trial.network.unwrap().extrapolated && trial.nodes[2].priced.is_some());
}
