//! EESMR, its baselines and Byzantine roles, with no I/O and no allocation.
//!
//! A [`Replica`] takes time and messages and gives messages and [`Event`]s. It floods over any
//! link that delivers to a node's neighbours in order. docs/protocol.md describes the protocols,
//! and where they depart from "EESMR: Energy Efficient BFT-SMR for the masses".

#![no_std]
#![forbid(unsafe_code)]

#[cfg(feature = "host")]
extern crate alloc;

mod chain;
mod clients;
mod config;
mod crypto;
mod event;
mod history;
#[cfg(feature = "host")]
mod host;
mod host_wire;
mod nodes;
mod notice;
mod pace;
mod planted;
mod protocol;
mod records;
mod recovery;
mod replica;
mod role;
mod rules;
mod sizing;
mod wire;

pub use clients::{Command, POOL_COMMANDS};
pub use config::{Config, ConfigError, Leaders, Options, Protocol, VoteForwarding};
pub use crypto::{Crypto, Hash};
pub use event::{BlameReason, Event, MessageId, Phase};
#[cfg(feature = "host")]
pub use host::{Host, HostTransmit, Outcome, Traffic};
pub use nodes::{MAX_NODES, NodeId, NodeSet};
pub use notice::Notice;
pub use pace::{Class, Pace, SteadyDelta};
#[cfg(feature = "planted-bugs")]
pub use planted::{Bug, Flaw};
pub use recovery::{ANSWERS_IN_A_ROW, ErrandCounts, Recovery};
pub use replica::{Replica, Transmit};
pub use role::{Role, RoleKind, Trick, TrickKind};
pub use sizing::{Batch, MEMORY_BYTES, Sizing, TurnSizing};
pub use wire::is_steady_proposal;
