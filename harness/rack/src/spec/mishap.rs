//! Faults that a loopback rack can be told to have.

use eesmr_yaml::{Diagnostic, Document, Place, Seconds};
use schemars::JsonSchema;
use serde::Deserialize;

use super::Board;
use super::check::check_range;

/// A fault of one board.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Mishap {
    pub board: String,
    pub what: MishapKind,
    /// Board time after flashing, for a fault in mid-run. Default 30 s.
    pub at: Option<Seconds>,
    /// In how many attempts it happens. Default all.
    pub times: Option<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum MishapKind {
    /// The board is not plugged in, whatever `times` says.
    ProbeMissing,
    /// It is another kind of Nucleo.
    WrongChip,
    /// One bit of its flash reads wrong.
    BadFlash,
    /// Flashing seems to work, and another image starts.
    OldImage,
    /// Its probe still holds a crash report from before it was flashed.
    Backlog,
    /// Its serial port goes, and comes back a second later under another name.
    PortVanishes,
    /// The next bytes that it sends are lost.
    BytesLost,
    /// Its serial port stays, and carries nothing more.
    LineDead,
    /// Of each burst that it is sent, only the first 128 bytes arrive.
    LineChokes,
    /// Its serial port carries nothing for 14 s.
    LineStalls,
    Reset,
}

impl MishapKind {
    pub fn is_in_mid_run(self) -> bool {
        use MishapKind::{Backlog, BadFlash, OldImage, ProbeMissing, WrongChip};
        !matches!(self, ProbeMissing | WrongChip | BadFlash | OldImage | Backlog)
    }
}

pub(super) fn check(
    document: &Document,
    mishaps: &[Mishap],
    boards: &[Board],
) -> Result<(), Diagnostic> {
    mishaps.iter().enumerate().try_for_each(|(index, mishap)| {
        let place = Place::root().key("emulation").key("mishaps").index(index);
        if !boards.iter().any(|board| board.name == mishap.board) {
            let cause = format!("no board is called `{}`", mishap.board);
            let fix = "name one of the `boards` of a loopback rack";
            return Err(document.error(&place.key("board"), cause, fix));
        }
        check_range(document, &place, "at", mishap.at.map_or(0.0, |at| at.0), 0.0..=1e6)
    })
}
