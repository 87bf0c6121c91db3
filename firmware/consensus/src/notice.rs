use crate::{NodeId, TrickKind};

/// Something that a replica did about losses, lies about time or censorship, for the log. Unlike
/// the list of [`Event`](crate::Event)s, this one may grow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// This node is adrift at this committed height, and has asked the others where they stand.
    Asked {
        height: u32,
    },
    /// This node signed a report for `asker`, with so many proposals' payloads.
    Answered {
        asker: NodeId,
        proposals: u32,
    },
    /// This node is in step again. It committed `blocks` blocks on the others' reports.
    CaughtUp {
        height: u32,
        blocks: u32,
    },
    /// The others no longer hold the block after this height, so this node cannot catch up.
    BeyondHistory {
        height: u32,
    },
    /// The blame that follows is for leaving out this command.
    Censored {
        view: u32,
        command: u32,
    },
    /// The blame that follows is for proposing faster than a correct leader can.
    Hasty {
        view: u32,
    },
    TrickActed(TrickKind),
}
