//! The `battery` key.

use std::fmt;

use eesmr_results::Battery;
use eesmr_yaml::{Diagnostic, MilliampereHours, Ratio, Volts, named};
use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, StrDeserializer};
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::expand::Variant;
use crate::resolve::key;

named!(pub(crate) BatteryName(Battery), "battery", Battery::NAMED.iter().copied());

#[derive(Debug, Clone, JsonSchema)]
#[schemars(untagged)]
pub(crate) enum BatteryEntry {
    Named(BatteryName),
    Described(Description),
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Description {
    /// The usable charge.
    capacity: MilliampereHours,
    /// The mean voltage over its life.
    voltage: Volts,
    /// The share of the capacity that it loses in a year. Default 0.
    self_discharge: Option<Ratio>,
}

impl Description {
    fn battery(&self) -> Battery {
        Battery::new(self.capacity.0, self.voltage.0, self.self_discharge.map_or(0.0, |it| it.0))
    }
}

pub(crate) fn check(variant: &Variant<'_>, entry: Option<&BatteryEntry>) -> Result<(), Diagnostic> {
    let Some(BatteryEntry::Described(description)) = entry else { return Ok(()) };
    let Battery { capacity_mah, voltage_v, self_discharge, .. } = description.battery();
    let rules = [
        ("capacity", (1e-6..=1e9).contains(&capacity_mah), "write it as in `225 mAh`"),
        ("voltage", (0.1..=1000.0).contains(&voltage_v), "write it as in `3 V`"),
        ("self_discharge", self_discharge < 1.0, "write what it loses in a year, as in `1%`"),
    ];
    match rules.into_iter().find(|rule| !rule.1) {
        None => Ok(()),
        Some((name, _, fix)) => Err(variant.error(
            key("battery").key(name),
            format!("no battery has this `{name}`"),
            fix,
        )),
    }
}

/// As a trial's parameter.
impl Serialize for BatteryEntry {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Named(name) => name.serialize(to),
            Self::Described(description) => description.battery().serialize(to),
        }
    }
}

/// By hand, since an untagged enum would lose the cause and the place of an error.
impl<'de> Deserialize<'de> for BatteryEntry {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(NameOrDescription)
    }
}

struct NameOrDescription;

impl<'de> Visitor<'de> for NameOrDescription {
    type Value = BatteryEntry;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("`cr2032`, `2xaa` or `{ capacity: 225 mAh, voltage: 3 V }`")
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<BatteryEntry, E> {
        BatteryName::deserialize(StrDeserializer::new(name)).map(BatteryEntry::Named)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<BatteryEntry, A::Error> {
        Description::deserialize(MapAccessDeserializer::new(map)).map(BatteryEntry::Described)
    }
}
