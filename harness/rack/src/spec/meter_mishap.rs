//! Faults that the meters of a loopback rack, and their wires, can be told to have.

use eesmr_yaml::{Diagnostic, Document, Place};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Driver, MeterSpec};

/// A fault of one Logic 2.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeterMishap {
    pub meter: String,
    pub what: MeterMishapKind,
    /// For `hangs` and `error`, the call that does.
    pub call: Option<MeterCall>,
    /// For `error`, Logic 2's code.
    pub code: Option<u32>,
    /// Two for `swapped`, and one for `dead`.
    #[serde(default)]
    pub channels: Vec<u32>,
    /// How many calls or captures go well first. Default none.
    #[serde(default)]
    pub after: u32,
    /// To how many it then happens. Default all.
    pub times: Option<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum MeterMishapKind {
    /// Logic 2 is not running, whatever `after` and `times` say.
    Absent,
    /// It runs, and the analyser is not plugged in.
    NoDevice,
    Hangs,
    Error,
    /// A capture lacks its second half, and Logic 2 does not say so.
    CutShort,
    /// A capture lacks its first half, as when the buffer overflows.
    StartDropped,
    /// An export's files stop half way, and Logic 2 does not say so.
    DiskFull,
    /// Two wires have changed places.
    Swapped,
    /// A wire has come off.
    Dead,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MeterCall {
    Info,
    Devices,
    Start,
    Stop,
    Export,
    Close,
}

pub(super) fn check(
    document: &Document,
    mishaps: &[MeterMishap],
    meters: &[MeterSpec],
) -> Result<(), Diagnostic> {
    mishaps.iter().enumerate().try_for_each(|(index, mishap)| {
        let place = Place::root().key("emulation").key("meter_mishaps").index(index);
        if !meters.iter().any(|it| it.name == mishap.meter && it.driver == Driver::Logic2) {
            let cause = format!("no `logic2` meter is called `{}`", mishap.meter);
            return Err(document.error(&place.key("meter"), cause, "name one of `meters`"));
        }
        let (needed, fix) = match mishap.what {
            MeterMishapKind::Hangs => ((true, false, 0), "give it a `call`"),
            MeterMishapKind::Error => ((true, true, 0), "give it a `call` and a `code`"),
            MeterMishapKind::Swapped => ((false, false, 2), "give it two `channels`"),
            MeterMishapKind::Dead => ((false, false, 1), "give it a list of one in `channels`"),
            _ => ((false, false, 0), "leave out `call`, `code` and `channels`"),
        };
        if (mishap.call.is_some(), mishap.code.is_some(), mishap.channels.len()) == needed {
            return Ok(());
        }
        Err(document.error(&place.key("what"), "this mishap has the wrong keys", fix))
    })
}
