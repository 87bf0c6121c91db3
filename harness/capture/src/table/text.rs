//! The one place where a file's bytes become text: encodings, byte-order marks and line endings.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::Error;

/// The size of a chunk, and so the limit on the length of a line.
pub const CHUNK_BYTES: usize = 256 << 10;

/// Gives a file in chunks of whole lines, in an encoding that extends ASCII.
pub struct Text {
    reader: Box<dyn Read + Send>,
    /// Bytes of the file for each byte that it gives, roughly.
    pub stride: u64,
    partial_line: Vec<u8>,
}

impl Text {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let mut file = File::open(path).map_err(Error::io(path))?;
        let mut start = Vec::new();
        file.by_ref().take(64).read_to_end(&mut start).map_err(Error::io(path))?;
        if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
            return Err(Error::unrecognized(path, "it is in UTF-32; save it as UTF-8"));
        }
        let (encoding, mark_bytes) =
            Encoding::for_bom(&start).unwrap_or_else(|| (unmarked(&start), 0));
        let bytes = Cursor::new(start.split_off(mark_bytes)).chain(file);
        let (reader, stride): (Box<dyn Read + Send>, _) = if encoding == UTF_8 {
            (Box::new(bytes), 1)
        } else {
            (Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes)), 2)
        };
        Ok(Self { reader, stride, partial_line: Vec::new() })
    }

    pub fn skip(&mut self, bytes: u64) -> io::Result<()> {
        io::copy(&mut self.reader.by_ref().take(bytes), &mut io::sink()).map(drop)
    }

    /// Replaces `chunk` with the next lines, and leaves it empty at the end of the file. It lacks
    /// a line ending only at the end of the file, or if one line fills it.
    pub fn next_chunk(&mut self, chunk: &mut Vec<u8>) -> io::Result<()> {
        chunk.resize(CHUNK_BYTES, 0);
        let mut length = self.partial_line.len();
        chunk[..length].copy_from_slice(&self.partial_line);
        self.partial_line.clear();
        while length < CHUNK_BYTES {
            match self.reader.read(&mut chunk[length..]) {
                Ok(0) => {
                    chunk.truncate(length);
                    return Ok(());
                }
                Ok(read) => length += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        // A carriage return in the last place may yet be followed by its line feed.
        let settled = chunk.strip_suffix(b"\r").unwrap_or(chunk);
        if let Some(last) = memchr::memrchr2(b'\n', b'\r', settled) {
            self.partial_line.extend(chunk.drain(last + 1..));
        }
        Ok(())
    }
}

/// Tables are mostly ASCII, so in UTF-16 every other byte is zero.
fn unmarked(start: &[u8]) -> &'static Encoding {
    let pairs = start.as_chunks::<2>().0;
    let mostly = |side: usize| {
        2 * pairs.iter().filter(|p| p[side] == 0 && p[1 - side] != 0).count() > pairs.len()
    };
    match (mostly(0), mostly(1)) {
        (true, _) => UTF_16BE,
        (_, true) => UTF_16LE,
        _ => UTF_8,
    }
}

/// A name or a cell as text. What is not UTF-8 is taken for Windows-1252, whose `µ` is Latin-1's.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::from)
}

/// The length of the line ending at the start of `bytes`, which is 0 if there is none.
#[inline]
pub fn ending_length(bytes: &[u8]) -> usize {
    match bytes {
        [b'\r', b'\n', ..] => 2,
        [b'\r' | b'\n', ..] => 1,
        _ => 0,
    }
}

/// Splits off the first line, and drops its ending.
pub fn split_line(bytes: &[u8]) -> (&[u8], &[u8]) {
    let (line, rest) = bytes.split_at(memchr::memchr2(b'\n', b'\r', bytes).unwrap_or(bytes.len()));
    // Old DOS tools end a file with Ctrl-Z.
    (line.strip_suffix(b"\x1a").unwrap_or(line), &rest[ending_length(rest)..])
}
