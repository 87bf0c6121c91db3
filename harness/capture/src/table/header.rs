//! Finds where a table's rows begin, and what the lines above them call each column.

use std::path::Path;

use super::cell::is_numeric;
use super::dialect::{MAX_CELLS, Splitter, choose_decimal, choose_delimiter, comment};
use super::settings::Settings;
use super::text::{Text, decode, split_line};
use super::vendor::datalog_unit;
use crate::units::unit_in_name;
use crate::{Decimal, Error, Hints, Place, ScaledUnit};

/// How many lines are examined before the body is read.
const HEAD_LINES: usize = 2000;
/// Older Tektronix scopes write each channel as six columns: three of settings, the time, the
/// value and a blank.
const TEKTRONIX_STRIDE: usize = 6;

pub struct Head {
    pub delimiter: u8,
    pub decimal: Decimal,
    pub settings: Settings,
    pub columns: Vec<Column>,
    /// The names stood in a comment, as Joulescope writes them.
    pub names_are_commented: bool,
    pub body_offset: u64,
    pub body_line: u64,
}

#[derive(Default)]
pub struct Column {
    pub name: String,
    /// The cell in the row of units, which may be no unit.
    pub subtitle: String,
    /// The first cells that are not blank.
    pub cells: Vec<String>,
}

impl Column {
    pub fn unit(&self) -> Option<ScaledUnit> {
        self.subtitle.parse().ok().or_else(|| unit_in_name(&self.name))
    }

    pub fn mostly(&self, test: impl Fn(&[u8]) -> bool) -> bool {
        !self.cells.is_empty()
            && 2 * self.cells.iter().filter(|cell| test(cell.as_bytes())).count()
                >= self.cells.len()
    }
}

/// A line that is not blank.
struct Row {
    line: u64,
    offset: u64,
    is_comment: bool,
    cells: Vec<String>,
}

impl Row {
    fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", String::as_str)
    }

    fn is_numeric_at(&self, index: usize) -> bool {
        !self.is_comment && is_numeric(self.cell(index).as_bytes())
    }

    /// The number of cells, without blank ones at the end.
    fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

