//! What tells one rack from another in a run's results.

use std::path::Path;

use eesmr_results::{RackIdentity, Source};
use sha2::{Digest, Sha256};

use super::{Kind, KindName, RackSpec};

const DEFAULT_PROFILE: &str = "nucleo-f401re";

impl RackSpec {
    /// Covers what can move a figure, and so not comments, spelling or where the file lies.
    pub fn identity(&self) -> RackIdentity {
        let rails: Vec<_> = self.rails.iter().map(|(rail, spec)| (rail.name(), spec)).collect();
        let kind = KindName(self.kind);
        let mut physics =
            serde_json::json!([kind, self.sample_rate_hz, rails, self.emulation, self.profile]);
        if self.kind != Kind::Emulated {
            let metered = self.listed_boards.iter().filter(|board| board.wiring.is_some());
            let mut metered: Vec<_> =
                metered.map(|board| (&board.probe, board.rails.len())).collect();
            metered.sort_unstable();
            physics = serde_json::json!([physics, metered]);
        }
        let profile = self.emulation.profile.as_deref().and_then(Path::file_stem);
        RackIdentity {
            name: self.name.clone(),
            fingerprint: hex::encode(&Sha256::digest(physics.to_string())[..8]),
            profile: (self.source() == Source::Emulated).then(|| {
                profile.map_or(DEFAULT_PROFILE.into(), |stem| stem.to_string_lossy().into())
            }),
        }
    }
}
