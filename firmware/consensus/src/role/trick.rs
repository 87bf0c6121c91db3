//! Roles in which every message is one that a correct node could send.

use serde::{Deserialize, Serialize};

use crate::protocol::FIRST_STEADY_ROUND;

/// A role beyond the closed list of [`RoleKind`](crate::RoleKind)s, and from when it is played.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trick {
    pub kind: TrickKind,
    pub view: u32,
    pub round: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TrickKind {
    /// Lies about time. As leader it cuts its commit wait by a sixteenth, and keeps to no period.
    Skew,
    /// As leader, proposes valid blocks that leave out every command.
    Censor,
}

impl Trick {
    pub fn new(kind: TrickKind, view: u32, round: u32) -> Self {
        Self { kind, view, round }
    }

    /// `position` is a view and a round.
    pub(crate) fn has_begun(&self, position: (u32, u32)) -> bool {
        let start = (self.view, self.round);
        position >= start || start <= (1, FIRST_STEADY_ROUND)
    }
}

impl TrickKind {
    pub const ALL: &'static [Self] = &[Self::Skew, Self::Censor];

    /// The word for it in files and logs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Skew => "skew",
            Self::Censor => "censor",
        }
    }
}
