//! The cryptography's known-answer tests, as compiled for the board.

use crate::guest::{build_selftest, core_with, long_slice, run_on_core, run_on_qemu};

#[test]
fn known_answers_pass_on_the_core_and_on_qemu() {
    let (elf, image) = build_selftest();
    let ours = run_on_core(&mut core_with(&image), "1", long_slice);
    let report = String::from_utf8_lossy(&ours.output);
    assert!(ours.succeeded, "{report}");
    assert!(report.contains("sha-256: ok\n") && report.contains("rsa-1024: ok\n"), "{report}");
    assert_eq!(ours, run_on_qemu(&elf, "1"));

    let refused = run_on_core(&mut core_with(&image), "1 rot-13", long_slice);
    assert_eq!((refused.succeeded, &*refused.output), (false, &b"rot-13: no such test\n"[..]));
}
