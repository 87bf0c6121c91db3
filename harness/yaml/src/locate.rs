//! Finds the line of a value. The parser keeps no positions, but it stamps one on every error,
//! so this walks to the value and fails there on purpose.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

const FOUND: &str = "the place that was looked for";

/// A path of keys and list indices from the top of a file.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Place(Vec<Step>);

#[derive(Debug, Clone, PartialEq, Eq)]
enum Step {
    Key(String),
    Index(usize),
}

impl Place {
    pub fn root() -> Self {
        Self::default()
    }

    pub fn key(mut self, key: &str) -> Self {
        self.0.push(Step::Key(key.to_owned()));
        self
    }

    pub fn index(mut self, index: usize) -> Self {
        self.0.push(Step::Index(index));
        self
    }

    /// The top-level key that this place lies under.
    pub fn first_key(&self) -> Option<&str> {
        match self.0.first()? {
            Step::Key(key) => Some(key),
            Step::Index(_) => None,
        }
    }

    /// This place with its first step replaced by `start`.
    pub fn moved_to(&self, start: &Self) -> Self {
        Self(start.0.iter().chain(self.0.iter().skip(1)).cloned().collect())
    }
}

/// Line and column of the longest part of `place` that the text has.
pub(crate) fn position(text: &str, place: &Place) -> Option<(usize, usize)> {
    (0..=place.0.len()).rev().find_map(|steps| {
        let error = Seek(&place.0[..steps]).deserialize(yaml_serde::Deserializer::from_str(text));
        let error = error.err().filter(|error| error.to_string().contains(FOUND))?;
        error.location().map(|at| (at.line(), at.column()))
    })
}

struct Seek<'a>(&'a [Step]);

impl<'de> DeserializeSeed<'de> for Seek<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Seek<'_> {
    type Value = ();

    /// A scalar has no visit method, so it fails with this text.
    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_empty() { FOUND } else { "a list or map" })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        match self.0 {
            [] => Err(Error::custom(FOUND)),
            [Step::Index(index), rest @ ..] => {
                for _ in 0..*index {
                    items.next_element::<IgnoredAny>()?;
                }
                items.next_element_seed(Seek(rest)).map(drop)
            }
            [Step::Key(_), ..] => Ok(()),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        match self.0 {
            [] => Err(Error::custom(FOUND)),
            [Step::Key(key), rest @ ..] => {
                let wanted = MatchKey { key, is_last_step: rest.is_empty() };
                while let Some(matches) = entries.next_key_seed(wanted)? {
                    if matches {
                        return entries.next_value_seed(Seek(rest));
                    }
                    entries.next_value::<IgnoredAny>()?;
                }
                Ok(())
            }
            [Step::Index(_), ..] => Ok(()),
        }
    }
}

#[derive(Clone, Copy)]
struct MatchKey<'a> {
    key: &'a str,
    is_last_step: bool,
}

impl<'de> DeserializeSeed<'de> for MatchKey<'_> {
    type Value = bool;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<bool, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for MatchKey<'_> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E: Error>(self, key: &str) -> Result<bool, E> {
        if key == self.key && self.is_last_step {
            Err(E::custom(FOUND))
        } else {
            Ok(key == self.key)
        }
    }
}
