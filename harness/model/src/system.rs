//! What is modelled: a protocol on a ring of k-casts.

use eesmr_crypto::Scheme;

use crate::Error;

const MAX_NODES: u32 = 1_000_000;

/// The protocols of the paper's Table 3, and its trusted baseline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub enum Protocol {
    Eesmr,
    EesmrCrash,
    SyncHotstuff,
    Abraham,
    Optsync,
    RotatingBft,
    TrustedNode,
}

impl Protocol {
    /// Whether the firmware runs it. The others are only counted.
    pub fn is_implemented(self) -> bool {
        !matches!(self, Self::Abraham | Self::Optsync | Self::RotatingBft)
    }
}

/// The switches that change the counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::Args)]
pub struct Options {
    /// EESMR quits a view on a proof of equivocation, with no blames
    #[arg(long, global = true)]
    pub quit_on_equivocation: bool,
    /// EESMR reports locked blocks to the next leader, with no statuses
    #[arg(long, global = true)]
    pub locked_status: bool,
    /// Nodes relay only a quorum of the votes on a block
    #[arg(long, global = true)]
    pub partial_votes: bool,
    /// With a trusted node, a node signs its request and verifies the answer
    #[arg(long, global = true)]
    pub signed_baseline: bool,
}

/// The paper's vector of system parameters, less the costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct System {
    pub nodes: u32,
    pub faults: u32,
    /// Each node hears this many others.
    pub k: u32,
    pub block_bytes: u32,
    pub scheme: Scheme,
    pub options: Options,
}

impl System {
    /// A ring with 16-byte blocks and RSA-1024. Unless given, `faults` is the most that the
    /// protocol and the ring tolerate, and `k` is the least for those faults.
    pub fn ring(nodes: u32, faults: Option<u32>, k: Option<u32>) -> Result<Self, Error> {
        if !(2..=MAX_NODES).contains(&nodes) {
            let fix = format!("use 2 to {MAX_NODES}");
            return Err(Error::input(format!("--nodes is {nodes}"), fix));
        }
        if let Some(k) = k.filter(|k| !(1..nodes).contains(k)) {
            let cause = format!("a ring of {nodes} nodes cannot have k = {k}");
            return Err(Error::input(cause, format!("use a --k from 1 to {}", nodes - 1)));
        }
        let most = (nodes - 1) / 2;
        let faults = faults.unwrap_or(k.map_or(most, |k| most.min(k - 1)));
        if faults > most {
            let cause = format!("{nodes} nodes cannot tolerate {faults} faults");
            return Err(Error::input(cause, format!("use --faults {most} or less")));
        }
        let k = k.unwrap_or(faults + 1);
        if k <= faults {
            let cause = format!("a ring with k = {k} is too thin for {faults} faults");
            return Err(Error::input(cause, format!("use --k {} or more", faults + 1)));
        }
        let (scheme, options) = Default::default();
        Ok(Self { nodes, faults, k, block_bytes: 16, scheme, options })
    }
}
