use serde_json::json;

use crate::{assert_refused, eesmr, json};

fn with_file<T>(text: &str, check: impl FnOnce(String) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("experiment.yaml");
    std::fs::write(&path, text).unwrap();
    check(format!("topology {}", path.display()))
}

#[test]
fn a_ring_has_the_delta_that_its_experiment_gets() {
    let report = &json("topology --nodes 13 --k 7")["topologies"][0];
    assert_eq!(report["tolerance"]["faults"], 6);
    assert_eq!(report["tolerance"]["cut"]["removed"], json!([1, 2, 3, 4, 5, 6, 7]));
    assert_eq!(report["diameters"][0], json!({ "hops": 2, "exact": true }));
    assert_eq!(report["diameters"][6]["hops"], 3);
    let text = "name: ring\nnodes: 13\n";
    let experiment =
        eesmr_experiment::Experiment::parse("ring.yaml".as_ref(), text.into()).unwrap();
    assert_eq!(report["timings"][0]["delta_s"], experiment.trials[0].delta().as_secs_f64());
}

#[test]
fn a_topology_that_meets_the_papers_bound_and_splits_is_shown_and_fails() {
    let bow_tie = "name: bow tie\nnodes: 5\nfaults: 1\ntopology:\n\
        - { from: 0, to: [1, 2] }\n- { from: 1, to: [0, 2] }\n- { from: 2, to: [0, 1] }\n\
        - { from: 2, to: [3, 4] }\n- { from: 3, to: [2, 4] }\n- { from: 4, to: [2, 3] }\n";
    let (passed, text) = with_file(bow_tie, |line| eesmr(&line)).unwrap();
    assert!(!passed && text.contains("does NOT tolerate f = 1"), "{text}");
    assert_eq!(text.matches("f ≤ 1 (necessary only)").count(), 2, "{text}");
    assert!(text.contains("without node 2, node 0 cannot reach node 3"), "{text}");
}

#[test]
fn a_sweep_gives_one_report_and_drawing_for_each_topology() {
    let sweep = "name: sweep\nnodes: 7\nfaults: 1\nsweep: { k: [2, 3], block_bytes: [16, 256] }\n";
    let folder = tempfile::tempdir().unwrap();
    let svg = folder.path().join("ring.svg");
    let all = with_file(sweep, |line| json(&format!("{line} --svg {}", svg.display())));
    assert_eq!(all["topologies"].as_array().unwrap().len(), 2);
    assert_eq!(all["topologies"][1]["timings"].as_array().unwrap().len(), 2);
    let drawing = std::fs::read_to_string(folder.path().join("ring-2.svg")).unwrap();
    assert_eq!((drawing.matches("<circle").count(), drawing.matches("<path").count()), (7, 21));
}

#[test]
fn a_ring_too_big_for_the_boards_is_analysed_without_a_delta() {
    let report = &json("topology --nodes 64")["topologies"][0];
    assert_eq!(report["tolerance"]["faults"], 31);
    assert!(report["no_timing"].as_str().unwrap().contains("bytes"), "{report}");
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    assert_refused("topology", "required");
    assert_refused("topology --nodes 65", "2 to 64 nodes");
    assert_refused("topology --nodes 5 --k 5", "k must be from 1 to 4");
    assert_refused("topology --nodes 5 --faults 3", "--faults 2");
    with_file("name: typo\nnodes: 5\nfautls: 1\n", |line| assert_refused(&line, "yaml:3:"));
}
