//! sigrok session files (`.sr`): a ZIP of metadata and raw samples.

mod read;
mod write;

pub(crate) use read::open;
pub use write::Session;

/// A session that unpacks to more is refused before any of it is read.
pub const MAX_UNPACKED_BYTES: u64 = 16 << 30;
