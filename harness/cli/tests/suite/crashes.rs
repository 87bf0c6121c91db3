//! Firmware that panics, faults or hangs fails its trial, and the message says where.

use eesmr_image::Origin;
use object::{Object, ObjectSection, ObjectSymbol, SymbolKind};

use crate::support::{Finished, SMALL, Scratch};

#[test]
fn a_panic_names_the_board_and_the_line() {
    let scratch = Scratch::new();
    let span = "let _span = span!(\"sign\");";
    let planted = format!("{span} assert!(signature.is_empty(), \"planted\");");
    scratch.patched_firmware("node/src/measured.rs", span, &planted);
    let source = String::from_utf8(scratch.read("firmware/node/src/measured.rs")).unwrap();
    let line = source.lines().position(|line| line.contains("planted")).unwrap() + 1;
    scratch
        .run(&format!("{SMALL}firmware: {{ checkout: firmware }}"))
        .exits(1)
        .says("node 0 on board emulated-0")
        .says(&format!("node/src/measured.rs:{line}: planted"));
}

pub const UNDEFINED: &[u16] = &[0xde00];
pub const BRANCH_TO_SELF: &[u16] = &[0xe7fe];

/// The image, with the first instructions of SHA-256's compression function replaced.
pub fn elf_with_code(code: &[u16]) -> Vec<u8> {
    let mut elf = Origin::Folder(crate::support::repository()).image().unwrap().elf;
    let file = object::File::parse(&*elf).unwrap();
    let text = file.section_by_name(".text").unwrap();
    let is_compression = |name: &str| name.contains("sha256") && name.contains("compress");
    let mut functions = file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text);
    let function = functions.find(|symbol| symbol.name().is_ok_and(is_compression)).unwrap();
    let offset =
        ((function.address() & !1) - text.address() + text.file_range().unwrap().0) as usize;
    let bytes: Vec<u8> = code.iter().flat_map(|half| half.to_le_bytes()).collect();
    elf[offset..][..bytes.len()].copy_from_slice(&bytes);
    elf
}

fn run_with_code(code: &[u16]) -> Finished {
    let scratch = Scratch::new();
    scratch.write("broken.elf", elf_with_code(code));
    scratch
        .run(&format!("{SMALL}firmware: {{ elf: broken.elf }}"))
        .exits(1)
        .says("on board emulated-")
}

#[test]
fn a_fault_names_the_source() {
    run_with_code(UNDEFINED).says("hard fault").says("compress").says(".rs:");
}

#[test]
fn a_hang_names_the_source() {
    run_with_code(BRANCH_TO_SELF).says("hangs").says("compress").says(".rs:");
}
