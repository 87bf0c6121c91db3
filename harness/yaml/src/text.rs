//! Bytes on disk to text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::Diagnostic;
use crate::limits::MAX_FILE_BYTES;

pub(crate) fn read(path: &Path) -> Result<String, Diagnostic> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| {
            Diagnostic::new(path, format!("cannot read the file: {cause}"), "check the path")
        })?;
    if bytes.len() > MAX_FILE_BYTES {
        let cause = format!("the file is larger than the limit of {MAX_FILE_BYTES} bytes");
        return Err(Diagnostic::new(path, cause, "check that this is the file you meant"));
    }
    decode(path, &bytes)
}

fn decode(path: &Path, bytes: &[u8]) -> Result<String, Diagnostic> {
    // Without a mark, YAML tells UTF-16 by the zero byte beside an ASCII first character.
    let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark_bytes..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if malformed {
        let line = text.lines().position(|line| line.contains('\u{fffd}')).unwrap_or(0) + 1;
        let cause = format!("this line is not valid {}", encoding.name());
        return Err(Diagnostic::new(path, cause, "save the file as UTF-8").at(&text, (line, 1)));
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let saved = "shunt: 10 Ω\r\nname: café\r\n";
        let marked = format!("\u{feff}{saved}");
        let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let files: [Vec<u8>; 6] = [
            saved.into(),
            marked.clone().into(),
            little(saved),
            little(&marked),
            big(saved),
            big(&marked),
        ];
        for bytes in files {
            assert_eq!(decode(Path::new("f"), &bytes).unwrap(), "shunt: 10 Ω\nname: café\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_at_its_line() {
        assert_eq!(decode(Path::new("f"), b"a: 1\nname: caf\xe9\n").unwrap_err().line(), Some(2));
    }
}
