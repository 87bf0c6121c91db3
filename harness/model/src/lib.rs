//! The energy model and hypergraph analysis of "EESMR: Energy Efficient BFT-SMR for the masses".
//!
//! A [`System`] and a [`Protocol`] give the [`Work`] of one node, and [`Prices`] turn that into
//! [`Energy`]. docs/model.md states what is counted. No figure from here is a measurement.

pub mod command;
mod comparison;
mod energy;
mod measured;
mod svg;
mod system;
pub mod topology;
mod work;

use eesmr_crypto::Scheme;

pub use comparison::{Cheaper, Comparison};
pub use energy::{Energy, Prices};
pub use measured::{Measured, Pace};
pub use system::{Options, Protocol, System};
pub use work::{Leader, Work};

/// The `format` of the commands' JSON.
const FORMAT: u32 = 1;

/// Every error but a failed write is bad input.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{cause}; {fix}")]
    Input { cause: String, fix: String },
    #[error(transparent)]
    Yaml(#[from] eesmr_yaml::Diagnostic),
    #[error(transparent)]
    File(#[from] eesmr_results::FileError),
    #[error(transparent)]
    NoPrice(#[from] eesmr_costs::NoPrice),
    #[error(transparent)]
    Topology(#[from] eesmr_topology::TopologyError),
    #[error("cannot write the result: {0}")]
    Output(#[from] std::io::Error),
}

impl Error {
    fn input(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self::Input { cause: cause.into(), fix: fix.into() }
    }
}

/// A `--signature`, as an experiment file would take it.
fn scheme(typed: &str) -> Result<Scheme, String> {
    eesmr_yaml::choose("signature", typed, Scheme::names())
}

/// The one trial that an experiment file with these settings gives.
fn plan(settings: &serde_json::Value) -> Result<eesmr_experiment::Trial, eesmr_yaml::Diagnostic> {
    let mut settings = settings.clone();
    settings["name"] = "model".into();
    let text = format!("{settings:#}");
    Ok(eesmr_experiment::Experiment::parse("settings".as_ref(), text)?.trials.swap_remove(0))
}
