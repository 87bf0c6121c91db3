//! Parses a chunk of rows into one track for each channel.

use super::cell::{self, Bits, Stamp};
use super::clock::Clock;
use super::dialect::{Splitter, comment};
use super::numeric::{Numeric, plain_decimal};
use super::text::{CHUNK_BYTES, decode, ending_length, split_line};
use crate::Decimal;
use crate::digital::Levels;
use crate::units::is_time;

/// How one group of channels is laid out in the rows of a table.
pub struct Layout {
    pub delimiter: u8,
    pub decimal: Decimal,
    pub names: Vec<String>,
    pub roles: Vec<Role>,
    pub time_column: Option<usize>,
    pub clock: Clock,
    pub first_date: Option<Stamp>,
    /// The table has several groups of unequal length, so a row may end early.
    pub is_ragged: bool,
}

impl Layout {
    fn numeric(&self) -> Option<Numeric> {
        let (Clock::Count { start_s, unit_s }, [Role::Time, values @ ..]) =
            (self.clock, &self.roles[..])
        else {
            return None;
        };
        let numeric =
            Numeric { delimiter: self.delimiter, mark: self.decimal.mark(), start_s, unit_s };
        (values.iter().all(|&role| role == Role::Analog) && numeric.delimiter != numeric.mark)
            .then_some(numeric)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Skip,
    Time,
    Analog,
    Level,
    /// A character for each of this many channels.
    Bits(usize),
    /// Logic 1.x can pack all its inputs into one hexadecimal word.
    Hex,
}

impl Role {
    pub fn channels(self) -> usize {
        match self {
            Self::Skip | Self::Time => 0,
            Self::Analog | Self::Level => 1,
            Self::Bits(count) => count,
            Self::Hex => u16::BITS as usize,
        }
    }
}

#[derive(Clone, Copy)]
enum Cell {
    Blank,
    Number(f64),
    Bits(Bits),
}

/// One channel's part of a chunk. An analog channel has no levels, and a digital one no values.
#[derive(Default, Clone)]
pub struct Track {
    pub column: usize,
    /// Which of the column's channels this is.
    pub bit: u32,
    pub times_s: Vec<f64>,
    pub values: Vec<f64>,
    pub levels: Levels,
}

/// With no time column, times count the rows of the chunk from 0.
#[derive(Default)]
pub struct Rows {
    pub tracks: Vec<Track>,
    /// The lines that were read well, which is also the index of a damaged one.
    pub lines: u64,
    pub count: u64,
    /// The first row's line and time.
    pub first: Option<(u64, f64)>,
    pub last_s: f64,
}

pub struct Parser<'a> {
    layout: &'a Layout,
    origin: Stamp,
    cells: Vec<Cell>,
    splitter: Option<Splitter>,
}

impl<'a> Parser<'a> {
    pub fn new(layout: &'a Layout, origin: Stamp) -> Self {
        Self { layout, origin, cells: vec![Cell::Blank; layout.roles.len()], splitter: None }
    }

    pub fn parse(&mut self, chunk: &[u8], rows: &mut Rows) -> Result<(), String> {
        rows.reset();
        if chunk.len() == CHUNK_BYTES && split_line(chunk).1.is_empty() {
            return Err(format!("the line is longer than {CHUNK_BYTES} bytes"));
        }
        let (mut rest, numeric) = (chunk, self.layout.numeric());
        while !rest.is_empty() {
            if let Some(length) = self.read_plain_row(rest) {
                rest = &rest[length..];
            } else {
                let (line, after) = split_line(rest);
                self.read_any_row(line)?;
                if line.len() == rest.len() {
                    self.check_last_line(chunk)?;
                }
                rest = after;
            }
            rows.push(&self.cells, self.layout)?;
            if let Some(numeric) = numeric.filter(|_| rows.first.is_some()) {
                rest = &rest[numeric.read_rows(rest, rows)..];
            }
        }
        Ok(())
    }

    /// Reads a whole row without quotes or surprises, and gives its length with its line ending.
    #[inline(always)]
    fn read_plain_row(&mut self, bytes: &[u8]) -> Option<usize> {
        let Layout { delimiter, decimal, .. } = *self.layout;
        let is_end = |byte: u8| byte == delimiter || byte == b'\n' || byte == b'\r';
        let counts_time = matches!(self.layout.clock, Clock::Count { .. });
        let mut at = 0;
        for (index, &role) in self.layout.roles.iter().enumerate() {
            if index > 0 {
                at += (*bytes.get(at)? == delimiter).then_some(1)?;
            }
            let rest = &bytes[at..];
            if (role == Role::Analog || (role == Role::Time && counts_time))
                && let Some((value, length)) = plain_decimal(rest, decimal.mark())
                && is_end(rest[length])
            {
                self.cells[index] = Cell::Number(value);
                at += length;
            } else {
                let text = &rest[..rest.iter().position(|&byte| is_end(byte) || byte == b'"')?];
                if delimiter == b' ' || (index == 0 && comment(text, delimiter).is_some()) {
                    return None;
                }
                self.cells[index] = self.read_cell(role, text.trim_ascii())?;
                at += text.len();
            }
        }
        Some(ending_length(&bytes[at..])).filter(|&length| length > 0).map(|length| at + length)
    }

