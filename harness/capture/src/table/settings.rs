//! What the lines above a table say about it, such as `Sample Interval,1e-6` or `; Samplerate: 1 MHz`.

use crate::units::{is_rate, is_time, split_quantity};
use crate::{ScaledUnit, Unit, parse_rate_hz};

const RATE_KEYS: [&str; 6] =
    ["samplerate", "samplingrate", "samplefrequency", "samplingfrequency", "rate", "fs"];
const PERIOD_KEYS: [&str; 9] = [
    "sampleinterval",
    "samplinginterval",
    "sampleperiod",
    "interval",
    "increment",
    "xincrement",
    "xinc",
    "tinc",
    "dt",
];
const START_KEYS: [&str; 4] = ["start", "xorigin", "xorg", "t0"];
const TIME_UNIT_KEYS: [&str; 4] = ["horizontalunits", "horizontalunit", "xunits", "xunit"];
const VALUE_UNIT_KEYS: [&str; 6] =
    ["verticalunits", "verticalunit", "yunits", "yunit", "units", "unit"];

#[derive(Default)]
pub struct Settings(Vec<Setting>);

struct Setting {
    /// Only its letters and digits, in lower case.
    key: String,
    /// What the key has in brackets, which may be the unit of the value.
    bracketed: String,
    values: Vec<String>,
}

impl Settings {
    /// Takes `key,value,value` or `key: value` or `key = value`.
    pub fn add_row(&mut self, cells: &[impl AsRef<str>]) {
        let mut cells =
            cells.iter().map(|cell| cell.as_ref().trim()).filter(|cell| !cell.is_empty());
        let Some(first) = cells.next() else { return };
        let (key, value) = first.split_once([':', '=']).unwrap_or((first, ""));
        let (key, bracketed) = key.split_once(['(', '[']).unwrap_or((key, ""));
        let values = [value.trim()].into_iter().filter(|value| !value.is_empty()).chain(cells);
        self.0.push(Setting {
            key: key.to_lowercase().replace(|c: char| !c.is_alphanumeric(), ""),
            bracketed: bracketed.trim().trim_end_matches([')', ']']).into(),
            values: values.map(String::from).collect(),
        });
    }

    /// The values of all settings with a key that starts so.
    pub fn values<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        let settings = self.0.iter().filter(move |setting| setting.key.starts_with(key));
        settings.flat_map(|setting| &setting.values).map(String::as_str)
    }

    pub fn is_sigrok(&self) -> bool {
        self.0.iter().any(|setting| setting.key.starts_with("csvgeneratedbylibsigrok"))
    }

    pub fn period_s(&self) -> Option<f64> {
        let period_s =
            self.quantity(&PERIOD_KEYS, seconds).filter(|period_s| is_rate(1.0 / period_s));
        period_s.or_else(|| Some(1.0 / self.quantity(&RATE_KEYS, parse_rate_hz)?))
    }

    pub fn start_s(&self) -> Option<f64> {
        self.quantity(&START_KEYS, seconds).filter(|&start_s| is_time(start_s))
    }

    pub fn time_unit_s(&self) -> Option<f64> {
        self.units(&TIME_UNIT_KEYS).find(|unit| unit.base == Unit::Second).map(|unit| unit.scale)
    }

    /// The units of the value columns, in order.
    pub fn value_units(&self) -> Vec<ScaledUnit> {
        self.units(&VALUE_UNIT_KEYS).filter(|unit| unit.base != Unit::Second).collect()
    }

    fn with_key<'a>(&'a self, keys: &'a [&str]) -> impl Iterator<Item = &'a Setting> {
        self.0.iter().filter(|setting| keys.contains(&setting.key.as_str()))
    }

    /// Siglent writes `CH1:V CH2:A` in one cell.
    fn units<'a>(&'a self, keys: &'a [&str]) -> impl Iterator<Item = ScaledUnit> {
        let values = self.with_key(keys).flat_map(|setting| &setting.values);
        values.flat_map(|value| value.split([' ', ':'])).filter_map(|word| word.parse().ok())
    }

    fn quantity(&self, keys: &[&str], parse: fn(&str) -> Option<f64>) -> Option<f64> {
        self.with_key(keys).find_map(|setting| {
            let value = setting.values.first()?;
            // A comma before three digits could part thousands, and a wrong rate is worse than none.
            let after_comma =
                value.split_once(',').filter(|(whole, _)| whole.trim_start_matches('-') != "0");
            if after_comma
                .is_some_and(|(_, rest)| rest.chars().take_while(char::is_ascii_digit).count() == 3)
            {
                return None;
            }
            let value = value.replace(',', ".");
            let value =
                value.split(':').nth(1).and_then(|v| v.split_whitespace().next()).unwrap_or(&value);
            let next_cell = setting.values.get(1).map_or("", String::as_str);
            let with_unit =
                |unit: &str| parse(&format!("{value} {unit}")).filter(|_| !unit.is_empty());
            with_unit(&setting.bracketed).or_else(|| with_unit(next_cell)).or_else(|| parse(value))
        })
    }
}

fn seconds(text: &str) -> Option<f64> {
    match split_quantity(text)? {
        (value, "") => Some(value),
        (value, unit) => unit
            .parse::<ScaledUnit>()
            .ok()
            .filter(|u| u.base == Unit::Second)
            .map(|u| value * u.scale),
    }
}
