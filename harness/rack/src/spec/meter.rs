//! The instruments that record the markers and the sensors.

use eesmr_yaml::{Bytes, Diagnostic, Document, Hertz, Place};
use schemars::JsonSchema;
use serde::Deserialize;

use super::check_unique;

/// One instrument. Its driver has a default for whatever is left out.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeterSpec {
    pub name: String,
    pub driver: Driver,
    /// For `logic2`, HOST:PORT of its automation server. For `sigrok`, the connection string.
    pub address: Option<String>,
    /// For `logic2`, the device's id. For `sigrok`, the name of libsigrok's driver.
    pub device: Option<String>,
    /// At which the markers are sampled.
    pub digital_rate: Option<Hertz>,
    /// At which the sensors are sampled, before downsampling to the rack's `sample_rate`.
    pub analog_rate: Option<Hertz>,
    /// The memory that a capture may take.
    pub buffer: Option<Bytes>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Driver {
    Logic2,
    Sigrok,
}

pub(super) fn check(document: &Document, meters: &[MeterSpec]) -> Result<(), Diagnostic> {
    check_unique(document, ("meters", "name"), meters.iter().map(|meter| Some(&meter.name)))?;
    for (index, meter) in meters.iter().enumerate() {
        let place = Place::root().key("meters").index(index);
        for (key, value, least, most) in [
            ("digital_rate", meter.digital_rate.map(|rate| rate.0), 100.0, 1e9),
            ("analog_rate", meter.analog_rate.map(|rate| rate.0), 100.0, 1e9),
            ("buffer", meter.buffer.map(|size| size.0), 1e6, 1e13),
        ] {
            if let Some(value) = value {
                super::check_range(document, &place, key, value, least..=most)?;
            }
        }
    }
    Ok(())
}
