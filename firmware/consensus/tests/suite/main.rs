//! The replica on its own. Whole networks of them are tested where the search lives.

mod any_bytes;
mod binding;
mod configs;

use eesmr_consensus::{Config, Options, Protocol};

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
