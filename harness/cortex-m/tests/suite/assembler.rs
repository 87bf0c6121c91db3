//! Assembles test programs with LLVM, so that no encoding in them is ours.

use std::process::Command;

use object::{Object, ObjectSection};

use crate::guest::{self, Outcome};

/// A flash image: programs/prelude.s, then `source`, which starts at the reset vector.
/// If `source` defines `handler`, every exception goes there.
pub fn assemble(source: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("program.s");
    let ending = ".ifndef handler\nhandler: bkpt 0xFF\n.endif\n";
    std::fs::write(&path, [include_str!("programs/prelude.s"), source, ending].join("\n")).unwrap();
    let result = Command::new("llvm-mc")
        .args(["-triple=thumbv7em-none-eabi", "-filetype=obj", "--no-warn", "-o=-"])
        .arg(&path)
        .output()
        .expect("llvm-mc runs; `scripts/setup.sh test` installs it");
    assert!(result.status.success(), "{:.2000}", String::from_utf8_lossy(&result.stderr));
    let file = object::File::parse(&*result.stdout).unwrap();
    let text = file.section_by_name(".text").unwrap();
    assert_eq!(text.relocations().count(), 0, "the program needs a linker");
    text.data().unwrap().to_vec()
}

/// What QEMU makes of an image.
pub fn ask_qemu(image: &[u8]) -> Outcome {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), image).unwrap();
    let outcome = guest::run_on_qemu(file.path(), "test");
    assert!(outcome.succeeded, "the program failed on QEMU");
    outcome
}

pub fn words(bytes: &[u8]) -> Vec<u32> {
    bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect()
}
