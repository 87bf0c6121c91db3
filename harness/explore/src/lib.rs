//! Runs the firmware's consensus crate on the host, in virtual time, under a seeded adversary.
//!
//! A [`Space`] draws [`Scenario`]s. Each gives a [`Run`], which may hold a [`Violation`].

mod air;
mod command;
mod generate;
mod judge;
mod network;
mod scenario;
mod search;
mod stand_in;

pub use command::{Args, Error, run};
pub use generate::Space;
pub use judge::Violation;
pub use network::{Meddle, NodeLog, Run};
pub use scenario::{DELTA_US, Delays, Fault, Scenario, ScenarioError, ring};
pub use search::{Failure, Findings};
pub use stand_in::StandIn;
