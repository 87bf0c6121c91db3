//! A time for which a board acts as if it were out of range.

use serde::{Deserialize, Serialize};

/// Times count from slot 0 by the link's clock, which neighbours share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outage {
    pub from_us: u64,
    pub until_us: u64,
}

impl Outage {
    /// How many a board holds that have not ended. The host sends later ones during the trial.
    pub const HELD: usize = 16;

    pub fn new(from_us: u64, until_us: u64) -> Self {
        Self { from_us, until_us }
    }
}
