//! What users of the release have still works: its image, experiments, racks and baseline.
//!
//! `tests/stored/release-0.1.0/` holds copies from the released commit, so that these tests need no
//! history. Its `plans.jsonl` is what the released `eesmr check --json` said of each file.

use eesmr_results::{Status, Trial};
use eesmr_runner::calibrate::Stored;
use serde_json::Value;

use crate::stored::assert_holds;
use crate::support::{Scratch, finish, repository, stored};

const COMMIT: &str = "a51c9a4192de3522c86d6059911f6b0c2c8370d3";

/// Between them, these send every command of a trial. Long slots are quick to emulate.
const CASES: &str = "
name: released
x-tuned: &tuned { nodes: 3, blocks: 1, link: tuned, slot: 4.5 s }
cases:
  - { name: paper-link, nodes: 3, blocks: 1 }
  - { <<: *tuned, name: equivocating, roles: [{ node: 0, role: equivocate }] }
  - { <<: *tuned, name: late-role, blocks: 2, roles: [{ node: 0, role: silent, at: 20 s }] }
  - { <<: *tuned, name: sync-hotstuff, protocol: sync-hotstuff }
  - { <<: *tuned, name: clients, protocol: trusted-node, blocks: 3, commands: 2 }
  - { name: primitives, workload: primitives, signature: ed25519, messages: 2 }
  - { name: kcasts, workload: kcasts, messages: 5 }
";

fn copy_of_the_release() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&stored("release-0.1.0"), "release");
    scratch
}

fn assert_image_runs(scratch: &Scratch, firmware: &str) {
    scratch.run(&format!("firmware: {firmware}{CASES}")).exits(0);
    let trials: [Trial; 7] = scratch.results("run").trials.try_into().unwrap();
    assert!(trials.iter().all(|trial| trial.status == Status::Passed));
    let [consensus @ .., primitives, kcasts] = &trials;
    assert_eq!(consensus.each_ref().map(|trial| trial.view_changes), [0, 1, 1, 0, 0]);
    for trial in consensus {
        assert_eq!((trial.safety, trial.liveness), (Some(true), Some(true)), "{}", trial.id);
    }
    let [paper_link, .., clients] = consensus;
    assert!(paper_link.mj_per_block.unwrap() > 0.0);
    assert_eq!(clients.metrics["commands_accepted"], 2.0);
    assert_eq!(primitives.nodes[0].operations["verify"].count, 2);
    assert_eq!((kcasts.metrics["messages"], kcasts.metrics["failures"]), (5.0, 0.0));
}

#[test]
fn the_released_image_is_refused_a_role_that_it_lacks() {
    let roles = "roles: [{ node: 0, role: skew }]";
    let experiment =
        format!("name: e\nfirmware: {{ elf: release/firmware.elf }}\nnodes: 3\n{roles}");
    copy_of_the_release().run(&experiment).exits(2).says("has the role `skew`");
}

#[test]
fn the_released_image_runs_under_this_host() {
    let scratch = copy_of_the_release();
    assert_image_runs(&scratch, "{ elf: release/firmware.elf }");
    // The copy lacks only the debug information of the image that made the released baseline.
    let [ran, released] = ["run", "release/reports/baseline"].map(|run| scratch.results(run));
    assert_eq!(ran.firmware.image_sha256, released.firmware.image_sha256);
}

#[test]
#[ignore = "needs the released commit; `make compat` runs it"]
fn the_released_commit_matches_the_copies_and_its_firmware_builds_and_runs() {
    let scratch = copy_of_the_release();
    let archive = scratch.path("released.tar");
    let mut git = scratch.command("git");
    git.current_dir(repository()).args(["archive", COMMIT, "--output"]).arg(&archive);
    finish(&mut git).exits(0);
    finish(scratch.command("tar").arg("-xf").arg(&archive)).exits(0);
    for folder in ["experiments", "fixtures", "reports/baseline"] {
        finish(scratch.command("diff").args(["-r", folder, &format!("release/{folder}")])).exits(0);
    }

    let firmware = serde_json::json!({ "checkout": repository(), "revision": COMMIT });
    assert_image_runs(&scratch, &firmware.to_string());
}

fn with_the_released_profile(scratch: &Scratch, rack_file: &str) -> String {
    let mut rack: yaml_serde::Value =
        yaml_serde::from_slice(&scratch.read(&format!("release/{rack_file}"))).unwrap();
    rack["emulation"]["profile"] = "release/fixtures/profiles/nucleo-f401re.yaml".into();
    yaml_serde::to_string(&rack).unwrap()
}

/// A rack's plan holds its fingerprint, which ties baselines and histories to it. That of an
/// emulated rack shows today's built-in profile, and is the released one with the released profile.
#[test]
fn released_experiments_and_racks_keep_their_plans() {
    let scratch = copy_of_the_release();
    let plans = String::from_utf8(scratch.read("release/plans.jsonl")).unwrap();
    for line in plans.lines() {
        let (file, released): (String, Value) = serde_json::from_str(line).unwrap();
        let plan_of = |path: &str| -> Value {
            let plan = scratch.eesmr(&format!("check {path} --json")).exits(0).stdout;
            serde_json::from_str(&plan).unwrap()
        };
        let mut plan = plan_of(&format!("release/{file}"));
        if released["kind"] == "rack" && released["source"] == "emulated" {
            assert_eq!(plan["rack"]["profile"], "nucleo-f401re-2", "{file}");
            assert_ne!(plan["rack"]["fingerprint"], released["rack"]["fingerprint"], "{file}");
            scratch.write("rack.yaml", with_the_released_profile(&scratch, &file));
            plan = plan_of("rack.yaml");
        }
        assert_holds(&plan, &released, &file);
    }
    let find = ["release/experiments", "release/fixtures/racks", "-type", "f"];
    let files = finish(scratch.command("find").args(find)).exits(0).stdout;
    assert_eq!(plans.lines().count(), files.lines().count());
}

#[test]
fn the_released_profile_costs_and_baseline_open() {
    let scratch = copy_of_the_release();
    let rack = String::from_utf8(scratch.read("release/fixtures/racks/emulated.yaml")).unwrap();
    let profile = "profile: release/fixtures/profiles/nucleo-f401re.yaml";
    scratch.write("rack.yaml", rack.replace("# profile: my-board.yaml", profile));
    scratch.eesmr("check rack.yaml --json").exits(0).says("nucleo-f401re");
    scratch.eesmr("model --nodes 13 --costs release/fixtures/costs/paper.yaml").exits(0);
    scratch.eesmr("compare release/reports/baseline release/reports/baseline").exits(0);
}

#[test]
fn a_released_calibration_is_still_used() {
    let scratch = copy_of_the_release();
    let spec = eesmr_rack::RackSpec::load(Some(&scratch.path("release/calibrated/rack.yaml")));
    let spec = spec.unwrap();
    let found = Stored::load(&spec).unwrap().get(&spec, &spec.listed_boards[0], 0);
    let file = scratch.read("release/calibrated/rack.calibration.json");
    let file: Value = serde_json::from_slice(&file).unwrap();
    assert_holds(&serde_json::json!(found), &file["sensors"][0]["calibration"], "calibration");
}
