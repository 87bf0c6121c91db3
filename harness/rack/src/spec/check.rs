//! Checks that several parts of the rack file share.

use std::ops::RangeInclusive;

use eesmr_yaml::{Diagnostic, Document, Place};

pub(super) fn check_range(
    document: &Document,
    place: &Place,
    key: &str,
    value: f64,
    range: RangeInclusive<f64>,
) -> Result<(), Diagnostic> {
    if range.contains(&value) {
        return Ok(());
    }
    let cause = format!("`{key}` is {value}, which is out of range");
    let fix = format!("use {} to {}", range.start(), range.end());
    Err(document.error(&place.clone().key(key), cause, fix))
}

/// Refuses a value that an earlier entry of the list has too.
pub(super) fn check_unique<T: PartialEq>(
    document: &Document,
    (list, key): (&str, &str),
    values: impl Iterator<Item = Option<T>>,
) -> Result<(), Diagnostic> {
    let values: Vec<Option<T>> = values.collect();
    let repeats =
        |&index: &usize| values[index].is_some() && values[..index].contains(&values[index]);
    (0..values.len()).find(repeats).map_or(Ok(()), |index| {
        let place = Place::root().key(list).index(index).key(key);
        let cause = format!("two {list} have this `{key}`");
        Err(document.error(&place, cause, "give each its own"))
    })
}
