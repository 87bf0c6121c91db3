//! Captures saved as text: a table of times and values, in any instrument's dialect.
//!
//! The head of the file settles the [`dialect`], the [`header`] with its [`settings`], and from
//! those the [`clock`] and the [`columns`]. Then [`rows`] parses the body on all cores.

mod cell;
mod clock;
mod columns;
mod dialect;
mod header;
mod numeric;
mod rows;
mod settings;
mod stream;
mod text;
mod vendor;

use std::fs;
use std::path::Path;

pub(crate) use cell::Stamp;

use crate::source::{Group, Source};
use crate::{Error, Hints};

pub(crate) fn open(path: &Path, hints: &Hints) -> Result<Source, Error> {
    let size_bytes = fs::metadata(path).map_err(Error::io(path))?.len();
    let head = header::Head::read(path, hints)?;
    let mut notes = Vec::new();
    let groups = columns::plan(path, &head, hints, &mut notes)?;
    let groups = groups.into_iter().map(|(channels, layout)| {
        let (skip_bytes, skip_lines) = (head.body_offset, head.body_line - 1);
        let stream = stream::Body { path: path.into(), size_bytes, skip_bytes, skip_lines, layout };
        Group { channels, stream: Box::new(stream) }
    });
    Ok(Source { groups: groups.collect(), notes })
}