impl Head {
    pub fn read(path: &Path, hints: &Hints) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        Text::open(path)?.next_chunk(&mut bytes).map_err(Error::io(path))?;
        if bytes.iter().take(256).any(|&byte| byte < 8) {
            return Err(Error::unrecognized(
                path,
                "it is binary, but neither a Logic 2 export nor a sigrok session; export it as CSV",
            ));
        }
        let lines = lines_of(&bytes);
        let mut delimiter = choose_delimiter(&lines.iter().map(|line| line.1).collect::<Vec<_>>());
        let mut rows = rows_of(&lines, delimiter);
        let start = body_start(&rows)
            .ok_or_else(|| Error::unrecognized(path, "it has no rows of numbers"))?;
        if delimiter == b',' && is_one_column_with_commas(&rows, start) {
            delimiter = b';';
            rows = rows_of(&lines, delimiter);
        }
        let start = body_start(&rows)
            .ok_or_else(|| Error::unrecognized(path, "it has no rows of numbers"))?;
        let (above, body) = rows.split_at(start);
        let body: Vec<_> = body.iter().filter(|row| !row.is_comment).collect();
        let mut head = Self {
            delimiter,
            decimal: hints.decimal.map_or_else(|| decimal_of(path, &body), Ok)?,
            settings: Settings::default(),
            columns: columns_of(path, &body)?,
            names_are_commented: false,
            body_offset: body[0].offset,
            body_line: body[0].line,
        };
        if is_old_tektronix(body[0]) {
            head.name_tektronix_columns(&body);
        } else {
            head.name_columns(above);
        }
        if let Some(row) = body.first().filter(|row| head.lacks_names_for(row)) {
            let why = "the rows have more cells than the header; if numbers have decimal commas, part the cells with semicolons";
            return Err(Error::damaged(path, Place::Line(row.line), why));
        }
        Ok(head)
    }

    fn lacks_names_for(&self, row: &Row) -> bool {
        let named = self.columns.iter().rposition(|column| !column.name.is_empty());
        // Where the last cells are text, the fraction of a split number shows by its leading zero.
        let is_fraction = |cell: &String| {
            cell.len() > 1 && cell.starts_with('0') && cell.bytes().all(|b| b.is_ascii_digit())
        };
        let is_split = self.delimiter == b',' && row.cells.get(1).is_some_and(is_fraction);
        named.is_some_and(|last| {
            (last + 1..row.width()).any(|index| is_split || row.is_numeric_at(index))
        })
    }

    fn name_columns(&mut self, above: &[Row]) {
        let width = self
            .columns
            .iter()
            .rposition(|column| !column.cells.is_empty())
            .map_or(0, |last| last + 1);
        let mut candidates: Vec<_> = above.iter().filter(|row| !row.is_comment).collect();
        if !candidates.last().is_some_and(|row| is_names(row, width)) {
            let is_list =
                |row: &&Row| row.width() >= width.max(2) && !row.cell(0).contains([':', '=']);
            candidates =
                above.iter().rev().filter(|row| row.is_comment).find(is_list).into_iter().collect();
        }
        let last = candidates.pop().filter(|row| is_names(row, width));
        // Under a row that names the time, another that does not holds units, known or not.
        let has_time = |row: &&Row| {
            row.width() >= width
                && !row.is_numeric_at(1)
                && row.cells.iter().any(|cell| names_time(cell))
        };
        let is_second = |row: &&Row| !has_time(row) && candidates.last().is_some_and(has_time);
        let units = last.filter(|row| is_units(row, width) || is_second(row));
        let names = if units.is_some() {
            candidates.pop().filter(|row| is_names(row, width))
        } else {
            last
        };
        for row in above
            .iter()
            .filter(|row| [names, units].iter().flatten().all(|used| used.line != row.line))
        {
            self.settings.add_row(&row.cells);
        }
        self.names_are_commented = last.is_some_and(|row| row.is_comment);
        for (index, column) in self.columns.iter_mut().enumerate() {
            column.subtitle = units.map_or("", |row| row.cell(index)).into();
            column.name = names.or(units).map_or("", |row| row.cell(index)).into();
        }
        // Rigol puts settings to the right of the names: `Increment` above its value, or `tInc = 1e-9`.
        for (index, name) in names.iter().flat_map(|row| row.cells.iter().enumerate()).skip(width) {
            if let Some(column) = self.columns.get_mut(index).filter(|_| is_rigol_setting(name)) {
                *column = Column::default();
            }
            self.settings.add_row(&[name.as_str(), units.map_or("", |row| row.cell(index))]);
        }
        let listed: Vec<_> =
            self.settings.values("channels").flat_map(|names| names.split(',')).collect();
        if self.settings.is_sigrok() && names.is_none() {
            for (column, name) in self.columns[..width].iter_mut().rev().zip(listed.iter().rev()) {
                column.name = name.trim().into();
            }
        }
    }

    fn name_tektronix_columns(&mut self, body: &[&Row]) {
        for (group, columns) in self.columns.chunks_mut(TEKTRONIX_STRIDE).enumerate() {
            let [key, value, unit, time, channel, ..] = columns else { continue };
            let first = group * TEKTRONIX_STRIDE;
            let settings = body.iter().map(|row| [row.cell(first), row.cell(first + 1)]);
            let source = settings.clone().find(|[key, _]| *key == "Source");
            settings.for_each(|setting| self.settings.add_row(&setting));
            time.name = "Time (s)".into();
            channel.name =
                source.map_or_else(|| format!("CH{}", group + 1), |[_, name]| name.into());
            [key, value, unit].into_iter().for_each(|column| column.cells.clear());
        }
    }
}

/// The first lines, each with its offset.
fn lines_of(bytes: &[u8]) -> Vec<(u64, &[u8])> {
    let mut rest = bytes;
    let next = || {
        let offset = (bytes.len() - rest.len()) as u64;
        let line;
        (line, rest) = Some(rest).filter(|rest| !rest.is_empty()).map(split_line)?;
        Some((offset, line))
    };
    std::iter::from_fn(next).take(HEAD_LINES).collect()
}

fn rows_of(lines: &[(u64, &[u8])], delimiter: u8) -> Vec<Row> {
    let mut splitter = Splitter::new(delimiter);
    let rows = lines.iter().zip(1..).map(|(&(offset, text), line)| {
        let remark = comment(text, delimiter);
        let mut cells: Vec<String> = match remark {
            // Spaces part the words of a remark such as `Sample rate: 1 kHz`, not its cells.
            Some(remark) if delimiter == b' ' && remark.contains(&b':') => {
                vec![decode(remark).into()]
            }
            _ => splitter
                .split(remark.unwrap_or(text))
                .map(|cell| decode(cell).trim().into())
                .collect(),
        };
        if let Some(first) = cells.first_mut().filter(|_| remark.is_some()) {
            *first = first.trim_start_matches(['#', '%', ' ']).into();
        }
        Row { line, offset, is_comment: remark.is_some(), cells }
    });
    rows.filter(|row| row.width() > 0).collect()
}

fn is_rigol_setting(name: &str) -> bool {
    name.contains('=') || ["start", "increment"].iter().any(|key| name.eq_ignore_ascii_case(key))
}

fn is_old_tektronix(row: &Row) -> bool {
    row.cell(0) == "Record Length" && row.is_numeric_at(3) && row.is_numeric_at(4)
}

