//! Cost tables, which put a price in energy on counts of operations.
//!
//! A priced figure is not a measurement, and says so wherever it appears.
//!
//! ```
//! use eesmr_costs::{CostTable, Counts};
//!
//! let counts = Counts { signs: 1.0, fragments_sent: 10.0, ..Counts::default() };
//! let price = CostTable::paper().price("rsa-1024", &counts)?;
//! assert_eq!(price.total_mj(), 400.0 + 53.0);
//! # Ok::<(), eesmr_costs::NoPrice>(())
//! ```

mod file;
mod medium;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use medium::{Medium, Transfer};

/// What each primitive costs one node, net of sleep power.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CostTable {
    #[serde(default = "file::format")]
    pub format: u32,
    pub name: String,
    #[serde(default)]
    pub sleep_mw: f64,
    pub fragment: Fragment,
    /// By the scheme's name in experiment files.
    pub signatures: BTreeMap<String, SignatureCost>,
    /// Radios that are priced by the message, such as `wifi` and `4g`.
    #[serde(default)]
    pub media: BTreeMap<String, Medium>,
}

/// One reliable k-cast of one advert.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fragment {
    /// The bytes of a message that it carries.
    pub bytes: u32,
    pub send_mj: f64,
    pub receive_mj: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignatureCost {
    pub sign_mj: f64,
    pub verify_mj: f64,
}

/// What a node did. Counts may be means, so they need not be whole.
/// A fragment counts once, however often its advert is repeated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Counts {
    pub signs: f64,
    pub verifies: f64,
    pub fragments_sent: f64,
    pub fragments_received: f64,
}

/// [`Counts`] times a [`CostTable`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Price {
    pub sign_mj: f64,
    pub verify_mj: f64,
    pub radio_tx_mj: f64,
    pub radio_rx_mj: f64,
}

impl Price {
    /// The parts, under the names of the operations in `results.json`.
    pub fn parts_mj(&self) -> [(&'static str, f64); 4] {
        [
            ("sign", self.sign_mj),
            ("verify", self.verify_mj),
            ("radio_tx", self.radio_tx_mj),
            ("radio_rx", self.radio_rx_mj),
        ]
    }

    pub fn total_mj(&self) -> f64 {
        self.parts_mj().iter().map(|(_, mj)| mj).sum()
    }
}

/// A cost table lacks a scheme or a medium.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the cost table `{table}` has no price for `{wanted}`; add it under `{section}`{}",
    hint(known)
)]
pub struct NoPrice {
    table: String,
    section: &'static str,
    wanted: String,
    known: Vec<String>,
}

fn hint(known: &[String]) -> String {
    if known.is_empty() { String::new() } else { format!(", or use one of {}", known.join(", ")) }
}

impl CostTable {
    pub fn price(&self, scheme: &str, counts: &Counts) -> Result<Price, NoPrice> {
        let signature = self.signature(scheme)?;
        Ok(Price {
            sign_mj: counts.signs * signature.sign_mj,
            verify_mj: counts.verifies * signature.verify_mj,
            radio_tx_mj: counts.fragments_sent * self.fragment.send_mj,
            radio_rx_mj: counts.fragments_received * self.fragment.receive_mj,
        })
    }

    pub fn signature(&self, scheme: &str) -> Result<&SignatureCost, NoPrice> {
        self.look_up("signatures", &self.signatures, scheme)
    }

    pub fn medium(&self, name: &str) -> Result<&Medium, NoPrice> {
        self.look_up("media", &self.media, name)
    }

    fn look_up<'a, T>(
        &self,
        section: &'static str,
        entries: &'a BTreeMap<String, T>,
        wanted: &str,
    ) -> Result<&'a T, NoPrice> {
        let plain = |name: &str| name.replace(['-', '_', ' '], "").to_lowercase();
        let as_typed = || entries.iter().find(|(name, _)| plain(name) == plain(wanted));
        entries.get(wanted).or_else(|| Some(as_typed()?.1)).ok_or_else(|| NoPrice {
            table: self.name.clone(),
            section,
            wanted: wanted.to_owned(),
            known: entries.keys().cloned().collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_count_meets_its_own_cost() {
        let counts =
            Counts { signs: 1.0, verifies: 2.0, fragments_sent: 10.0, fragments_received: 50.0 };
        let price = CostTable::paper().price("p256", &counts).unwrap();
        assert_eq!(price.parts_mj().map(|(_, mj)| mj.round()), [1600.0, 6080.0, 53.0, 499.0]);
    }

    #[test]
    fn a_scheme_that_the_paper_lacks_has_no_price() {
        let error = CostTable::paper().price("ed25519", &Counts::default()).unwrap_err();
        assert!(error.to_string().contains("no price for `ed25519`"), "{error}");
    }
}
