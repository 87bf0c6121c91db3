//! An ELF file that holds nothing but a defmt table, and the frames of its firmware.

use eesmr_spans::wire::{Boundary, FORMAT, MAX_BYTES};
use object::write::{Object, Symbol, SymbolSection};
use object::{
    Architecture, BinaryFormat, Endianness, SectionKind, SymbolFlags, SymbolKind, SymbolScope,
};

use crate::synthetic::NAMES;

pub const BOUNDARY: u16 = 10;
pub const HEIGHT: u16 = 11;
pub const LIST: u16 = 12;
pub const OPTION: u16 = 13;

pub fn elf(encoding: &str, span_format: &str) -> Vec<u8> {
    let mut file = Object::new(BinaryFormat::Elf, Architecture::Arm, Endianness::Little);
    let section = file.add_section(vec![], b".defmt".to_vec(), SectionKind::Other);
    file.append_section_data(section, &[0; 32], 1);
    let others = [
        (BOUNDARY, "println", span_format),
        (HEIGHT, "warn", "height {=u16} by {=str}"),
        (LIST, "info", "{=[?]} {1=0..4} {1=9..12}"),
        (OPTION, "derived", "None|Some({=u8})"),
        (20, "timestamp", "{=u32:us}"),
    ];
    let strings = (1..).zip(NAMES).map(|(index, name)| (index, "str", name)).chain(others);
    let symbols = strings.map(|(index, tag, data)| {
        let json = serde_json::json!({ "package": "p", "disambiguator": "0", "tag": format!("defmt_{tag}"), "data": data });
        (index, json.to_string())
    });
    let marks =
        [(30, "_defmt_version_ = 4".into()), (31, format!("_defmt_encoding_ = {encoding}"))];
    for (index, name) in symbols.chain(marks) {
        file.add_symbol(Symbol {
            name: name.into_bytes(),
            value: index.into(),
            size: 1,
            kind: SymbolKind::Data,
            scope: SymbolScope::Linkage,
            weak: false,
            section: SymbolSection::Section(section),
            flags: SymbolFlags::None,
        });
    }
    file.write().unwrap()
}

pub fn decoder(encoding: &str) -> eesmr_energy::Decoder {
    eesmr_energy::Decoder::from_elf(&elf(encoding, FORMAT)).unwrap()
}

pub fn frame(index: u16, time_us: u64, arguments: &[u8]) -> Vec<u8> {
    [&index.to_le_bytes()[..], &(time_us as u32).to_le_bytes(), arguments].concat()
}

pub fn with_length(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

pub fn boundary_frame(boundary: &Boundary) -> Vec<u8> {
    frame(BOUNDARY, boundary.time_us + 3, &with_length(boundary.encode(&mut [0; MAX_BYTES])))
}

/// Encodes with the code that runs on the board.
pub fn rzcobs(frames: &[Vec<u8>]) -> Vec<u8> {
    let (mut encoder, mut bytes) = (defmt::Encoder::new(), Vec::new());
    for frame in frames {
        encoder.start_frame(|data| bytes.extend(data));
        encoder.write(frame, |data| bytes.extend(data));
        encoder.end_frame(|data| bytes.extend(data));
    }
    bytes
}
