use serde::{Deserialize, Serialize};

use crate::frame::{self, Address};
use crate::schedule::Schedule;

/// The most nodes in one instance. A set of nodes is a `u64` whose bit `i` stands for node `i`.
pub const MAX_NODES: usize = 64;

/// The recipients of an ordinary k-cast: whoever listens to the sender.
pub const EVERYONE: u64 = u64::MAX;

/// One node's view of the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Config {
    /// Tells this rack's adverts from those of a rack nearby.
    pub instance: u32,
    /// This node, which is also the number of its slot.
    pub node: u8,
    /// The nodes that this one listens to.
    pub in_neighbours: u64,
    pub schedule: Schedule,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ConfigError {
    #[error("the link's `{name}` is {value}, but must be from {least} to {most}")]
    OutOfRange { name: &'static str, value: u64, least: u64, most: u64 },
    #[error("node {node} listens to itself or to a node beyond the {nodes} that exist")]
    Neighbours { node: u8, nodes: u8 },
    #[error("a slot of {slot_us} µs cannot carry one fragment; make it at least {least_us} µs")]
    SlotTooShort { slot_us: u32, least_us: u64 },
    #[error(
        "the link needs {needed_bytes} bytes of RAM for messages and has {available_bytes}; \
         use fewer in-neighbours, shorter signatures or smaller blocks"
    )]
    Memory { needed_bytes: usize, available_bytes: usize },
}

impl Config {
    /// The static random address that the radio must advertise from (HCI 0x2005, own address
    /// type 1). It carries the instance and the node.
    pub fn address(&self) -> Address {
        frame::address(self.instance, self.node)
    }

    /// The least memory that [`Link::new`](crate::Link::new) accepts.
    pub fn memory_bytes(&self) -> usize {
        self.schedule.memory_bytes(self.in_neighbours.count_ones() as usize)
    }

    /// Checks everything but the memory.
    pub fn validate(&self) -> Result<(), ConfigError> {
        self.schedule.validate()?;
        let (node, nodes) = (self.node, self.schedule.nodes);
        check_range("node", node, 0, u64::from(nodes) - 1)?;
        let others = (u64::MAX >> (64 - nodes)) & !(1 << node);
        if self.in_neighbours & !others != 0 {
            return Err(ConfigError::Neighbours { node, nodes });
        }
        Ok(())
    }
}

pub(crate) fn check_range(
    name: &'static str,
    value: impl Into<u64>,
    least: u64,
    most: u64,
) -> Result<(), ConfigError> {
    let value = value.into();
    if (least..=most).contains(&value) {
        Ok(())
    } else {
        Err(ConfigError::OutOfRange { name, value, least, most })
    }
}
