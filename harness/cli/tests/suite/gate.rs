//! The gate on real firmware.

use crate::support::{SMALL, Scratch, repository};

#[test]
fn firmware_that_verifies_twice_fails_the_gate_by_name() {
    let scratch = Scratch::new();
    let span = "let _span = span!(\"verify\");";
    let twice = format!(
        "{{ {span} core::hint::black_box(self.keys.verify(signer, digest, signature)); }} {span}"
    );
    scratch.patched_firmware("node/src/measured.rs", span, &twice);
    scratch.eesmr("build --out base.elf").exits(0);
    scratch.write("e.yaml", format!("{SMALL}repeat: 2\nfirmware: {{ checkout: firmware }}"));

    let finished = scratch.eesmr("run e.yaml --out run --baseline base.elf").exits(1);
    assert!(!finished.stdout.contains("sign regressed"));
    finished.says("verify regressed: +").says("(count +100.0%");
    scratch.eesmr("compare run/baseline run --json").exits(1).says("\"regressed\"");
    scratch.eesmr("compare run run").exits(0);

    scratch.eesmr("history add nights run/baseline").exits(0);
    scratch.eesmr("history add nights run").exits(1).says("verify regressed");
    scratch.eesmr("history accept nights --reason intended").exits(0);
    scratch.eesmr("history show nights").exits(0).says("failed, new level: intended");
}

#[test]
fn this_firmware_passes_the_committed_baseline() {
    let scratch = Scratch::new();
    scratch.copy(&repository().join("experiments/gate.yaml"), "gate.yaml");
    scratch.copy(&repository().join("reports/baseline"), "baseline");
    scratch.eesmr("run gate.yaml --out run").exits(0);
    // After an intended change, `make baseline` renews it.
    scratch.eesmr("compare baseline run --compiler-slack 25%").exits(0);
}
