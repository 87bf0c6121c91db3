//! Recognises the program that wrote a table.

use super::header::Head;
use crate::Unit;

/// The programs whose tables leave out units that are nevertheless known.
#[derive(Clone, Copy, PartialEq)]
pub enum Vendor {
    Saleae,
    Sigrok,
    Joulescope,
    Otii,
    KeysightDatalog,
    Other,
}

pub fn vendor_of(head: &Head) -> Vendor {
    let names: Vec<_> = head.columns.iter().map(|column| column.name.to_lowercase()).collect();
    let has = |wanted: &str| names.iter().any(|name| name == wanted);
    let time = names
        .iter()
        .position(|name| name.replace(' ', "") == "time[s]")
        .map(|index| &head.columns[index]);
    // Channels can be renamed, but Logic 2 always writes 9 decimals, and Logic 1.x writes 15.
    let has_saleae_times = time.is_some_and(|time| {
        let decimals = |cell: &[u8]| {
            cell.rsplit(|b| b".,".contains(b))
                .next()
                .unwrap_or(cell)
                .iter()
                .take_while(|b| b.is_ascii_digit())
                .count()
        };
        time.mostly(|cell| [9, 15].contains(&decimals(cell)))
    });
    let has_saleae_names =
        names.iter().any(|name| name.starts_with("channel ") || name.ends_with("-analog"));
    if head.settings.is_sigrok() {
        Vendor::Sigrok
    } else if has_saleae_times || (time.is_some() && has_saleae_names) {
        Vendor::Saleae
    } else if has("time")
        && (names.iter().any(|name| name.starts_with("js") && joulescope_unit(name).is_some())
            || has("current")
                && (head.names_are_commented && has("voltage") || has("charge") && has("energy")))
    {
        Vendor::Joulescope
    } else if names.iter().filter(|name| !name.is_empty()).eq(["timestamp", "value"]) {
        Vendor::Otii
    } else if names.iter().any(|name| datalog_unit(name).is_some()) {
        Vendor::KeysightDatalog
    } else {
        Vendor::Other
    }
}

/// The unit of `current`, or of `JS220-001234.i`.
pub fn joulescope_unit(name: &str) -> Option<Unit> {
    match name.rsplit('.').next()?.to_lowercase().as_str() {
        "i" | "current" => Some(Unit::Ampere),
        "v" | "voltage" => Some(Unit::Volt),
        "p" | "power" => Some(Unit::Watt),
        "charge" => Some(Unit::Coulomb),
        "energy" => Some(Unit::Joule),
        _ => None,
    }
}

/// The unit of a column such as `Curr avg 1`, from one of Keysight's supplies and power analysers.
pub fn datalog_unit(name: &str) -> Option<Unit> {
    let name = name.to_lowercase();
    let [quantity, "avg" | "min" | "max", output] = name.split(' ').collect::<Vec<_>>()[..] else {
        return None;
    };
    output.parse::<u8>().ok()?;
    match quantity {
        "curr" => Some(Unit::Ampere),
        "volt" => Some(Unit::Volt),
        _ => None,
    }
}
