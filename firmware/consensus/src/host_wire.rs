//! What a replica and the host say to each other. The channel itself vouches for both ends.

use serde::{Deserialize, Serialize};

use crate::{Command, Hash};

#[derive(Serialize, Deserialize)]
pub enum Up<'a> {
    Reply {
        command: Command,
        result: u32,
    },
    Blame {
        view: u32,
    },
    /// The chain with which a node left `view`.
    Report {
        view: u32,
        committed: u32,
        hash: Hash,
        payloads: &'a [u8],
    },
    /// What a node would like the block at `height` to hold.
    Request {
        height: u32,
        payload: &'a [u8],
    },
}

#[derive(Serialize, Deserialize)]
pub enum Down<'a> {
    Command(Command),
    Quit {
        view: u32,
    },
    /// Start `view` on the block at `height`, in which `suffix` ends.
    Install {
        view: u32,
        height: u32,
        suffix: &'a [u8],
    },
    Block {
        height: u32,
        payload: &'a [u8],
    },
}
