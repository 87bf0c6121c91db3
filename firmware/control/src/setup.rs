//! A board's configuration, and whether it fits the board.

use eesmr_consensus::{Config, NodeId, NodeSet, Recovery};
use eesmr_crypto::Scheme;
use eesmr_link::Schedule;
use serde::{Deserialize, Serialize};

use crate::MAX_DATA_BYTES;

/// The RAM that the workload and the link share: what stack, keys and drivers leave of 96 kB.
pub const POOL_BYTES: usize = 58 * 1024;

/// All that a board needs to know for a trial, but for its keys and role.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setup {
    pub node: NodeId,
    /// Holds the instance id, which is all that other workloads than consensus read of it.
    pub consensus: Config,
    pub schedule: Schedule,
    pub scheme: Scheme,
    /// The nodes that this one listens to.
    pub in_neighbours: NodeSet,
    /// The nodes that listen to this one.
    pub out_neighbours: NodeSet,
    pub workload: Workload,
}

/// What a board does from slot 0 on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Workload {
    /// Needs the secret key and every public key.
    #[default]
    Consensus,
    /// With the radio off, `rounds` times: `hash` and `hmac` of `bytes` bytes, `sign`, `verify`.
    /// Needs the node's own two keys.
    Primitives { bytes: u16, rounds: u32 },
    /// `sender` k-casts `count` numbered messages of `bytes` bytes, and its listeners log those
    /// that they miss. Only the sender reports that it has finished. Needs no keys.
    Kcasts { sender: NodeId, bytes: u16, count: u32 },
}

impl Workload {
    /// A k-cast message begins with its number, which takes this much.
    pub const KCAST_NUMBER_BYTES: usize = 4;
}

/// The least that a setup needs of [`POOL_BYTES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryPlan {
    pub workload_bytes: usize,
    pub link_bytes: usize,
    /// The message being handled, which the link must not overwrite meanwhile.
    pub message_bytes: usize,
}

impl MemoryPlan {
    pub fn total_bytes(&self) -> usize {
        self.workload_bytes.saturating_add(self.link_bytes).saturating_add(self.message_bytes)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetupError {
    #[error(transparent)]
    Consensus(#[from] eesmr_consensus::ConfigError),
    #[error(transparent)]
    Link(#[from] eesmr_link::ConfigError),
    #[error("{0}")]
    Mismatch(&'static str),
    #[error("a board holds {limit} public keys of {scheme}; use fewer nodes or shorter keys")]
    Keys { scheme: Scheme, limit: usize },
    #[error(
        "a message between host and board would be {0} bytes, and the limit is {MAX_DATA_BYTES}; \
         use smaller blocks"
    )]
    HostMessage(usize),
    #[error(
        "a board needs {} bytes of RAM ({} for the protocol, {} for the link) and has {POOL_BYTES}; \
         use fewer nodes or in-neighbours, smaller blocks or shorter signatures",
        .0.total_bytes(), .0.workload_bytes, .0.link_bytes + .0.message_bytes
    )]
    Memory(MemoryPlan),
}

impl Setup {
    /// A board refuses exactly the setups that fail this.
    pub fn check(&self) -> Result<MemoryPlan, SetupError> {
        let link = self.link();
        link.validate()?;
        let message_bytes = usize::from(self.schedule.largest_message_bytes);
        let workload_bytes = match self.workload {
            Workload::Consensus => self.check_consensus()?,
            Workload::Primitives { bytes, .. } => {
                self.check_keys(self.node + 1)?;
                bytes.into()
            }
            Workload::Kcasts { sender, bytes, .. } => {
                require(sender < self.schedule.nodes, "the sender is not one of the nodes")?;
                let fits = (Workload::KCAST_NUMBER_BYTES..=message_bytes).contains(&bytes.into());
                require(fits, "a k-cast must be from 4 bytes to the link's largest message")?;
                bytes.into()
            }
        };
        let plan = MemoryPlan { workload_bytes, link_bytes: link.memory_bytes(), message_bytes };
        if plan.total_bytes() > POOL_BYTES { Err(SetupError::Memory(plan)) } else { Ok(plan) }
    }

    /// What recovery gets of the pool that `plan` leaves: 0 if that is too little for it.
    pub fn recovery_bytes(&self, plan: &MemoryPlan) -> usize {
        let spare_bytes = POOL_BYTES.saturating_sub(plan.total_bytes());
        let least_bytes = Recovery::least_memory_bytes(&self.consensus);
        if self.workload != Workload::Consensus || spare_bytes < least_bytes {
            return 0;
        }
        Recovery::memory_bytes(&self.consensus).min(spare_bytes * 3 / 4).max(least_bytes)
    }

    pub fn link(&self) -> eesmr_link::Config {
        let instance = self.consensus.instance;
        eesmr_link::Config {
            instance: (instance ^ (instance >> 32)) as u32,
            node: self.node,
            in_neighbours: self.in_neighbours.0,
            schedule: self.schedule,
        }
    }

    fn check_consensus(&self) -> Result<usize, SetupError> {
        let Self { consensus, schedule, scheme, .. } = self;
        consensus.validate()?;
        self.check_keys(consensus.nodes)?;
        let sizing = consensus.sizing();
        require(
            consensus.nodes == schedule.nodes,
            "the link has a slot for other nodes than exist",
        )?;
        require(
            usize::from(consensus.signature_bytes) == scheme.signature_len(),
            "the protocol's signature length is not that of the scheme",
        )?;
        require(
            sizing.largest_message_bytes <= schedule.largest_message_bytes.into(),
            "the link cannot carry the protocol's largest message",
        )?;
        if sizing.largest_host_message_bytes > MAX_DATA_BYTES {
            return Err(SetupError::HostMessage(sizing.largest_host_message_bytes));
        }
        Ok(sizing.memory_bytes)
    }

    fn check_keys(&self, count: u8) -> Result<(), SetupError> {
        let (scheme, limit) = (self.scheme, self.scheme.max_keys());
        if usize::from(count) > limit { Err(SetupError::Keys { scheme, limit }) } else { Ok(()) }
    }
}

fn require(holds: bool, otherwise: &'static str) -> Result<(), SetupError> {
    if holds { Ok(()) } else { Err(SetupError::Mismatch(otherwise)) }
}
