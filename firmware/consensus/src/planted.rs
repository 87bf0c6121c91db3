//! Deliberate bugs, with which tests show that the search finds bugs. Only the `planted-bugs`
//! feature compiles them, and only test builds turn it on.

#[cfg(feature = "planted-bugs")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    /// Followers lock a proposal without passing it on.
    NoRelay,
    /// Blocks are committed after Δ.
    ShortCommitWait,
    /// f signatures make a certificate.
    QuorumOfF,
    /// Votes cover the view and height but not the block, as the paper's `QC` has it.
    UnboundCertificate,
    /// A proposal is locked whether or not it extends the lock.
    NoLockCheck,
    /// A new view may extend any vouched-for block, as the paper's optimisation has it.
    AnyLockedBlock,
    /// A new view needs no signed statuses, as the paper's pseudocode has it.
    UnsignedStatus,
    /// Seeing an equivocation leaves the commit timers running.
    CommitDespiteEquivocation,
    /// The blame timer runs during the commit wait, as the paper's pseudocode has it.
    EarlyBlameTimer,
    /// Proposals that come before their round are dropped.
    NoBuffering,
    /// A certificate travels without the blocks that the receiver may lack.
    NoChainSync,
    /// The signatures on blames are not checked.
    UncheckedBlame,
}

/// More deliberate bugs. Unlike [`Bug`], this list may grow.
#[cfg(feature = "planted-bugs")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flaw {
    /// With two Δs, a node queues a burst of blames at once, and quits before they have left.
    UnspacedBlames,
    /// With two Δs, a new view's commit wait runs from round 2, and not by the timetable.
    EarlySettling,
    /// Blocks are committed after 2Δ, even with the options that exclude it.
    ForcedShortCommit,
    /// A node that has missed a message never asks for it.
    NoCatchUp,
    /// A leader may propose as fast as the fastest node takes its blocks.
    UnboundedLag,
    /// Nobody minds a leader that leaves out commands.
    UnwatchedCommands,
    /// A node catches up on any one report.
    OneReportSuffices,
}

/// Whether the named flaw is planted in this core.
macro_rules! flawed {
    ($core:expr, $flaw:ident) => {{
        #[cfg(feature = "planted-bugs")]
        let planted = $core.flaw == Some($crate::Flaw::$flaw);
        #[cfg(not(feature = "planted-bugs"))]
        let planted = false;
        planted
    }};
}
pub(crate) use flawed;

/// Whether the named bug is planted in this core.
macro_rules! planted {
    ($core:expr, $bug:ident) => {{
        #[cfg(feature = "planted-bugs")]
        let planted = $core.bug == Some($crate::Bug::$bug);
        #[cfg(not(feature = "planted-bugs"))]
        let planted = false;
        planted
    }};
}
pub(crate) use planted;
