//! Keeps streams of bytes that grow with a trial on disk, and not in memory.
//!
//! The streams of a [`Spool`] share one file, so a wide rack does not run out of descriptors. The
//! file has no name, and so vanishes with the process however that ends.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A stream holds less than this in memory.
const CHUNK_BYTES: usize = 1 << 16;

/// Clones share the file, which is made when it is first needed.
#[derive(Debug, Clone)]
pub struct Spool(Arc<Mutex<Disk>>);

#[derive(Debug)]
struct Disk {
    folder: PathBuf,
    file: Option<File>,
    failure: Option<io::Error>,
}

/// Bytes that are appended to, and read back once.
#[derive(Debug)]
pub struct Stream {
    spool: Spool,
    /// Where each whole chunk begins in the file.
    chunks: Vec<u64>,
    rest: Vec<u8>,
}

impl Spool {
    /// The folder should be on a real disk, as the system's temporary one may be in memory.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self(Arc::new(Mutex::new(Disk { folder: folder.into(), file: None, failure: None })))
    }

    pub fn stream(&self) -> Stream {
        Stream { spool: self.clone(), chunks: Vec::new(), rest: Vec::new() }
    }

    /// Fails once a write has, after which no stream can be read.
    pub fn check(&self) -> io::Result<()> {
        let failure = &self.disk().failure;
        failure.as_ref().map_or(Ok(()), |it| Err(io::Error::new(it.kind(), it.to_string())))
    }

    fn disk(&self) -> MutexGuard<'_, Disk> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Disk {
    fn file(&mut self) -> io::Result<&mut File> {
        match &mut self.file {
            Some(file) => Ok(file),
            absent => {
                fs::create_dir_all(&self.folder)?;
                Ok(absent.insert(tempfile::tempfile_in(&self.folder)?))
            }
        }
    }

    fn append(&mut self, chunk: &[u8]) -> io::Result<u64> {
        let file = self.file()?;
        let start = file.seek(SeekFrom::End(0))?;
        file.write_all(chunk).map(|()| start)
    }

    fn read(&mut self, start: u64, chunk: &mut [u8]) -> io::Result<()> {
        let file = self.file()?;
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(chunk)
    }
}

impl Stream {
    /// A failure shows in [`Spool::check`].
    pub fn append(&mut self, mut bytes: &[u8]) {
        while let Some(head) = bytes.split_off(..CHUNK_BYTES - self.rest.len()) {
            self.rest.extend_from_slice(head);
            let mut disk = self.spool.disk();
            match disk.append(&self.rest) {
                Ok(start) => self.chunks.push(start),
                Err(failure) => _ = disk.failure.get_or_insert(failure),
            }
            self.rest.clear();
        }
        self.rest.extend_from_slice(bytes);
    }

    pub fn copy_to(&self, out: &mut dyn Write) -> io::Result<()> {
        self.spool.check()?;
        let mut chunk = vec![0; CHUNK_BYTES];
        for &start in &self.chunks {
            self.spool.disk().read(start, &mut chunk)?;
            out.write_all(&chunk)?;
        }
        out.write_all(&self.rest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interleaved_streams_come_back_whole_and_leave_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let spool = Spool::new(folder.path());
        let mut streams = [(); 2].map(|()| (spool.stream(), Vec::new()));
        for (turn, length) in
            [5, CHUNK_BYTES, CHUNK_BYTES - 5, 0, 200_000, 70_000].iter().enumerate()
        {
            let bytes: Vec<u8> = (0..*length).map(|index| (index % 251 + turn) as u8).collect();
            let (stream, expected) = &mut streams[turn % 2];
            stream.append(&bytes);
            expected.extend(bytes);
            assert!(stream.rest.len() < CHUNK_BYTES);
        }
        for (stream, expected) in streams {
            let mut found = Vec::new();
            stream.copy_to(&mut found).unwrap();
            assert!(found == expected);
        }
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn a_lost_chunk_is_an_error_and_no_shorter_stream() {
        let not_a_folder = tempfile::NamedTempFile::new().unwrap();
        let spool = Spool::new(not_a_folder.path());
        let mut stream = spool.stream();
        stream.append(&[1; CHUNK_BYTES]);
        assert!(spool.check().is_err() && stream.copy_to(&mut Vec::new()).is_err());
    }
}
