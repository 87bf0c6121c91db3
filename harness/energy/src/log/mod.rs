//! From the bytes of a serial line to log lines and span boundaries.

mod layout;
mod reader;
mod rzcobs;

use std::collections::BTreeMap;
use std::sync::Arc;

use defmt_decoder::Table;
use eesmr_spans::wire::{self, Boundary};
use object::{Object, ObjectSection, ObjectSymbol};
use serde::{Deserialize, Serialize};

use layout::Layouts;
pub use reader::LogReader;

/// What a board logged.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Log {
    /// Everything but the boundaries.
    pub lines: Vec<Line>,
    /// The span boundaries that arrived, for each time that the board started.
    pub boots: Vec<Vec<Boundary>>,
    /// The texts of the names in the boundaries, by index.
    pub names: BTreeMap<u16, String>,
    /// Frames that could not be decoded. A frame cut off by the end of the log is not counted.
    pub damaged_frames: usize,
}

/// One log message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Line {
    /// How many restarts came before it.
    pub boot: usize,
    /// Board time, with the clock's wraps counted. Where the firmware's defmt timestamp is not the
    /// span clock in microseconds, this is the time of the boundary before.
    pub time_us: u64,
    /// `None` for `println!`.
    pub level: Option<Level>,
    pub text: String,
    /// `None` if the image has no debug information.
    pub location: Option<Arc<Location>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Trace,
    Debug,
    Info,
    Warn,
    Error,
}

/// Where in the source a line was logged.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Location {
    pub file: String,
    pub line: u64,
    pub module: String,
}

/// Why an image cannot decode logs.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ElfError {
    #[error("cannot read the image's defmt table: {0}; give the ELF file that was flashed")]
    Unreadable(String),
    #[error("the image has no defmt table; link it with `-Tdefmt.x`, and do not strip it")]
    NoTable,
    #[error("the image marks spans in a format that this release cannot read; use a newer eesmr")]
    UnknownSpanFormat,
}

/// The defmt table of one image. Load it once, and share it among boards and threads.
#[derive(Debug)]
pub struct Decoder {
    table: Table,
    layouts: Layouts,
    /// The strings made by `intern!`, among them the names of spans and phases.
    names: BTreeMap<u16, String>,
    statements: BTreeMap<u16, Statement>,
}

#[derive(Debug)]
enum Statement {
    Boundary,
    Line(Option<Arc<Location>>),
}

/// The JSON that defmt uses as a symbol's name.
#[derive(Deserialize)]
struct Symbol {
    tag: String,
    data: String,
}

impl Log {
    /// The last run id that the board announced.
    pub fn run_id(&self) -> Option<u64> {
        self.boots.iter().flatten().rev().find_map(|boundary| match boundary.event {
            wire::Event::RunId(run_id) => Some(run_id),
            _ => None,
        })
    }
}

impl Decoder {
    pub fn from_elf(elf: &[u8]) -> Result<Self, ElfError> {
        let table = Table::parse(elf).map_err(unreadable)?.ok_or(ElfError::NoTable)?;
        let Strings { timestamp, all: strings, names } = Strings::from_elf(elf)?;
        if strings.values().any(|text| text.starts_with("eesmr-spans/") && text != wire::FORMAT) {
            return Err(ElfError::UnknownSpanFormat);
        }
        // Locations are a convenience: damaged debug information must not cost the measurement.
        let mut locations = table.get_locations(elf).unwrap_or_default();
        let indices = table.indices().filter_map(|index| u16::try_from(index).ok());
        let statements = indices.map(|index| {
            if strings.get(&index).is_some_and(|text| text == wire::FORMAT) {
                return (index, Statement::Boundary);
            }
            let location = locations.remove(&index.into()).map(|found| {
                let file = found.file.display().to_string();
                Arc::new(Location { file, line: found.line, module: found.module })
            });
            (index, Statement::Line(location))
        });
        let statements = statements.collect();
        Ok(Self { layouts: Layouts::new(&timestamp, &strings), table, names, statements })
    }

    /// Decodes a whole log.
    pub fn decode(&self, bytes: &[u8]) -> Log {
        let mut reader = self.reader();
        reader.push(bytes);
        reader.finish()
    }

    /// Decodes a log as it arrives.
    pub fn reader(&self) -> LogReader<'_> {
        LogReader::new(self)
    }
}

/// What `Table` keeps to itself.
#[derive(Default)]
struct Strings {
    timestamp: String,
    all: BTreeMap<u16, String>,
    names: BTreeMap<u16, String>,
}

impl Strings {
    fn from_elf(elf: &[u8]) -> Result<Self, ElfError> {
        let file = object::File::parse(elf).map_err(unreadable)?;
        let in_table = |index| {
            let name = file.section_by_index(index).and_then(|section| section.name());
            name.is_ok_and(|name| name.starts_with(".defmt"))
        };
        let mut strings = Self::default();
        for entry in file.symbols().filter(|entry| entry.section_index().is_some_and(in_table)) {
            let symbol = serde_json::from_str(entry.name().unwrap_or_default());
            let Ok(Symbol { tag, data }) = symbol else { continue };
            if tag == "defmt_timestamp" {
                strings.timestamp = data;
            } else if let Ok(index) = u16::try_from(entry.address()) {
                if tag == "defmt_str" {
                    strings.names.insert(index, data.clone());
                }
                strings.all.insert(index, data);
            }
        }
        Ok(strings)
    }
}

fn unreadable(error: impl std::fmt::Display) -> ElfError {
    ElfError::Unreadable(error.to_string())
}
