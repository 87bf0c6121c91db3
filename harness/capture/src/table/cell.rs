//! Numbers, dates and levels, as cells spell them.

use std::borrow::Cow;

use jiff::fmt::temporal::Pieces;
use jiff::{Timestamp, civil, tz};

use super::text::decode;
use crate::Decimal;

/// A date, in nanoseconds of Unix time. As an `f64` of seconds it would be rounded to 240 ns.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Stamp(i128);

impl Stamp {
    pub fn since(self, origin: Self) -> f64 {
        (self.0 - origin.0) as f64 / 1e9
    }

    /// Reads ISO 8601, or a time of day alone. A date with no offset is taken as UTC.
    pub fn from_date(cell: &[u8]) -> Option<Self> {
        // This leaves out the compact forms, which look like numbers.
        if cell.len() < 8 || !(cell[2] == b':' || cell[4] == b'-') || !cell[0].is_ascii_digit() {
            return None;
        }
        let text = str::from_utf8(cell).ok()?;
        if cell[2] == b':' {
            let time: civil::Time = text.parse().ok()?;
            return Some(Self(time.duration_since(civil::Time::midnight()).as_nanos()));
        }
        let pieces = Pieces::parse(text).ok()?;
        let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        let instant: Timestamp =
            pieces.to_numeric_offset().unwrap_or(tz::Offset::UTC).to_timestamp(local).ok()?;
        Some(Self(instant.as_nanosecond()))
    }

    /// Reads a count of units since 1970, without losing its last digits.
    pub fn from_epoch(cell: &[u8], unit_s: f64, decimal: Decimal) -> Option<Self> {
        let unit_ns = (unit_s * 1e9).round();
        let plain = normalize(cell, decimal)?;
        let (whole, fraction) = plain.split_at(memchr::memchr(b'.', &plain).unwrap_or(plain.len()));
        let whole = str::from_utf8(whole).ok()?.parse::<u64>().ok();
        let (whole, rest) = match whole.filter(|_| fraction.iter().skip(1).all(u8::is_ascii_digit))
        {
            Some(whole) => (whole, fast_float2::parse(fraction).unwrap_or(0.0)),
            None => (0, fast_float2::parse::<f64, _>(&plain).ok().filter(|v| v.abs() < 1e20)?),
        };
        Some(Self(i128::from(whole) * unit_ns as i128 + (rest * unit_ns).round() as i128))
    }
}

impl Decimal {
    pub(super) fn mark(self) -> u8 {
        match self {
            Self::Point => b'.',
            Self::Comma => b',',
        }
    }

    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }
}

/// Any number. A word for a missing reading is NaN.
pub fn number(cell: &[u8], decimal: Decimal) -> Option<f64> {
    const MISSING: [&[u8]; 6] = [b"na", b"n/a", b"#n/a", b"null", b"none", b"-nan(ind)"];
    let value = normalize(cell, decimal).and_then(|plain| fast_float2::parse(plain).ok());
    value.or_else(|| MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word)).then_some(f64::NAN))
}

/// Whether the cell is a number under either decimal mark, or a date.
pub fn is_numeric(cell: &[u8]) -> bool {
    [Decimal::Point, Decimal::Comma].iter().any(|&decimal| number(cell, decimal).is_some())
        || Stamp::from_date(cell).is_some()
}

/// Rewrites a number with a point, an ASCII minus and no marks between thousands. Fails if such
/// marks do not part groups of three.
fn normalize(cell: &[u8], decimal: Decimal) -> Option<Cow<'_, [u8]>> {
    if decimal == Decimal::Point
        && cell.iter().all(|&byte| byte.is_ascii_graphic() && !b",'".contains(&byte))
    {
        return Some(cell.into());
    }
    let text = decode(cell).replace('−', "-");
    let text = text.trim();
    let (whole, fraction) = text.split_once(char::from(decimal.mark())).unzip();
    let marks = [char::from(decimal.other().mark()), ' ', '\'', '’', '\u{a0}', '\u{202f}'];
    let groups: Vec<_> = whole.unwrap_or(text).split(marks).collect();
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let lead = groups[0].trim_start_matches(['-', '+']);
    let leads_well = (1..=3).contains(&lead.len()) && digits(lead) && !lead.starts_with('0');
    if groups.len() > 1 && !(leads_well && groups[1..].iter().all(|g| g.len() == 3 && digits(g))) {
        return None;
    }
    let mut plain = groups.concat();
    plain.extend(fraction.into_iter().flat_map(|fraction| [".", fraction]));
    Some(plain.into_bytes().into())
}

/// The levels of up to 32 channels, the first in the lowest bit.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bits {
    pub high: u32,
    pub unknown: u32,
}

/// One character a channel: `0`, `1`, or `X` for neither.
pub fn bits(cell: &[u8], count: usize) -> Option<Bits> {
    let mut bits = Bits::default();
    for (place, character) in cell.iter().enumerate().take(count) {
        match character {
            b'0' => {}
            b'1' => bits.high |= 1 << place,
            b'X' | b'x' | b'-' => bits.unknown |= 1 << place,
            _ => return None,
        }
    }
    (cell.len() == count).then_some(bits)
}

/// The level of one channel, which a spreadsheet may have respelled.
pub fn level(cell: &[u8], decimal: Decimal) -> Option<Bits> {
    let word =
        [b"false".as_slice(), b"true"].iter().position(|word| cell.eq_ignore_ascii_case(word));
    bits(cell, 1).or_else(|| {
        let value = word.map(|high| high as f64).or_else(|| number(cell, decimal))?;
        (value == 0.0 || value == 1.0).then_some(Bits { high: value as u32, unknown: 0 })
    })
}

pub fn hex_word(cell: &[u8]) -> Option<Bits> {
    let digits = str::from_utf8(cell).ok()?.trim_start_matches("0x");
    Some(Bits { high: u16::from_str_radix(digits, 16).ok()?.into(), unknown: 0 })
}
