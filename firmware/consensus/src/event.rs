use serde::{Deserialize, Serialize};

use crate::{Hash, NodeId, RoleKind};

/// The longest encoding of an event.
pub const EVENT_BYTES: usize = 43;

/// Something that a replica did, for the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Event {
    Proposed {
        height: u32,
        view: u32,
        round: u32,
    },
    /// Heights come in order, from 1, each once. `view` is the node's view as it commits.
    Committed {
        height: u32,
        hash: Hash,
        view: u32,
    },
    Blamed {
        view: u32,
        reason: BlameReason,
    },
    /// View 1 is entered at the start.
    ViewEntered {
        view: u32,
        leader: NodeId,
    },
    EquivocationSeen {
        view: u32,
        round: u32,
    },
    /// A replica starts in [`Phase::Steady`], and says so.
    PhaseChanged(Phase),
    RoleActed(RoleKind),
    /// This node made a message that should reach every correct node within Δ.
    Originated(MessageId),
    /// This node took another's message for the first time.
    Accepted(MessageId),
}

/// Names one message in the logs of all nodes.
pub type MessageId = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    Steady,
    /// From a node's blame, or its leaving the view, until it is in round 3 of a view again.
    ViewChange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum BlameReason {
    NoProgress,
    Equivocation,
    /// The leader signed a block that drops this node's lock.
    BadProposal,
}
