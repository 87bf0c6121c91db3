//! Which columns hold time, and how their cells become seconds.

use super::cell::{Stamp, is_numeric, number};
use super::header::{Column, Head};
use crate::{Hints, Unit};

const TIME_NAMES: [&str; 7] = ["t", "ts", "x", "x-axis", "date", "elapsed", "zeit"];
const INDEX_NAMES: [&str; 13] = [
    "sample",
    "samples",
    "sample number",
    "sample index",
    "index",
    "idx",
    "n",
    "no",
    "no.",
    "#",
    "point",
    "sequence",
    // As in a Keysight datalog.
    "enable:",
];

#[derive(Debug, Clone, Copy)]
pub enum Clock {
    /// The time is `start_s` plus `unit_s` times the cell, or times the row's index if there is
    /// no time column.
    Count {
        start_s: f64,
        unit_s: f64,
    },
    /// A count since 1970.
    Epoch {
        unit_s: f64,
    },
    Date,
}

pub struct Timing {
    pub clock: Clock,
    pub first_date: Option<Stamp>,
    /// Why the clock gives only an order, and the flag that settles it.
    pub untimed: Option<String>,
    pub note: Option<String>,
}

impl Timing {
    fn count(start_s: f64, unit_s: f64) -> Self {
        Self {
            clock: Clock::Count { start_s, unit_s },
            first_date: None,
            untimed: None,
            note: None,
        }
    }

    fn unknown(why: String) -> Self {
        Self { untimed: Some(why), ..Self::count(0.0, 1.0) }
    }
}

fn is_date(column: &Column) -> bool {
    column.mostly(|cell| Stamp::from_date(cell).is_some())
}

fn has_index_name(column: &Column) -> bool {
    [&column.name, &column.subtitle]
        .iter()
        .any(|name| INDEX_NAMES.contains(&name.to_lowercase().as_str()))
}

fn has_time_name(column: &Column) -> bool {
    let name = column.name.to_lowercase();
    name.contains("time") || TIME_NAMES.contains(&name.as_str())
}

fn values(head: &Head, column: &Column) -> Vec<f64> {
    let value = |cell: &[u8]| {
        Stamp::from_date(cell)
            .map(|date| date.since(Stamp::default()))
            .or(number(cell, head.decimal))
    };
    column.cells.iter().filter_map(|cell| value(cell.as_bytes())).collect()
}

/// How many steps rise, and how many fall.
fn trend(values: &[f64]) -> (usize, usize) {
    let count = |test: fn(&f64, &f64) -> bool| {
        values.windows(2).filter(|pair| test(&pair[0], &pair[1])).count()
    };
    (count(f64::lt), count(f64::gt))
}

pub fn is_clock(head: &Head, index: usize) -> bool {
    let column = &head.columns[index];
    let (rises, falls) = trend(&values(head, column));
    let is_first = head.columns.iter().position(|column| column.mostly(is_numeric)) == Some(index);
    let has_company = head.columns[index + 1..].iter().any(|column| !column.cells.is_empty());
    match column.unit() {
        _ if is_date(column) => true,
        _ if !column.mostly(is_numeric) => false,
        Some(unit) => unit.base == Unit::Second && (has_time_name(column) || 4 * falls <= rises),
        None if column.name.is_empty() => {
            is_first && has_company && 4 * falls < rises && 2 * rises >= column.cells.len()
        }
        None => has_time_name(column) || (has_index_name(column) && 4 * falls <= rises),
    }
}

/// Orders the candidates for one group's clock: a time before an index, then the finest.
pub fn merit(head: &Head, index: usize) -> impl Ord + use<> {
    let column = &head.columns[index];
    let is_index = has_index_name(column) || column.name.is_empty();
    let has_unit = column.unit().is_some() || is_date(column);
    (
        has_unit,
        !is_index,
        trend(&values(head, column)).0,
        has_time_name(column),
        std::cmp::Reverse(index),
    )
}

