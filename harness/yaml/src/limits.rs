//! Bounds on a file, checked before anything is built from it.

use std::cell::Cell;
use std::collections::HashSet;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

pub const MAX_FILE_BYTES: usize = 1 << 20;
/// Lists and maps inside one another.
pub const MAX_DEPTH: usize = 32;
/// Keys and values once aliases are expanded. Text counts once more for every 32 bytes.
pub const MAX_VALUES: usize = 200_000;

/// The parser's time grows with the square of the open brackets, so they are counted first.
/// Those in comments and strings count too, hence the slack over [`MAX_DEPTH`].
const MAX_OPEN_BRACKETS: usize = 256;

pub(crate) const TOO_LARGE: &str = "this number does not fit in 64 bits";

pub(crate) fn check(text: &str) -> Result<(), yaml_serde::Error> {
    let mut open = 0_usize;
    for byte in text.bytes() {
        match byte {
            b'[' | b'{' => open += 1,
            b']' | b'}' => open = open.saturating_sub(1),
            _ => {}
        }
        if open > MAX_OPEN_BRACKETS {
            return Err(too_deep());
        }
    }
    let walk = Walk { values: &Cell::new(0), depth: 0, siblings: None };
    walk.deserialize(yaml_serde::Deserializer::from_str(text))
}

fn too_deep<E: Error>() -> E {
    E::custom(format!("the file nests deeper than the limit of {MAX_DEPTH} levels"))
}

/// Visits every value without keeping it. It also catches a repeated key, since only a visitor
/// of the key itself learns the line of the repeat.
struct Walk<'a> {
    values: &'a Cell<usize>,
    depth: usize,
    /// For a key, the keys before it.
    siblings: Option<&'a mut HashSet<String>>,
}

impl<'a> Walk<'a> {
    fn count<E: Error>(&self, values: usize) -> Result<(), E> {
        self.values.set(self.values.get() + values);
        if self.values.get() > MAX_VALUES {
            return Err(E::custom(format!(
                "the file expands past the limit of {MAX_VALUES} values"
            )));
        }
        if self.depth > MAX_DEPTH { Err(too_deep()) } else { Ok(()) }
    }

    fn child(&self) -> Walk<'a> {
        Walk { values: self.values, depth: self.depth + 1, siblings: None }
    }
}

impl<'de> DeserializeSeed<'de> for Walk<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! count_scalars {
    ($($method:ident($($kind:ty)?)),*) => {$(
        fn $method<E: Error>(self $(, _: $kind)?) -> Result<(), E> {
            self.count(1)
        }
    )*};
}

impl<'de> Visitor<'de> for Walk<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a plain value, list or map")
    }

    count_scalars!(visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64));
    count_scalars!(visit_unit(), visit_none());

    fn visit_u128<E: Error>(self, _: u128) -> Result<(), E> {
        Err(E::custom(TOO_LARGE))
    }

    fn visit_i128<E: Error>(self, _: i128) -> Result<(), E> {
        Err(E::custom(TOO_LARGE))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.count(1 + text.len() / 32)?;
        if self.siblings.is_some_and(|keys| !keys.insert(text.to_owned())) {
            return Err(E::custom(format!("duplicate entry: the key `{text}` is given twice")));
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        self.count(1)?;
        while items.next_element_seed(self.child())?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        self.count(1)?;
        let mut keys = HashSet::new();
        while entries.next_key_seed(Walk { siblings: Some(&mut keys), ..self.child() })?.is_some() {
            entries.next_value_seed(self.child())?;
        }
        Ok(())
    }

    fn visit_enum<A: de::EnumAccess<'de>>(self, _: A) -> Result<(), A::Error> {
        Err(Error::custom("a value that starts with `!` is a YAML tag; put it in quotes"))
    }
}
