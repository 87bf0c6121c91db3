//! Reading and writing saved files: atomically, and never from a newer format.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

/// A saved file could not be read or written.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot read {}: {cause}{}", path.display(), hint(path, cause))]
    Read { path: PathBuf, cause: io::Error },
    #[error("cannot write {}: {cause}. Check the folder's permissions and free space", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error("{} is damaged, or was not written by eesmr: {cause}", path.display())]
    Damaged { path: PathBuf, cause: String },
    #[error(
        "{} has format {found}, but this eesmr reads up to format {newest}. Update eesmr",
        path.display()
    )]
    Newer { path: PathBuf, found: u64, newest: u32 },
}

fn hint(path: &Path, cause: &io::Error) -> &'static str {
    let marks_a_run = path.ends_with(crate::FILE_NAME) || path.ends_with("manifest.json");
    match cause.kind() {
        io::ErrorKind::NotFound if marks_a_run => ". Name a folder that `eesmr run` has written",
        _ => "",
    }
}

/// Reads a whole file.
pub fn read(path: &Path) -> Result<Vec<u8>, FileError> {
    fs::read(path).map_err(|cause| FileError::Read { path: path.to_owned(), cause })
}

/// Reads a JSON object whose `format` is at most `newest`.
pub fn read_json<T: DeserializeOwned>(path: &Path, newest: u32) -> Result<T, FileError> {
    #[derive(serde::Deserialize)]
    struct Header {
        format: u64,
    }
    let damaged = |cause: serde_json::Error| FileError::Damaged {
        path: path.to_owned(),
        cause: cause.to_string(),
    };
    let mut bytes = read(path)?;
    // What Windows PowerShell writes for `>`.
    if let Some(wide) = bytes.strip_prefix(b"\xff\xfe") {
        let units = wide.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair));
        bytes = String::from_utf16_lossy(&units.collect::<Vec<_>>()).into_bytes();
    }
    let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let Header { format } = serde_json::from_slice(json).map_err(damaged)?;
    if format > newest.into() {
        return Err(FileError::Newer { path: path.to_owned(), found: format, newest });
    }
    serde_json::from_slice(json).map_err(damaged)
}

/// Replaces a file with indented JSON.
pub fn write_json(path: &Path, value: &impl Serialize) -> Result<(), FileError> {
    write_with(path, |out| {
        serde_json::to_writer_pretty(&mut *out, value)?;
        out.write_all(b"\n")
    })
}

/// Replaces a file with these bytes.
pub fn write(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    write_with(path, |out| out.write_all(bytes))
}

/// Replaces a file with what `fill` writes. After a crash it is the old file or the whole new one.
pub fn write_with(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), FileError> {
    let replace = || {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let folder = folder.unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        // Opened by hand so that the file gets the user's umask, not a temporary file's 0600.
        let mut temporary = tempfile::Builder::new()
            .make_in(folder, |path| fs::File::options().write(true).create_new(true).open(path))?;
        let mut out = BufWriter::new(temporary.as_file_mut());
        fill(&mut out)?;
        out.into_inner()?.sync_data()?;
        temporary.persist(path)?;
        Ok(())
    };
    replace().map_err(|cause| FileError::Write { path: path.to_owned(), cause })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Results;

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        write(&path, b"old").unwrap();
        let outcome = write_with(&path, |out| {
            out.write_all(b"half")?;
            Err(io::ErrorKind::StorageFull.into())
        });
        assert!(matches!(outcome, Err(FileError::Write { .. })));
        assert_eq!(read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_newer_format_is_refused_whatever_else_it_holds() {
        let folder = tempfile::tempdir().unwrap();
        write(&folder.path().join("results.json"), br#"{"format": 2, "trials": 7}"#).unwrap();
        let message = Results::load(folder.path()).unwrap_err().to_string();
        assert!(message.contains("has format 2") && message.contains("Update"), "{message}");
    }
}