/// The timing of a group with this time column, or with none. `unprefixed` says that the
/// instrument is known to write seconds.
pub fn timing(head: &Head, column: Option<&Column>, hints: &Hints, unprefixed: bool) -> Timing {
    let period_s = hints.rate_hz.map(f64::recip).or_else(|| head.settings.period_s());
    let by_rate = |lack: &str| match period_s {
        Some(period_s) => Timing::count(head.settings.start_s().unwrap_or(0.0), period_s),
        None => Timing::unknown(format!("the file has {lack} and no sample rate; pass --rate HZ")),
    };
    let Some(column) = column else { return by_rate("no time column") };
    if is_date(column) {
        let first_date = column.cells.iter().find_map(|cell| Stamp::from_date(cell.as_bytes()));
        return Timing { clock: Clock::Date, first_date, untimed: None, note: None };
    }
    let values = values(head, column);
    if let Some(unit_s) =
        period_s.filter(|_| head.settings.is_sigrok()).and_then(|p| sigrok_unit_s(p, &values))
    {
        return Timing::count(0.0, hints.time_unit_s.unwrap_or(unit_s));
    }
    let is_whole = values.iter().all(|value| value.fract() == 0.0);
    let could_be_index =
        has_index_name(column) || ["", "x"].contains(&column.name.to_lowercase().as_str());
    let stated_s = hints.time_unit_s.or(column.unit().map(|unit| unit.scale));
    let first = values.first().copied().unwrap_or_default();
    let epoch_s =
        [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(|unit_s| (1e9..4e9).contains(&(first * unit_s)));
    let label = if column.name.is_empty() {
        "the first column".into()
    } else {
        format!("{:?}", column.name)
    };
    let (unit_s, is_assumed) = match stated_s {
        Some(unit_s) => (unit_s, false),
        None if is_whole && (hints.rate_hz.is_some() || could_be_index && epoch_s.is_none()) => {
            return by_rate("a sample index");
        }
        None => match (head.settings.time_unit_s().or(unprefixed.then_some(1.0)), epoch_s) {
            (Some(unit_s), _) => (unit_s, false),
            (None, Some(unit_s)) => (unit_s, true),
            (None, None) if !is_whole => (1.0, true),
            (None, None) => {
                return Timing::unknown(format!(
                    "{label} has no unit; pass --time-unit UNIT, or --rate HZ if it counts samples"
                ));
            }
        },
    };
    let mut timing = Timing::count(0.0, unit_s);
    if (1e8..1e11).contains(&(first * unit_s)) && unit_s >= 1e-9 {
        timing.clock = Clock::Epoch { unit_s };
        timing.first_date =
            column.cells.iter().find_map(|c| Stamp::from_epoch(c.as_bytes(), unit_s, head.decimal));
    }
    if is_assumed {
        let unit = if unit_s == 1.0 {
            "seconds".into()
        } else {
            format!("Unix time in units of {unit_s:e} s")
        };
        timing.note = Some(format!(
            "{label} has no unit and is read as {unit}; --time-unit UNIT changes that"
        ));
    } else if hints.rate_hz.is_some() {
        timing.note = Some(format!("--rate is ignored, because {label} gives the times"));
    }
    timing
}

/// sigrok counts in the first of s, ms, µs and so on that resolves a sample. Version 0.5 rounds
/// the period down to a whole number of these, so that at 12 MHz its times run 0.4% short.
fn sigrok_unit_s(period_s: f64, times: &[f64]) -> Option<f64> {
    let per_second =
        (0..6).map(|power| 1000f64.powi(power)).find(|scale| scale * period_s >= 1.0 - 1e-9)?;
    let step = (per_second * period_s + 1e-9).floor();
    Some(if times.iter().all(|time| time % step == 0.0) {
        period_s / step
    } else {
        per_second.recip()
    })
}
