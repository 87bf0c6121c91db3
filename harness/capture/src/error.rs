use std::path::{Path, PathBuf};
use std::{fmt, io};

/// Why a capture cannot be read. Every case is bad input.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot read {}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is not a capture that can be read: {why}", path.display())]
    Unrecognized { path: PathBuf, why: String },
    #[error("{}, {place}: {why}", path.display())]
    Damaged { path: PathBuf, place: Place, why: String },
    #[error("{} is too large: {why}", path.display())]
    TooLarge { path: PathBuf, why: String },
    #[error("no channel is named {name:?}; the capture has {known}")]
    NoSuchChannel { name: String, known: String },
    #[error("{name:?} could mean any of {candidates}; give one of these names")]
    AmbiguousChannel { name: String, candidates: String },
    #[error("channel {name:?} {why}")]
    Unsuitable { name: String, why: String },
}

/// Where in a file the damage is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Place {
    /// Counted from 1.
    Line(u64),
    Offset(u64),
    /// A member of an archive, and an offset in its unpacked content.
    Member(String, u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Offset(offset) => write!(f, "offset {offset}"),
            Self::Member(name, offset) => write!(f, "member {name:?}, offset {offset}"),
        }
    }
}

impl Error {
    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }

    pub(crate) fn unrecognized(path: &Path, why: impl Into<String>) -> Self {
        Self::Unrecognized { path: path.into(), why: why.into() }
    }

    pub(crate) fn damaged(path: &Path, place: Place, why: impl Into<String>) -> Self {
        Self::Damaged { path: path.into(), place, why: why.into() }
    }
}
