//! How a table parts its cells, and which mark starts a fraction.

use csv_core::{ReadFieldResult, ReaderBuilder};

use super::cell::{is_numeric, number};
use crate::Decimal;

/// In order of preference. A space stands for any run of white space.
const DELIMITERS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];
/// After a `#` these are damaged cells, not remarks.
const SPREADSHEET_ERRORS: [&[u8]; 6] = [b"DIV/0!", b"N/A", b"NAME?", b"NUM!", b"REF!", b"VALUE!"];
/// No line is split into more cells than this, so a table has fewer columns.
pub const MAX_CELLS: usize = 512;

/// Splits lines into trimmed, unquoted cells.
pub struct Splitter {
    delimiter: u8,
    reader: csv_core::Reader,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        let reader = ReaderBuilder::new().delimiter(delimiter).build();
        Self { delimiter, reader, bytes: Vec::new(), ends: Vec::new() }
    }

    pub fn split(&mut self, mut line: &[u8]) -> impl Iterator<Item = &[u8]> + use<'_> {
        self.reader.reset();
        self.bytes.resize(line.len() + 1, 0);
        self.ends.clear();
        let (mut length, mut starts_cell) = (0, true);
        while self.ends.len() < MAX_CELLS {
            // The reader would take a quote after a space for part of the text.
            while starts_cell
                && line.first().is_some_and(|&b| b == b' ' || (b == b'\t' && self.delimiter != b))
            {
                line = &line[1..];
            }
            let (result, read, written) = self.reader.read_field(line, &mut self.bytes[length..]);
            (line, length) = (&line[read..], length + written);
            starts_cell = matches!(result, ReadFieldResult::Field { .. });
            match result {
                ReadFieldResult::Field { .. } => self.ends.push(length),
                ReadFieldResult::InputEmpty => {}
                ReadFieldResult::OutputFull | ReadFieldResult::End => break,
            }
        }
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| self.bytes[start..end].trim_ascii())
    }
}

/// The text of a comment line.
pub fn comment(line: &[u8], delimiter: u8) -> Option<&[u8]> {
    match line.trim_ascii_start() {
        // Where semicolons part cells, one at the start of a line may follow a blank cell.
        [b';', b' ', text, ..] if delimiter == b';' && text.is_ascii_alphabetic() => {
            Some(&line[1..])
        }
        [b';', ..] if delimiter == b';' => None,
        [b'#', text @ ..] if SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error)) => None,
        [b'#' | b';' | b'%', text @ ..] | [b'/', b'/', text @ ..] => Some(text),
        _ => None,
    }
}

/// The delimiter that makes numbers, not text, out of the last of these lines.
pub fn choose_delimiter(lines: &[&[u8]]) -> u8 {
    let looks_like_data =
        |line: &&&[u8]| comment(line, b',').is_none() && line.iter().any(u8::is_ascii_digit);
    let sample: Vec<_> = lines.iter().rev().filter(looks_like_data).take(64).collect();
    let score = |delimiter: u8| {
        let mut splitter = Splitter::new(delimiter);
        let mut of_line = |line: &[u8]| {
            let cells: Vec<_> = splitter.split(line).collect();
            let numbers = cells.iter().filter(|cell| is_numeric(cell)).count();
            let stray =
                |cell: &[u8]| !is_numeric(cell) && cell.iter().any(|b| DELIMITERS[..3].contains(b));
            let is_split_well = cells.len() > 1 && !cells.iter().any(|cell| stray(cell));
            is_split_well && numbers > 0 && (delimiter != b' ' || numbers == cells.len())
        };
        sample.iter().filter(|line| of_line(line)).count()
    };
    // A semicolon that parts every row wins over the commas in its numbers.
    let best = DELIMITERS.map(|delimiter| (score(delimiter), delimiter));
    best.into_iter()
        .rev()
        .max_by_key(|(score, _)| *score)
        .filter(|(score, _)| *score > 0)
        .map_or(b',', |best| best.1)
}

/// The decimal mark that these cells need, or the index of one that reads differently under each.
pub fn choose_decimal<'a>(cells: impl Iterator<Item = &'a [u8]>) -> Result<Decimal, usize> {
    let (mut need_point, mut need_comma, mut doubtful) = (0, 0, None);
    for (index, cell) in cells.enumerate() {
        match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
            (Some(_), None) => need_point += 1,
            (None, Some(_)) => need_comma += 1,
            (Some(_), Some(_)) if cell.contains(&b',') => doubtful = doubtful.or(Some(index)),
            _ => {}
        }
    }
    match doubtful {
        _ if need_comma > need_point => Ok(Decimal::Comma),
        Some(index) if need_point == 0 => Err(index),
        _ => Ok(Decimal::Point),
    }
}
