//! What each format's reader offers, and how a file's format is recognised.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use crate::pass::Pass;
use crate::table::Stamp;
use crate::{Channel, Error, Hints, logic2, sigrok, table};

/// An opened file.
#[derive(Default)]
pub(crate) struct Source {
    pub groups: Vec<Group>,
    /// What was assumed, each with the flag that overrides it.
    pub notes: Vec<String>,
}

/// Channels that one pass over a file reads together, on one clock.
pub(crate) struct Group {
    pub channels: Vec<Channel>,
    pub stream: Box<dyn Stream>,
}

pub(crate) trait Stream: Send + Sync {
    /// The bytes that a whole pass reports as progress.
    fn size_bytes(&self) -> u64;

    /// The first time, where times are dates.
    fn first_date(&self) -> Option<Stamp> {
        None
    }

    /// Sends the group's channels to `pass`, each stretch of levels before the samples beside it.
    fn read(&self, pass: &mut Pass<'_>) -> Result<(), Error>;
}

/// Formats that people will try, and that need an export first.
const FOREIGN: [(&[u8], &str); 5] = [
    (b"\x1f\x8b", "it is compressed with gzip; unpack it first"),
    (b"jlsfmt", "it is a Joulescope recording; export it as CSV"),
    (b"\xd3tagfmt", "it is a Joulescope recording; export it as CSV"),
    (b"\xd0\xcf\x11\xe0", "it is a spreadsheet; save it as CSV"),
    (b"\x7fELF", "it is a firmware image; pass that with --elf"),
];

pub(crate) fn open(path: &Path, hints: &Hints) -> Result<Source, Error> {
    if !fs::metadata(path).map_err(Error::io(path))?.is_file() {
        return Err(Error::unrecognized(path, "it is not a regular file; save it to one first"));
    }
    let mut magic = Vec::new();
    File::open(path).and_then(|f| f.take(8).read_to_end(&mut magic)).map_err(Error::io(path))?;
    if let Some((_, why)) = FOREIGN.iter().find(|(start, _)| magic.starts_with(start)) {
        Err(Error::unrecognized(path, *why))
    } else if magic.is_empty() {
        Err(Error::unrecognized(path, "it is empty"))
    } else if logic2::MAGIC.starts_with(&magic) {
        logic2::open(path)
    } else if magic.starts_with(b"PK\x03\x04") {
        sigrok::open(path, hints)
    } else {
        table::open(path, hints)
    }
}

/// Views bytes that were read from a file as little-endian numbers.
pub(crate) fn from_little_endian<T: bytemuck::Pod>(values: &mut [T]) {
    if cfg!(target_endian = "big") {
        values.iter_mut().for_each(|value| bytemuck::bytes_of_mut(value).reverse());
    }
}
