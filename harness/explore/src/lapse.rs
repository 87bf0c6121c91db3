use eesmr_consensus::NodeId;
use serde::Serialize;

/// A broken promise of recovery.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(tag = "kind", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Lapse {
    #[error("safety: node {node} caught up to a wrong block at height {height}")]
    WrongCatchUp { node: NodeId, height: u32 },
    #[error(
        "safety: node {node} committed a wrong block at height {height}, and no loss excuses it"
    )]
    WrongCommit { node: NodeId, height: u32 },
    #[error("progress: node {node} was still at {committed} blocks long after the losses ended")]
    LeftBehind { node: NodeId, committed: u32 },
    #[error("node {node} lost nothing, and asked to catch up")]
    NeedlessRequest { node: NodeId },
    #[error("node {node} answered node {asker} more often than its ration allows")]
    Drained { node: NodeId, asker: NodeId },
    #[error("node {node} followed a leader that left out command {command} for too long")]
    Censorship { node: NodeId, command: u32 },
    #[error("node {node} gave command {command} another result than an earlier node")]
    WrongResult { node: NodeId, command: u32 },
    #[error("the nodes kept each other busy, and no time passed")]
    Livelock,
}
