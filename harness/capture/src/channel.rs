use std::path::PathBuf;

use crate::{ScaledUnit, Unit};

/// One signal of a capture.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Channel {
    /// As the file gives it. Where two files use one name, it is `file stem:name`.
    pub name: String,
    pub kind: Kind,
    /// The unit of the values as they are streamed, if the file or a hint gives one.
    pub unit: Option<Unit>,
    /// The instrument writes no prefixes, so the values are in SI units even if `unit` is unknown.
    pub unprefixed: bool,
    /// Why the samples have no times, and the flag that supplies them. Their times then only
    /// give the order.
    pub untimed: Option<String>,
    pub path: PathBuf,
    /// What the values in the file are multiplied by.
    pub(crate) scale: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Analog,
    Digital,
}

impl Channel {
    pub(crate) fn new(name: impl Into<String>, kind: Kind, unit: Option<ScaledUnit>) -> Self {
        Self {
            name: name.into(),
            kind,
            unit: unit.map(|unit| unit.base),
            unprefixed: false,
            untimed: None,
            path: PathBuf::new(),
            scale: unit.map_or(1.0, |unit| unit.scale),
        }
    }

    /// Whether a user who types `name` may mean this channel: letter case, the file's stem and a
    /// unit in brackets can be left out.
    pub fn answers_to(&self, name: &str) -> bool {
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let own = self.name.strip_prefix(&format!("{stem}:")).unwrap_or(&self.name);
        let bare = own.split(['(', '[']).next().unwrap_or(own).trim();
        let name = name.trim().to_lowercase();
        [own, bare, &format!("{stem}:{own}"), &self.name].iter().any(|n| n.to_lowercase() == name)
    }
}

/// What the user knows and the files do not say. A hint overrides the file.
#[derive(Debug, Clone, Default)]
pub struct Hints {
    /// Samples a second, for files with a sample index or no times at all.
    pub rate_hz: Option<f64>,
    /// The column of a table that holds the time.
    pub time_column: Option<String>,
    /// Seconds in one unit of the time column.
    pub time_unit_s: Option<f64>,
    /// Units of the channels so named. One with no name is for every channel that lacks a unit.
    pub units: Vec<(Option<String>, ScaledUnit)>,
    pub decimal: Option<Decimal>,
    /// A longer step between two rows is a gap. By default the rows' own pace decides.
    pub max_step_s: Option<f64>,
}

/// The mark between a number's whole part and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decimal {
    Point,
    Comma,
}

impl Hints {
    pub(crate) fn unit_named_for(&self, channel: &Channel) -> Option<ScaledUnit> {
        let names_it = |name: &Option<String>| name.as_ref().is_some_and(|n| channel.answers_to(n));
        self.units.iter().rev().find(|(name, _)| names_it(name)).map(|(_, unit)| *unit)
    }

    pub(crate) fn default_unit(&self) -> Option<ScaledUnit> {
        self.units.iter().rev().find(|(name, _)| name.is_none()).map(|(_, unit)| *unit)
    }
}
