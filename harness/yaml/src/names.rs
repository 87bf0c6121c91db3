//! Names as people type them, and suggestions for those that they mistype.

/// Separates cause from fix in the errors of our own `Deserialize` implementations.
pub(crate) const FIX: &str = "; fix: ";

/// Picks the choice with this name, whatever the letter case and separators.
///
/// The error suits `serde::de::Error::custom`, and carries its fix through to the diagnostic.
pub fn choose<T>(
    what: &str,
    typed: &str,
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> Result<T, String> {
    let mut names = Vec::new();
    for (name, choice) in choices {
        if plain(name) == plain(typed) {
            return Ok(choice);
        }
        names.push(name);
    }
    Err(format!("unknown {what} `{typed}`{FIX}{}", suggest(typed, &names)))
}

/// Defines a wrapper that a file gives by name, from a list of `(name, value)`. It reads as
/// [`choose`] does, writes the name as listed, and has a JSON Schema.
#[macro_export]
macro_rules! named {
    ($(#[$doc:meta])* $visibility:vis $wrapper:ident($inner:ty), $what:literal, $choices:expr) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq)]
        $visibility struct $wrapper(pub $inner);

        impl $wrapper {
            fn choices() -> impl Iterator<Item = (&'static str, $inner)> {
                IntoIterator::into_iter($choices)
            }

            /// The name in files and results.
            pub fn name(self) -> &'static str {
                Self::choices().find(|choice| choice.1 == self.0).map_or("", |choice| choice.0)
            }
        }

        impl<'de> serde::Deserialize<'de> for $wrapper {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let typed = String::deserialize(from)?;
                $crate::choose($what, &typed, Self::choices()).map(Self).map_err(serde::de::Error::custom)
            }
        }

        impl serde::Serialize for $wrapper {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.serialize_str(self.name())
            }
        }

        impl schemars::JsonSchema for $wrapper {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($wrapper).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                let names: Vec<&str> = Self::choices().map(|choice| choice.0).collect();
                schemars::json_schema!({ "type": "string", "enum": names })
            }
        }
    };
}

/// The known name that `typed` is most likely a slip for.
pub fn nearest<'a>(typed: &str, known: &[&'a str]) -> Option<&'a str> {
    let typed: String = plain(typed).chars().take(64).collect();
    let scored = known.iter().map(|&name| (strsim::jaro_winkler(&typed, &plain(name)), name));
    scored.filter(|&(score, _)| score > 0.78).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

fn plain(name: &str) -> String {
    name.chars().filter(|c| !matches!(c, '-' | '_' | ' ')).flat_map(char::to_lowercase).collect()
}

fn suggest(typed: &str, known: &[&str]) -> String {
    match nearest(typed, known) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("use one of {}", known.join(", ")),
    }
}

/// Splits one of serde's messages into a cause and a fix, in a user's words.
pub(crate) fn reword(message: &str) -> (String, String) {
    if let Some((cause, fix)) = message.rsplit_once(FIX) {
        return (cause.into(), fix.into());
    }
    if let Some(key) = message.strip_prefix("missing field ") {
        return (format!("the key {key} is missing"), format!("add {key}"));
    }
    let Some((found, expected)) = message.rsplit_once(", expected ") else {
        return (message.into(), "correct this value".into());
    };
    for (prefix, what) in [("unknown field ", "key"), ("unknown variant ", "name")] {
        if let Some(typed) = found.strip_prefix(prefix) {
            let known: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
            return (format!("unknown {what} {typed}"), suggest(typed.trim_matches('`'), &known));
        }
    }
    let quoted = found.strip_prefix("invalid type: string ").map(|text| text.trim_matches('"'));
    let is_padded =
        |text: &str| text.len() > 1 && text.starts_with('0') && text.parse::<u64>().is_ok();
    if quoted.is_some_and(is_padded) {
        return ("a leading zero makes this value text".into(), "write the bare number".into());
    }
    if quoted.is_some_and(|text| text.parse::<f64>().is_ok() || text.parse::<bool>().is_ok())
        && !expected.contains("struct")
        && expected != "a sequence"
    {
        return ("quotes make this value text".into(), "remove the quotes".into());
    }
    let expected = match expected {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number, 0 or more",
        "f32" | "f64" => "a number",
        "a sequence" => "a list, such as [1, 2]",
        "a boolean" => "true or false",
        "a string" | "path string" => "text, in quotes if it looks like a number",
        other if other.starts_with("struct ") => "`key: value` pairs",
        other => other,
    };
    (found.replace("unit value", "nothing"), format!("write {expected}"))
}
