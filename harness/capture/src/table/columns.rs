//! Decides what each column of a table is, and groups the channels by their time column.

use std::path::Path;

use super::cell::{self, is_numeric};
use super::clock;
use super::header::{Column, Head};
use super::rows::{Layout, Role};
use super::vendor::{Vendor, datalog_unit, joulescope_unit, vendor_of};
use crate::{Channel, Error, Hints, Kind, ScaledUnit, Unit};

pub fn plan(
    path: &Path,
    head: &Head,
    hints: &Hints,
    notes: &mut Vec<String>,
) -> Result<Vec<(Vec<Channel>, Layout)>, Error> {
    let planner = Planner { path, head, hints, vendor: vendor_of(head) };
    let mut clocks: Vec<_> =
        (0..head.columns.len()).filter(|&index| clock::is_clock(head, index)).collect();
    let chosen = planner.hinted_clock()?;
    clocks.extend(chosen);
    let mut signals: Vec<_> = (0..head.columns.len())
        .filter(|index| !clocks.contains(index))
        .filter_map(|index| planner.signal(index, notes))
        .collect();
    planner.add_units_from_settings(&mut signals);
    let mut groups: Vec<(Option<usize>, Vec<Signal>)> = Vec::new();
    for signal in signals {
        let clock = chosen.or_else(|| planner.clock_of(signal.column, &clocks));
        match groups.last_mut() {
            Some((last, members)) if *last == clock => members.push(signal),
            _ => groups.push((clock, vec![signal])),
        }
    }
    if groups.is_empty() {
        return Err(Error::unrecognized(path, "it has no column of values"));
    }
    let timed = clocks.iter().filter(|&&index| head.columns[index].unit().is_some()).count();
    if let [(Some(used), _)] = groups[..]
        && timed > 1
        && chosen.is_none()
        && planner.vendor != Vendor::Saleae
    {
        let name = &head.columns[used].name;
        notes.push(format!(
            "the times are those of {name:?}, the finest time column; --time NAME picks another"
        ));
    }
    let is_ragged = groups.len() > 1;
    Ok(groups
        .into_iter()
        .map(|(clock, signals)| planner.group(clock, signals, is_ragged, notes))
        .collect())
}

/// A column of values, and the channels in it.
struct Signal {
    column: usize,
    role: Role,
    channels: Vec<Channel>,
}

struct Planner<'a> {
    path: &'a Path,
    head: &'a Head,
    hints: &'a Hints,
    vendor: Vendor,
}

