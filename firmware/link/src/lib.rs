//! Reliable one-hop k-casts over BLE adverts, in time slots. No I/O and no allocation.
//!
//! The host turns [`Requirements`] into a [`Plan`], and gives each board a [`Config`] with the
//! plan's [`Schedule`]. The board drives a [`Link`]. See `docs/link.md`.

#![no_std]
#![forbid(unsafe_code)]

mod assembly;
mod clock;
mod config;
mod counters;
mod delta;
mod erasure;
mod frame;
mod link;
mod neighbour;
mod plan;
mod queue;
mod reliability;
mod schedule;
mod sender;

pub use config::{Config, ConfigError, EVERYONE, MAX_NODES};
pub use counters::Counters;
pub use frame::{Address, FRAGMENT_BYTES, MessageId, Payload};
pub use link::{Link, Message, Radio, SendError};
pub use plan::{Batch, Plan, PlanError, Requirements};
pub use reliability::kcast_failure;
pub use schedule::{ADVERT_INTERVAL_US, Schedule, Tuning};