/// The index of the first row with a number in the column where the last rows have their first.
fn body_start(rows: &[Row]) -> Option<usize> {
    if let Some(start) = rows.iter().take(4).position(is_old_tektronix) {
        return Some(start);
    }
    let is_data = |row: &Row| (0..row.width()).any(|index| row.is_numeric_at(index));
    let last: Vec<_> = rows.iter().rev().filter(|row| is_data(row)).take(8).collect();
    let key = (0..MAX_CELLS).find(|&index| {
        let count = rows.iter().filter(|row| row.is_numeric_at(index)).count();
        count > 1 || last.iter().any(|row| row.is_numeric_at(index))
    })?;
    let has_several_cells = last.iter().all(|row| row.cells.len() > 1);
    let is_wide = last.iter().any(|row| row.width() > key + 1);
    (0..rows.len()).find(|&index| {
        let (row, next) = (&rows[index], rows[index + 1..].iter().find(|row| !row.is_comment));
        // A number alone above the header is a title or a count.
        let stands_alone =
            is_wide && row.width() == key + 1 && next.is_some_and(|next| !next.is_numeric_at(key));
        // A first row whose time is damaged must not pass for a header.
        let before = rows[..index].iter().rfind(|row| !row.is_comment);
        let is_damaged = row.is_numeric_at(key + 1)
            && next.is_some_and(|next| next.is_numeric_at(key))
            && (row.cell(key).trim_start_matches('-').starts_with(char::is_numeric)
                || before.is_some_and(|before| {
                    !is_data(before) && before.cells.iter().any(|cell| names_time(cell))
                }));
        is_damaged
            || row.is_numeric_at(key)
                && !stands_alone
                && (row.cells.len() > 1 || !has_several_cells)
    })
}

/// Whether a header with one unit stands above numbers such as `0,075`.
fn is_one_column_with_commas(rows: &[Row], start: usize) -> bool {
    let header = rows[..start].last().filter(|row| !row.is_comment && row.cells.len() == 1);
    let is_whole = |cell: &String| !cell.contains('.');
    header.is_some_and(|row| {
        row.cell(0).parse::<ScaledUnit>().is_ok() || unit_in_name(row.cell(0)).is_some()
    }) && rows[start..].iter().all(|row| row.cells.len() <= 2 && row.cells.iter().all(is_whole))
}

fn decimal_of(path: &Path, body: &[&Row]) -> Result<Decimal, Error> {
    let cells = || body.iter().flat_map(|row| row.cells.iter().map(|cell| (row.line, cell)));
    choose_decimal(cells().map(|(_, cell)| cell.as_bytes())).map_err(|index| {
        let (line, cell) = cells().nth(index).map_or((0, ""), |(line, cell)| (line, cell));
        let why = format!("the comma in {cell:?} could mark a fraction or thousands; pass --decimal comma or --decimal point");
        Error::damaged(path, Place::Line(line), why)
    })
}

fn columns_of(path: &Path, body: &[&Row]) -> Result<Vec<Column>, Error> {
    // The median, so that one damaged row does not add a column.
    let mut widths: Vec<_> = body.iter().map(|row| row.cells.len()).collect();
    widths.sort_unstable();
    let width = widths[widths.len() / 2].max(body[0].cells.len());
    if width >= MAX_CELLS {
        return Err(Error::TooLarge {
            path: path.into(),
            why: format!("a table must have fewer than {MAX_CELLS} columns"),
        });
    }
    let cells = |index| {
        body.iter().map(|row| row.cell(index)).filter(|c| !c.is_empty()).map(String::from).collect()
    };
    Ok((0..width).map(|index| Column { cells: cells(index), ..Column::default() }).collect())
}

fn names_time(cell: &str) -> bool {
    const NAMES: [&str; 6] = ["time", "timestamp", "t", "x", "x-axis", "sequence"];
    let name = cell.split(['(', '[']).next().unwrap_or_default().trim();
    NAMES.iter().any(|known| name.eq_ignore_ascii_case(known))
}

/// Whether a row could name the columns, and is not a title or a setting with its value.
fn is_names(row: &Row, width: usize) -> bool {
    let first = row.cell(0).to_lowercase();
    let heads_times = first.is_empty() || names_time(&first);
    let has_values = (1..width).any(|index| is_numeric(row.cell(index).as_bytes()));
    let is_setting = has_values || first.contains([':', '=']) || first.ends_with("units");
    // A Keysight datalog may head its sample numbers with `Enable:`.
    let is_datalog = datalog_unit(row.cell(1)).is_some();
    row.width() >= width.min(2) && (heads_times || is_datalog || !is_setting)
}

fn is_units(row: &Row, width: usize) -> bool {
    const WORDS: [&str; 7] = ["", "-", "sequence", "logic", "value", "samples", "1"];
    let cells = || row.cells.iter().take(width);
    let is_unit = |cell: &String| cell.parse::<ScaledUnit>().is_ok();
    let is_bracketed = |cell: &String| cell.starts_with(['(', '[']);
    cells().all(|cell| {
        is_unit(cell) || is_bracketed(cell) || WORDS.contains(&cell.to_lowercase().as_str())
    }) && cells().any(|cell| is_unit(cell) || cell == "logic" || cell == "Sequence")
}
