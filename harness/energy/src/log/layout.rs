//! Finds where a frame's arguments end, without decoding them.
//!
//! defmt-decoder trusts a frame: it allocates whatever a slice's length says, and recurses as deep
//! as the bytes lead it. So only frames that have passed through here are given to it.

use std::collections::BTreeMap;

use defmt_parser::{DisplayHint, Fragment, Parameter, ParserMode, TimePrecision, Type};

const MAX_NESTING: usize = 32;
/// Arguments and slice elements in one frame. Some take no bytes, so its length is no bound.
const MAX_ITEMS: usize = 1 << 16;

/// Why a frame has no end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    Truncated,
    Malformed,
}

/// The argument types of every string in the table.
#[derive(Debug)]
pub struct Layouts {
    timestamp: Vec<Type>,
    /// Microseconds in a unit of the timestamp, if that is one number with a unit.
    timestamp_unit_us: Option<u32>,
    formats: BTreeMap<u16, Format>,
}

#[derive(Debug)]
struct Format {
    whole: Option<Vec<Type>>,
    /// Empty unless the string can be read as an enum, `A|B({=u8})`.
    variants: Vec<Option<Vec<Type>>>,
}

/// The parts of a frame.
pub struct Parts<'a> {
    pub index: u16,
    /// The low 32 bits of the timestamp.
    pub stamp_us: Option<u32>,
    pub arguments: &'a [u8],
    pub length: usize,
}

impl Layouts {
    pub fn new(timestamp: &str, strings: &BTreeMap<u16, String>) -> Self {
        let formats = strings.iter().map(|(&index, text)| {
            let variants = text.split('|').filter(|_| text.contains('|')).map(types).collect();
            (index, Format { whole: types(text), variants })
        });
        Self {
            timestamp: types(timestamp).unwrap_or_default(),
            timestamp_unit_us: unit_us(timestamp),
            formats: formats.collect(),
        }
    }

    /// Splits the frame that `bytes` begins with.
    pub fn split<'a>(&self, bytes: &'a [u8]) -> Result<Parts<'a>, Fault> {
        let mut walk = Walk { layouts: self, rest: bytes, items: 0 };
        let index = walk.number(2)? as u16;
        let format = self.formats.get(&index).ok_or(Fault::Malformed)?;
        let stamp = walk.rest.first_chunk().copied().map(u32::from_le_bytes);
        walk.arguments(&self.timestamp, 0)?;
        let start = bytes.len() - walk.rest.len();
        walk.arguments(format.whole.as_ref().ok_or(Fault::Malformed)?, 0)?;
        let length = bytes.len() - walk.rest.len();
        let stamp_us =
            stamp.zip(self.timestamp_unit_us).map(|(n, unit_us)| n.wrapping_mul(unit_us));
        Ok(Parts { index, stamp_us, arguments: &bytes[start..length], length })
    }
}

fn parameters(format: &str) -> Option<Vec<Parameter>> {
    let fragments = defmt_parser::parse(format, ParserMode::ForwardsCompatible).ok()?;
    let parameters = fragments.into_iter().filter_map(|fragment| match fragment {
        Fragment::Parameter(parameter) => Some(parameter),
        Fragment::Literal(_) => None,
    });
    Some(parameters.collect())
}

/// The type of each argument, in the order sent. Bit fields of one argument are sent together.
fn types(format: &str) -> Option<Vec<Type>> {
    let mut by_index = BTreeMap::new();
    for Parameter { index, ty, .. } in parameters(format)? {
        if let (Type::BitField(all), Type::BitField(bits)) =
            (by_index.entry(index).or_insert_with(|| ty.clone()), ty)
        {
            *all = all.start.min(bits.start)..all.end.max(bits.end);
        }
    }
    Some(by_index.into_values().collect())
}

fn unit_us(timestamp: &str) -> Option<u32> {
    let [Parameter { ty: Type::U32 | Type::U64, hint, .. }] = &parameters(timestamp)?[..] else {
        return None;
    };
    match hint {
        Some(DisplayHint::Seconds(unit) | DisplayHint::Time(unit)) => Some(match unit {
            TimePrecision::Micros => 1,
            TimePrecision::Millis => 1_000,
            TimePrecision::Seconds => 1_000_000,
        }),
        _ => None,
    }
}

struct Walk<'a> {
    layouts: &'a Layouts,
    rest: &'a [u8],
    items: usize,
}

impl<'a> Walk<'a> {
    fn arguments(&mut self, types: &[Type], depth: usize) -> Result<(), Fault> {
        self.items += 1 + types.len();
        if depth > MAX_NESTING || self.items > MAX_ITEMS {
            return Err(Fault::Malformed);
        }
        types.iter().try_for_each(|ty| self.argument(ty, depth + 1))
    }

    fn argument(&mut self, ty: &Type, depth: usize) -> Result<(), Fault> {
        let length = match ty {
            Type::Bool | Type::I8 | Type::U8 => 1,
            Type::I16 | Type::U16 | Type::IStr => 2,
            Type::I32 | Type::U32 | Type::Isize | Type::Usize | Type::F32 | Type::Char => 4,
            Type::I64 | Type::U64 | Type::F64 => 8,
            Type::I128 | Type::U128 => 16,
            Type::BitField(bits) => {
                usize::from(bits.end.div_ceil(8) - bits.start / 8).next_power_of_two()
            }
            Type::U8Array(length) => *length,
            Type::Str | Type::U8Slice => self.number(4)?,
            Type::Debug | Type::Display => {
                self.rest.iter().position(|&byte| byte == 0xff).ok_or(Fault::Truncated)? + 1
            }
            Type::Format => return self.values(1, depth),
            Type::FormatArray(count) => return self.values(*count, depth),
            Type::FormatSlice => return self.number(4).and_then(|count| self.values(count, depth)),
            Type::FormatSequence => {
                while !self.rest.starts_with(&[0, 0]) {
                    self.values(1, depth)?;
                }
                2
            }
        };
        self.take(length).map(drop)
    }

    /// The index of a format, then `count` values in that format.
    fn values(&mut self, count: usize, depth: usize) -> Result<(), Fault> {
        let index = self.number(2)? as u16;
        let Format { whole, variants } =
            self.layouts.formats.get(&index).ok_or(Fault::Malformed)?;
        for _ in 0..count {
            let types = match variants.len() {
                0 => Some(whole),
                1..=256 => variants.get(self.number(1)?),
                _ => variants.get(self.number(2)?),
            };
            self.arguments(types.and_then(Option::as_ref).ok_or(Fault::Malformed)?, depth)?;
        }
        Ok(())
    }

    fn number(&mut self, length: usize) -> Result<usize, Fault> {
        let mut bytes = [0; 4];
        bytes[..length].copy_from_slice(self.take(length)?);
        Ok(u32::from_le_bytes(bytes) as usize)
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], Fault> {
        self.rest.split_off(..length).ok_or(Fault::Truncated)
    }
}