    fn read_any_row(&mut self, line: &[u8]) -> Result<(), String> {
        let Layout { delimiter, roles, is_ragged, .. } = self.layout;
        self.cells.fill(Cell::Blank);
        if comment(line, *delimiter).is_some() {
            return Ok(());
        }
        let mut splitter = self.splitter.take().unwrap_or_else(|| Splitter::new(*delimiter));
        let (mut count, mut is_blank) = (0, true);
        for (index, text) in splitter.split(line).enumerate() {
            (count, is_blank) = (index + 1, is_blank && text.is_empty());
            if let Some(&role) = roles.get(index) {
                self.cells[index] =
                    self.read_cell(role, text).ok_or_else(|| self.complaint(index, text))?;
            } else if !text.is_empty() {
                return Err(format!("the row has more than the table's {} cells", roles.len()));
            }
        }
        self.splitter = Some(splitter);
        let needed = roles.iter().rposition(|&role| role != Role::Skip).map_or(0, |last| last + 1);
        if count < needed && !is_blank && !is_ragged {
            return Err(format!(
                "the row ends after {count} of {needed} cells; the file is truncated or damaged"
            ));
        }
        Ok(())
    }

    fn read_cell(&self, role: Role, text: &[u8]) -> Option<Cell> {
        let decimal = self.layout.decimal;
        let date = |date: Stamp| Cell::Number(date.since(self.origin));
        match (role, self.layout.clock) {
            _ if text.is_empty() => Some(Cell::Blank),
            (Role::Skip, _) => Some(Cell::Blank),
            (Role::Time, Clock::Date) => Stamp::from_date(text).map(date),
            (Role::Time, Clock::Epoch { unit_s }) => {
                Stamp::from_epoch(text, unit_s, decimal).map(date)
            }
            (Role::Time | Role::Analog, _) => cell::number(text, decimal).map(Cell::Number),
            (Role::Level, _) => cell::level(text, decimal).map(Cell::Bits),
            (Role::Bits(count), _) => cell::bits(text, count).map(Cell::Bits),
            (Role::Hex, _) => cell::hex_word(text).map(Cell::Bits),
        }
    }

    fn complaint(&self, index: usize, text: &[u8]) -> String {
        let name = &self.layout.names[index];
        let expected = match self.layout.roles[index] {
            Role::Level => {
                format!("0, 1 or X; if the channel is analog, pass --unit \"{name}=UNIT\"")
            }
            Role::Bits(count) => {
                format!("{count} levels; a spreadsheet may have dropped leading zeros")
            }
            Role::Hex => "a hexadecimal word".into(),
            _ if cell::number(text, self.layout.decimal.other()).is_some() => {
                "written with the decimal mark of the other rows; see --decimal".into()
            }
            Role::Time => "a time; if the line is a remark, start it with #".into(),
            Role::Analog | Role::Skip => "a number".into(),
        };
        format!(
            "{:?} in {name:?} is not {expected}",
            decode(text).chars().take(40).collect::<String>()
        )
    }

    /// Many files lack the last line ending. But where every row ends in equally many decimals and
    /// the last has fewer, the file was cut, and `1.5e-0` may have been `1.5e-06`.
    fn check_last_line(&self, chunk: &[u8]) -> Result<(), String> {
        let Layout { delimiter, decimal, .. } = *self.layout;
        let decimals = |line: &[u8]| {
            let last = line.rsplit(|&byte| byte == delimiter).next()?;
            last.iter().rev().position(|&byte| byte == decimal.mark())
        };
        let mut lines = chunk.rsplit(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty());
        let last = lines.next().filter(|line| comment(line, delimiter).is_none()).map(decimals);
        let before: Vec<_> = lines.take(64).map(decimals).collect();
        match last {
            Some(last)
                if before.len() == 64
                    && before.iter().all(|&count| count == before[0] && count > last) =>
            {
                Err("the file is truncated in the middle of a number; remove this line".into())
            }
            _ => Ok(()),
        }
    }
}

impl Rows {
    fn reset(&mut self) {
        (self.lines, self.count, self.first, self.last_s) = (0, 0, None, f64::NEG_INFINITY);
        for track in &mut self.tracks {
            track.times_s.clear();
            track.values.clear();
            track.levels.clear();
        }
    }

    #[inline(always)]
    fn push(&mut self, cells: &[Cell], layout: &Layout) -> Result<(), String> {
        let has_values =
            || self.tracks.iter().any(|track| !matches!(cells[track.column], Cell::Blank));
        let time_s = match (layout.time_column.map(|column| cells[column]), layout.clock) {
            (Some(Cell::Number(count)), Clock::Count { start_s, unit_s }) => {
                start_s + count * unit_s
            }
            (Some(Cell::Number(time_s)), _) => time_s,
            _ if !has_values() => {
                self.lines += 1;
                return Ok(());
            }
            (None, _) => self.count as f64,
            (Some(_), _) => return Err("the row has values but no time".into()),
        };
        if !(time_s >= self.last_s && is_time(time_s)) {
            return Err(bad_time(self.last_s, time_s));
        }
        self.first.get_or_insert((self.lines, time_s));
        (self.lines, self.count, self.last_s) = (self.lines + 1, self.count + 1, time_s);
        for track in &mut self.tracks {
            match cells[track.column] {
                Cell::Blank => {}
                Cell::Number(value) => {
                    track.times_s.push(time_s);
                    track.values.push(value);
                }
                Cell::Bits(bits) if bits.unknown >> track.bit & 1 == 1 => track.levels.unknown += 1,
                Cell::Bits(bits) => track.levels.push(time_s, bits.high >> track.bit & 1 == 1),
            }
        }
        Ok(())
    }
}

#[cold]
pub fn bad_time(before_s: f64, time_s: f64) -> String {
    if is_time(time_s) {
        format!(
            "time goes back from {before_s} s to {time_s} s; sort the rows, or split the file here"
        )
    } else {
        format!("{time_s:e} is not a time")
    }
}
