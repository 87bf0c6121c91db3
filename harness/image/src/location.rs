//! Code addresses to source lines.

use addr2line::Context;
use gimli::{Dwarf, EndianSlice, LittleEndian};
use object::{Object, ObjectSection};

/// `0x08001234 in f at file.rs:12`, with the callers that it was inlined into, as far as the ELF's
/// debug information tells.
pub fn describe_address(elf: &[u8], address: u32) -> String {
    match frames(elf, address & !1).filter(|frames| !frames.is_empty()) {
        Some(frames) => format!("{address:#010x} in {}", frames.join(", inlined into ")),
        None => format!("{address:#010x}, which no source line covers"),
    }
}

fn frames(elf: &[u8], address: u32) -> Option<Vec<String>> {
    let file = object::File::parse(elf).ok()?;
    let dwarf = Dwarf::load(|id| {
        let data = file.section_by_name(id.name()).and_then(|section| section.data().ok());
        Ok::<_, ()>(EndianSlice::new(data.unwrap_or_default(), LittleEndian))
    });
    let context = Context::from_dwarf(dwarf.ok()?).ok()?;
    let mut frames = context.find_frames(address.into()).skip_all_loads().ok()?;
    let mut described = Vec::new();
    while let Some(frame) = frames.next().ok()? {
        let function = frame.function.as_ref().and_then(|name| name.demangle().ok());
        let location = frame.location?;
        let (file, line) = (location.file?, location.line.unwrap_or(0));
        described.push(format!("{} at {file}:{line}", function.unwrap_or("?".into())));
    }
    Some(described)
}
