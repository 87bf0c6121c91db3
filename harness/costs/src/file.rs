//! Reading and checking a cost table's YAML.

use std::path::Path;

use eesmr_yaml::{Diagnostic, Document, Place};

use crate::{CostTable, Medium};

const PAPER: &str = include_str!("../../../fixtures/costs/paper.yaml");
/// Far above any battery, and low enough that no product of counts and costs overflows.
const MAX_COST: f64 = 1e12;

/// The newest format that this version reads.
pub fn format() -> u32 {
    1
}

impl CostTable {
    /// The paper's Tables 1 and 2, and its cost for a reliable fragment.
    pub fn paper() -> Self {
        Self::parse(PAPER).expect("the tests read the built-in table")
    }

    pub fn load(path: &Path) -> Result<Self, Diagnostic> {
        Self::read(&Document::load(path)?)
    }

    fn parse(text: &str) -> Result<Self, Diagnostic> {
        Self::read(&Document::parse(Path::new("paper.yaml"), text.to_owned())?)
    }

    fn read(document: &Document) -> Result<Self, Diagnostic> {
        document.check_format(format())?;
        let table: Self = document.read()?;
        let section = |name| Place::root().key(name);
        check_costs(document, Place::root(), &[("sleep_mw", table.sleep_mw)])?;

        let fragment = table.fragment;
        let costs = [("send_mj", fragment.send_mj), ("receive_mj", fragment.receive_mj)];
        check_costs(document, section("fragment"), &costs)?;
        if fragment.bytes == 0 {
            let place = section("fragment").key("bytes");
            return Err(document.error(&place, "a fragment is empty", "write 1 or more"));
        }
        for (scheme, cost) in &table.signatures {
            let costs = [("sign_mj", cost.sign_mj), ("verify_mj", cost.verify_mj)];
            check_costs(document, section("signatures").key(scheme), &costs)?;
        }
        for (name, medium) in &table.media {
            check_medium(document, section("media").key(name), medium)?;
        }
        Ok(table)
    }
}

fn check_medium(document: &Document, place: Place, medium: &Medium) -> Result<(), Diagnostic> {
    if medium.0.is_empty() {
        return Err(document.error(&place, "the medium has no rows", "give at least one size"));
    }
    let mut smaller = 0;
    for (index, row) in medium.0.iter().enumerate() {
        let place = place.clone().index(index);
        if row.bytes <= smaller {
            let fix = "list each size once, smallest first, from 1 byte";
            return Err(document.error(&place.key("bytes"), "the size does not increase", fix));
        }
        smaller = row.bytes;
        let multicast = ("multicast_mj", row.multicast_mj.unwrap_or(0.0));
        let costs = [("send_mj", row.send_mj), ("receive_mj", row.receive_mj), multicast];
        check_costs(document, place, &costs)?;
    }
    Ok(())
}

fn check_costs(document: &Document, place: Place, costs: &[(&str, f64)]) -> Result<(), Diagnostic> {
    match costs.iter().find(|(_, cost)| !(0.0..=MAX_COST).contains(cost)) {
        Some((key, cost)) => Err(document.error(
            &place.key(key),
            format!("`{key}` is {cost:e}"),
            format!("write a number from 0 to {MAX_COST:e}"),
        )),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_table_names_its_line_and_cause() {
        for (good, bad, cause) in [
            ("sign_mj: 400", "sign_mj: -1", "`sign_mj` is -1"),
            ("send_mj: 5.3", "send_mj: .nan", "`send_mj` is NaN"),
            ("multicast_mj: 1.17", "multicast_mj: .inf", "`multicast_mj` is inf"),
            ("bytes: 25,", "bytes: 0,", "a fragment is empty"),
            ("512, send_mj: 153", "256, send_mj: 153", "does not increase"),
            ("sleep_mw", "sleep_mv", "sleep_mw"),
            ("format: 1", "format: 2", "update eesmr"),
        ] {
            let line = PAPER.lines().position(|line| line.contains(good)).unwrap() + 1;
            let error = CostTable::parse(&PAPER.replace(good, bad)).unwrap_err().to_string();
            assert!(error.contains(cause) && error.contains(&format!("yaml:{line}:")), "{error}");
        }
    }
}
