//! One seed gives one `results.json`, however the run is carried out.

use std::fs;

use crate::support::{SMALL, Scratch};

#[test]
fn jobs_analysis_shards_and_resuming_all_give_the_same_bytes() {
    let scratch = Scratch::new();
    scratch.write("e.yaml", format!("{SMALL}sweep: {{ seed: [1, 2, 3] }}"));
    scratch.eesmr("run e.yaml --out one --jobs 1").exits(0);
    let expected = scratch.read("one/results.json");
    let same =
        |run: &str| assert!(scratch.read(&format!("{run}/results.json")) == expected, "{run}");
    let trials = scratch.results("one").trials;
    assert_ne!(trials[0].mj_per_block, trials[1].mj_per_block, "the seed must matter");

    scratch.eesmr("run e.yaml --out two --jobs 2").exits(0);
    same("two");

    fs::remove_file(scratch.path("two/results.json")).unwrap();
    for trial in &trials {
        fs::remove_dir_all(scratch.path(&format!("two/trials/{}/truth", trial.id))).unwrap();
    }
    scratch.eesmr("analyze two").exits(0);
    same("two");

    fs::remove_file(scratch.path("two/trials/2-seed-2/trial.json")).unwrap();
    scratch.eesmr("analyze two").exits(3).says("--resume");
    scratch.eesmr("run e.yaml --out two").exits(2).says("never overwrites");
    scratch.eesmr("run e.yaml --out two --resume").exits(0).says("[1/1] 2-seed-2");
    same("two");

    scratch.eesmr("run e.yaml --out a --shard 1/2").exits(0);
    scratch.eesmr("run e.yaml --out b --shard 2/2").exits(0);
    scratch.eesmr("merge a --out whole").exits(2).says("shard 2/2 is missing");
    scratch.eesmr("merge a b a --out whole").exits(2).says("shard 1/2 is given more than once");
    scratch.eesmr("merge b a --out whole").exits(0);
    same("whole");

    scratch.write("e.yaml", format!("{SMALL}sweep: {{ seed: [1, 2, 4] }}"));
    scratch.eesmr("run e.yaml --out two --resume").exits(2).says("another experiment");
}
