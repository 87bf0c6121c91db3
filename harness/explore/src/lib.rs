//! Runs the firmware's consensus crate on the host, in virtual time, under a seeded adversary.
//!
//! A [`Space`] draws [`Scenario`]s. Each gives a [`Run`], which may hold a [`Violation`].
//! A [`PacedSpace`] adds a block period, two Δs or a 2Δ commit to them, and a [`WideSpace`] adds
//! the [`Conditions`] of a long run.

mod actor;
mod agenda;
mod air;
mod client;
mod clock;
mod command;
mod conditions;
mod copies;
mod coverage;
mod forger;
mod generate;
mod generate_paced;
mod generate_wide;
mod judge;
mod lapse;
mod lock_step;
mod network;
mod paced;
mod referee;
mod rendezvous;
mod scenario;
mod search;
mod shrink;
mod stand_in;
mod stragglers;
mod timekeeper;

pub use command::{Args, Error, PacedArgs, run, run_paced};
pub use conditions::{Conditions, Forgery, Loss, Stream};
pub use coverage::Coverage;
pub use generate::Space;
pub use generate_paced::{Link, PacedSpace};
pub use generate_wide::{Feature, WideSpace};
pub use judge::Violation;
pub use lapse::Lapse;
pub use network::{Meddle, NodeLog, Run};
pub use paced::{Breach, Hoard, PacedError, PacedRun, PacedScenario, Pacing};
pub use scenario::{DELTA_US, Delays, Fault, Scenario, ScenarioError, ring};
pub use search::{Failure, Findings, PacedFailure, PacedFindings};
pub use stand_in::StandIn;
pub use timekeeper::Mistiming;
