//! Units as instruments and people spell them.

use std::str::FromStr;

/// An SI unit with no prefix.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    Ampere,
    Volt,
    Watt,
    Joule,
    Coulomb,
    Second,
}

impl Unit {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Ampere => "A",
            Self::Volt => "V",
            Self::Watt => "W",
            Self::Joule => "J",
            Self::Coulomb => "C",
            Self::Second => "s",
        }
    }
}

/// A unit such as `mA`: `scale` times `base`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ScaledUnit {
    pub base: Unit,
    pub scale: f64,
}

impl From<Unit> for ScaledUnit {
    fn from(base: Unit) -> Self {
        Self { base, scale: 1.0 }
    }
}

// Letter case is ignored, and `M` is milli: no board draws megaamperes, but headers get upper-cased.
const PREFIXES: [(&[&str], f64); 6] = [
    (&[""], 1.0),
    (&["m", "milli"], 1e-3),
    (&["u", "µ", "μ", "micro"], 1e-6),
    (&["n", "nano"], 1e-9),
    (&["p", "pico"], 1e-12),
    (&["k", "kilo"], 1e3),
];

// A bare `C` is left out, because it is as often a temperature.
const BASES: [(&[&str], Unit, f64); 10] = [
    (&["a", "amp", "amps", "ampere", "amperes"], Unit::Ampere, 1.0),
    (&["v", "volt", "volts"], Unit::Volt, 1.0),
    (&["w", "watt", "watts"], Unit::Watt, 1.0),
    (&["j", "joule", "joules"], Unit::Joule, 1.0),
    (&["wh"], Unit::Joule, 3600.0),
    (&["coulomb", "coulombs"], Unit::Coulomb, 1.0),
    (&["ah"], Unit::Coulomb, 3600.0),
    (&["s", "sec", "secs", "second", "seconds"], Unit::Second, 1.0),
    (&["minute", "minutes"], Unit::Second, 60.0),
    (&["hour", "hours"], Unit::Second, 3600.0),
];

impl FromStr for ScaledUnit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().trim_matches(['(', ')', '[', ']']).trim().to_lowercase();
        let word = lower.strip_suffix("dc").unwrap_or(&lower).trim_end();
        let with_prefix = |prefix: &str, scale: f64| {
            let rest = word.strip_prefix(prefix)?.trim_start_matches([' ', '-', '_']);
            let (_, base, factor) = BASES.iter().find(|(names, ..)| names.contains(&rest))?;
            Some(Self { base: *base, scale: scale * factor })
        };
        PREFIXES
            .iter()
            .find_map(|(names, scale)| names.iter().find_map(|name| with_prefix(name, *scale)))
            .ok_or_else(|| format!("{text:?} is not a unit such as A, mA, uA, V, mV, W, s or ms"))
    }
}

/// The unit in a name such as `Current (uA)`, `I/mA`, `time_ms` or `CH1V`.
pub(crate) fn unit_in_name(name: &str) -> Option<ScaledUnit> {
    let lower = name.trim().to_lowercase().replace('（', "(").replace('）', ")");
    let mut bracketed = lower.split(['(', '[']).skip(1).filter_map(|s| s.split([')', ']']).next());
    if let Some(unit) = bracketed.find_map(|text| text.parse().ok()) {
        return Some(unit);
    }
    if let Some(rest) = lower.strip_prefix("ch").filter(|s| s.starts_with(char::is_numeric))
        && rest.trim_start_matches(char::is_numeric) == "v"
    {
        return Some(Unit::Volt.into());
    }
    let (stem, suffix) = lower.rsplit_once([' ', '_', '/']).unwrap_or(("", &lower));
    // `(10 mA)` and `(mA/s)` are not what their last word says.
    let open = stem.rsplit_once(['(', '[']).filter(|(_, open)| !open.contains([')', ']']));
    if open.is_some_and(|(_, open)| {
        open.contains(char::is_numeric) || lower[stem.len()..].starts_with('/')
    }) {
        return None;
    }
    // In `current m A` the prefix stands apart.
    let (before, word) = stem.rsplit_once([' ', '_', '/', '(', '[']).unwrap_or(("", stem));
    let joined = format!("{word}{suffix}");
    let is_prefix = !before.is_empty() && PREFIXES.iter().any(|(names, _)| names.contains(&word));
    if is_prefix && joined.parse::<ScaledUnit>().is_ok() && !word.is_empty() {
        // `vdd_p_v` and `rail_n_a` may be names, so a lone letter settles nothing.
        return joined.parse().ok().filter(|_| word.chars().count() > 1);
    }
    // `Channel A` and `phase_w` are names: a letter is a unit only after the quantity that it fits.
    let fits = |words: &[&str], symbols: &[&str]| {
        words.iter().any(|word| stem.contains(word)) || symbols.contains(&stem)
    };
    let is_unit = match suffix {
        "a" | "amp" => fits(&["curr", "idd", "icc"], &["i"]),
        "w" => fits(&["pow"], &["p"]),
        "j" => fits(&["energy"], &["e"]),
        "s" => fits(&["time", "elapsed"], &["t", "ts", "x", ""]),
        _ => true,
    };
    suffix.parse().ok().filter(|_| is_unit)
}

/// Splits `500 kHz` into its number and what follows.
pub(crate) fn split_quantity(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let (value, length) = fast_float2::parse_partial::<f64, _>(text).ok()?;
    value.is_finite().then(|| (value, text[length..].trim()))
}

/// Reads a sample rate such as `10000`, `10k`, `500 kHz` or `1.25 MS/s`.
pub fn parse_rate_hz(text: &str) -> Option<f64> {
    let (value, unit) = split_quantity(text)?;
    let unit = unit.to_lowercase();
    let prefix =
        ["hz", "sa/s", "samples/s", "s/s", "sps"].iter().find_map(|s| unit.strip_suffix(s));
    let scale = match prefix.unwrap_or(&unit).trim() {
        "" => 1.0,
        "k" => 1e3,
        "m" => 1e6,
        "g" => 1e9,
        _ => return None,
    };
    Some(value * scale).filter(|rate_hz| is_rate(*rate_hz))
}

/// Whether an instrument could sample at this rate.
pub(crate) fn is_rate(rate_hz: f64) -> bool {
    (1e-6..=1e15).contains(&rate_hz)
}

/// Whether a capture could hold this time. The bound keeps every product of times and values finite.
pub(crate) fn is_time(time_s: f64) -> bool {
    time_s.abs() <= 1e20
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_or_factor_that_stands_apart_is_never_dropped() {
        for (name, scale) in [
            ("Current (M A)", Some(1e-3)),
            ("Current [micro-amps]", Some(1e-6)),
            ("Current milli amps", Some(1e-3)),
            ("Current (in mA)", Some(1e-3)),
            ("Current (CH1) mA", Some(1e-3)),
            ("current_m_a", None),
            ("Current (10 mA)", None),
            ("Current (x100 uA)", None),
            ("Slew (mA/s)", None),
        ] {
            assert_eq!(unit_in_name(name).map(|unit| unit.scale), scale, "{name}");
        }
    }
}