impl Planner<'_> {
    fn name(&self, index: usize) -> String {
        match self.head.columns[index].name.as_str() {
            "" => format!("column {}", index + 1),
            name => name.replace(char::is_control, " "),
        }
    }

    fn channel(&self, name: String, kind: Kind, unit: Option<ScaledUnit>) -> Channel {
        Channel { path: self.path.into(), ..Channel::new(name, kind, unit) }
    }

    fn hinted_clock(&self) -> Result<Option<usize>, Error> {
        let Some(name) = &self.hints.time_column else { return Ok(None) };
        let mut indices = 0..self.head.columns.len();
        let known: Vec<_> =
            indices.clone().map(|index| format!("{:?}", self.name(index))).collect();
        let found = indices
            .find(|&index| self.channel(self.name(index), Kind::Analog, None).answers_to(name));
        found
            .map(Some)
            .ok_or_else(|| Error::NoSuchChannel { name: name.clone(), known: known.join(", ") })
    }

    /// The best of the adjacent time columns to the left, or else of all. A sample index yields
    /// to a time anywhere in the table.
    fn clock_of(&self, column: usize, clocks: &[usize]) -> Option<usize> {
        let best = |candidates: &mut dyn Iterator<Item = usize>| {
            candidates.max_by_key(|&index| clock::merit(self.head, index))
        };
        let mut left = (0..column)
            .rev()
            .skip_while(|index| !clocks.contains(index))
            .take_while(|index| clocks.contains(index));
        let (beside, anywhere) = (best(&mut left), best(&mut clocks.iter().copied()));
        let has_unit = |index: Option<usize>| {
            index.is_some_and(|index| self.head.columns[index].unit().is_some())
        };
        if has_unit(anywhere) && !has_unit(beside) { anywhere } else { beside.or(anywhere) }
    }

    fn signal(&self, index: usize, notes: &mut Vec<String>) -> Option<Signal> {
        let (column, name) = (&self.head.columns[index], self.name(index));
        let digital = |role, names: Vec<String>| {
            let channels =
                names.into_iter().map(|name| self.channel(name, Kind::Digital, None)).collect();
            Some(Signal { column: index, role, channels })
        };
        if let Some(names) = bit_names(&name) {
            let is_repeated =
                self.head.columns.iter().any(|other| other.name.eq_ignore_ascii_case(&names[0]));
            return digital(Role::Bits(names.len()), names).filter(|_| !is_repeated);
        }
        if name.eq_ignore_ascii_case("Data[Hex]") {
            return digital(
                Role::Hex,
                (0..Role::Hex.channels()).map(|bit| format!("Channel {bit}")).collect(),
            );
        }
        let mut channel = self.channel(name.clone(), Kind::Analog, self.unit(column, notes));
        channel.unprefixed = self.vendor == Vendor::Otii;
        let is_hinted = self.hints.unit_named_for(&channel).is_some();
        if !is_hinted && self.is_digital(column) {
            digital(Role::Level, vec![name])
        } else if column.mostly(is_numeric)
            || is_hinted
            || (column.cells.is_empty() && channel.unit.is_some())
        {
            Some(Signal { column: index, role: Role::Analog, channels: vec![channel] })
        } else {
            match column.cells.first() {
                Some(text) => notes.push(format!(
                    "{name:?} holds text such as {:?}, and is skipped",
                    text.chars().take(40).collect::<String>()
                )),
                None if !column.name.is_empty() => notes.push(format!(
                    "{name:?} is blank in the first rows, and is skipped; --unit NAME=UNIT reads it"
                )),
                None => {}
            }
            None
        }
    }

    fn is_digital(&self, column: &Column) -> bool {
        let name = column.name.to_lowercase();
        let names_a_quantity = ["curr", "volt", "value", "power", "energy", "charge", "analog"]
            .iter()
            .any(|word| name.contains(word));
        let is_level = |cell: &[u8]| {
            let has_decimals = cell.contains(&self.head.decimal.mark());
            cell::level(cell, self.head.decimal).is_some() && !has_decimals
        };
        // One odd cell among many levels is damage, which reading the body will name.
        let odd = column.cells.iter().filter(|cell| !is_level(cell.as_bytes())).count();
        let is_damaged = odd == 1
            && column
                .cells
                .iter()
                .any(|cell| !is_level(cell.as_bytes()) && !is_numeric(cell.as_bytes()));
        let has_levels = column.cells.len() > odd
            && (odd == 0 || is_damaged)
            && self.head.settings.value_units().is_empty();
        column.subtitle == "logic"
            || name.ends_with("-digital")
            || (has_levels
                && column.unit().is_none()
                && (!names_a_quantity || self.vendor == Vendor::Saleae))
    }

    fn unit(&self, column: &Column, notes: &mut Vec<String>) -> Option<ScaledUnit> {
        let has_sibling_b = self.head.columns.iter().any(|other| other.name == "B");
        let lone_letter =
            || column.name.parse().ok().filter(|_| !has_sibling_b && column.name.len() == 1);
        let implied = match self.vendor {
            // Whole numbers are the converter's codes, or come from a protocol analyser.
            Vendor::Saleae if column.cells.iter().all(|cell| !cell.contains(['.', ','])) => None,
            Vendor::Saleae | Vendor::Sigrok => (!column.cells.is_empty()).then_some(Unit::Volt),
            Vendor::Joulescope => joulescope_unit(&column.name),
            Vendor::KeysightDatalog => datalog_unit(&column.name),
            Vendor::Otii => self.unit_in_file_name(notes),
            Vendor::Other => None,
        };
        column.unit().or(implied.map(ScaledUnit::from)).or_else(lone_letter)
    }

    /// Otii writes one file a channel, named as in `Main current - Arc.csv`.
    fn unit_in_file_name(&self, notes: &mut Vec<String>) -> Option<Unit> {
        let stem = self.path.file_stem()?.to_string_lossy().to_lowercase();
        let quantities =
            [("current", Unit::Ampere), ("voltage", Unit::Volt), ("power", Unit::Watt)];
        let named: Vec<_> = quantities.iter().filter(|(word, _)| stem.contains(word)).collect();
        let [(word, unit)] = named[..] else { return None };
        notes.push(format!("read as an Otii export of {word} in {}, going by its name; --unit Value=UNIT changes that", unit.symbol()));
        Some(*unit)
    }

    fn add_units_from_settings(&self, signals: &mut [Signal]) {
        let units = self.head.settings.value_units();
        let analog: Vec<_> =
            signals.iter_mut().filter(|signal| signal.role == Role::Analog).collect();
        if units.len() == analog.len() || units.windows(2).all(|pair| pair[0] == pair[1]) {
            for (signal, unit) in analog.into_iter().zip(units.iter().cycle()) {
                let channel = &mut signal.channels[0];
                if channel.unit.is_none() {
                    (channel.unit, channel.scale) = (Some(unit.base), unit.scale);
                }
            }
        }
    }

    fn group(
        &self,
        clock: Option<usize>,
        signals: Vec<Signal>,
        is_ragged: bool,
        notes: &mut Vec<String>,
    ) -> (Vec<Channel>, Layout) {
        let head = self.head;
        let unprefixed = matches!(self.vendor, Vendor::Joulescope | Vendor::Otii);
        let timing =
            clock::timing(head, clock.map(|index| &head.columns[index]), self.hints, unprefixed);
        notes.extend(timing.note);
        let mut roles = vec![Role::Skip; head.columns.len()];
        let mut channels = Vec::new();
        for signal in signals {
            roles[signal.column] = signal.role;
            channels.extend(
                signal
                    .channels
                    .into_iter()
                    .map(|c| Channel { untimed: timing.untimed.clone(), ..c }),
            );
        }
        if let Some(index) = clock {
            roles[index] = Role::Time;
        }
        let layout = Layout {
            delimiter: head.delimiter,
            decimal: head.decimal,
            names: (0..roles.len()).map(|index| self.name(index)).collect(),
            roles,
            time_column: clock,
            clock: timing.clock,
            first_date: timing.first_date,
            is_ragged,
        };
        (channels, layout)
    }
}

/// The channels of a column such as `D0-D7`, whose cells have one character for each.
fn bit_names(name: &str) -> Option<Vec<String>> {
    let (first, last) = name.split_once('-')?;
    let number = |name: &str| name.trim().strip_prefix(['D', 'd'])?.parse::<u8>().ok();
    let names: Vec<_> =
        (number(first)?..=number(last)?).map(|number| format!("D{number}")).collect();
    (1..=32).contains(&names.len()).then_some(names)
}
