//! The replica on its own. Whole networks of them are tested where the search lives.

mod any_bytes;
mod binding;
mod configs;
mod errands;

use eesmr_consensus::{Config, Options, Pace, Protocol, SteadyDelta};

fn config(protocol: Protocol, nodes: u8, faults: u8) -> Config {
    Config {
        protocol,
        instance: 7,
        nodes,
        faults,
        delta_us: 1_000,
        signature_bytes: 128,
        block_bytes: 16,
        blocks: 3,
        options: Options::default(),
    }
}

const PROTOCOLS: [Protocol; 4] =
    [Protocol::Eesmr, Protocol::EesmrCrash, Protocol::SyncHotstuff, Protocol::TrustedNode];

/// From a period, whether the commit is short, and the steady Δ with its turn and its votes.
fn pace((period_us, short_commit, steady): (Option<u64>, bool, Option<(u64, u64, u64)>)) -> Pace {
    let mut pace = Pace::default();
    (pace.period_us, pace.short_commit) = (period_us, short_commit);
    pace.steady =
        steady.map(|(delta_us, turn_us, votes_us)| SteadyDelta::new(delta_us, turn_us, votes_us));
    pace
}
